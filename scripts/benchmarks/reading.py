"""How fast each format is read, compared with a plain Python parser, and how time and memory grow with the input.

Usage: python -m scripts.benchmarks.reading DATA [FORMAT ...]

The lattices of DATA/calls/train.far are written out in each format. The baseline splits lines, converts
numbers, looks words up in a dict and appends arcs to lists. It checks nothing and builds nothing, while
`rk.read` also validates, trims, sorts and normalizes; "raw" is `rk.read` with `weights="raw"`.
"""

import argparse
import csv
import json
import math
import re
import tempfile
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pynini

import rationalkernels as rk
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import owners
from rationalkernels.automata.lattice import Lattice
from scripts.timing import in_turns

Parsed = list[list[Any]]


def arcs_of(lattice: Lattice) -> list[tuple[int, int, str, float]]:
    """The arcs, with an ε-arc from each final state to one last state."""
    graph, names = lattice.graph, lattice.symbols.names
    words = (names[label] for label in graph.label.tolist())
    arcs = zip(
        owners(graph.first_arc).tolist(), graph.target.tolist(), words, graph.cost.tolist(), strict=True
    )
    finals = np.flatnonzero(graph.final < np.inf).tolist()
    return sorted([*arcs, *((state, lattice.num_states, "<eps>", graph.final[state]) for state in finals)])


def kaldi_text(corpus: Corpus) -> Iterator[str]:
    for lattice in corpus:
        yield f"{lattice.key} \n"
        for source, target, word, cost in arcs_of(lattice):
            yield f"{source} {target} {word} {cost + 2.5:.6g},{-2.5 - source / 7:.6g},2_1_1_1_14_13_13_8\n"
        yield f"{lattice.num_states}\n\n"


def att_text(corpus: Corpus) -> Iterator[str]:
    """One FST: all the lattices in a row."""
    base = 0
    for lattice in corpus:
        for source, target, word, cost in arcs_of(lattice):
            yield f"{base + source}\t{base + target}\t{word}\t{word}\t{cost:.9g}\n"
        base += lattice.num_states
    yield f"{base}\n"


def slf_text(corpus: Corpus) -> Iterator[str]:
    for lattice in corpus:
        arcs = arcs_of(lattice)
        yield f"VERSION=1.0\nUTTERANCE={lattice.key}\nN={lattice.num_states + 1} L={len(arcs)}\n"
        yield from (f"I={node} t={node / 10:.2f}\n" for node in range(lattice.num_states + 1))
        for link, (source, target, word, cost) in enumerate(arcs):
            word = word.replace("'", "\\'")
            yield f"J={link} S={source} E={target} W={word} v=1 a={-cost / 2:.2f} l={-cost / 2:.3f}\n"


def plf_text(corpus: Corpus) -> Iterator[str]:
    for lattice in corpus:
        nodes = [""] * lattice.num_states
        for source, target, word, cost in arcs_of(lattice):
            nodes[source] += f"({word!r}, {-cost:.9g}, {target - source}),"
        yield "(" + "".join(f"({node})," for node in nodes) + ")\n"


def mesh_text(corpus: Corpus) -> Iterator[str]:
    for lattice in corpus:
        slots = [""] * lattice.num_states
        for source, _, word, cost in arcs_of(lattice):
            slots[source] += f" {word} {math.exp(-cost):.6g}"
        yield f"name {lattice.key}\nnumaligns {len(slots)}\nposterior 1\n"
        yield from (f"align {number}{slot}\n" for number, slot in enumerate(slots))


def nbest_text(corpus: Corpus) -> Iterator[str]:
    for lattice in corpus.best_paths():
        words = lattice.best_path()
        for rank in range(20):
            hypothesis = " ".join(words[rank:] + words[:rank])
            yield f"{lattice.key} ||| {hypothesis} ||| lm= {-rank * 0.61:.2f} ||| {-rank * 0.37:.4f}\n"


def plain_text(corpus: Corpus) -> Iterator[str]:
    return (
        " ".join(lattice.best_path() or ["uh"]) + "\n" for lattice in corpus.best_paths() for _ in range(20)
    )


def tsv_text(corpus: Corpus) -> Iterator[str]:
    yield "key\tlabel\ttext\n"
    yield from (
        f"call-{number}\tintent-{number % 77}\t{line}" for number, line in enumerate(plain_text(corpus))
    )


def csv_text(corpus: Corpus) -> Iterator[str]:
    """With the texts in quotes, as R and spreadsheets write them."""
    return ('{},{},"{}"\n'.format(*line[:-1].split("\t")) for line in tsv_text(corpus))


def jsonl_text(corpus: Corpus) -> Iterator[str]:
    return (json.dumps(row) + "\n" for row in csv.DictReader(tsv_text(corpus), delimiter="\t"))


def fasta_text(corpus: Corpus) -> Iterator[str]:
    for number, lattice in enumerate(corpus):
        bases = "".join("ACGT"[label % 4] for label in lattice.graph.label.tolist())
        yield f">{number % 2}\n" + "".join(bases[at : at + 60] + "\n" for at in range(0, len(bases), 60))


def vocabulary() -> dict[str, int]:
    return defaultdict(count().__next__)


def parse_kaldi(path: Path) -> Parsed:
    items: Parsed = []
    labels, is_open = vocabulary(), False
    with open(path) as lines:
        for line in lines:
            fields = line.split()
            if len(fields) == 4:
                graph, acoustic, _ = fields[3].split(",")
                items[-1].append(
                    (int(fields[0]), int(fields[1]), labels[fields[2]], float(graph) + float(acoustic))
                )
            elif fields and is_open:
                items[-1].append(int(fields[0]))
            elif is_open := bool(fields):
                items.append([fields[0]])
    return items


def parse_att(path: Path) -> Parsed:
    arcs: list[Any] = []
    labels = vocabulary()
    with open(path) as lines:
        for line in lines:
            fields = line.split()
            if len(fields) == 5:
                arcs.append((int(fields[0]), int(fields[1]), labels[fields[3]], float(fields[4])))
    return [arcs]


def parse_slf(path: Path) -> Parsed:
    items: Parsed = []
    labels = vocabulary()
    with open(path) as lines:
        for line in lines:
            fields = dict(field.split("=", 1) for field in line.split())
            if "J" in fields:
                cost = -float(fields["a"]) - float(fields["l"])
                items[-1].append((int(fields["S"]), int(fields["E"]), labels[fields["W"]], cost))
            elif "UTTERANCE" in fields:
                items.append([fields["UTTERANCE"]])
    return items


def parse_plf(path: Path) -> Parsed:
    """By splitting and a regular expression, which is many times faster than `ast.literal_eval`."""
    labels, arc = vocabulary(), re.compile(r"""\(['"](\S+)['"], ([^,]+), (\d+)""")
    with open(path) as lines:
        return [
            [
                (node, node + int(distance), labels[word], -float(score))
                for node, arcs in enumerate(line.split(",),"))
                for word, score, distance in arc.findall(arcs)
            ]
            for line in lines
        ]


def parse_mesh(path: Path) -> Parsed:
    items: Parsed = []
    labels = vocabulary()
    with open(path) as lines:
        for line in lines:
            fields = line.split()
            if fields[0] == "align":
                slot = int(fields[1])
                for k in range(2, len(fields), 2):
                    items[-1].append((slot, slot + 1, labels[fields[k]], -math.log(float(fields[k + 1]))))
            elif fields[0] == "name":
                items.append([fields[1]])
    return items


def parse_nbest(path: Path) -> Parsed:
    items: dict[str, list[Any]] = defaultdict(list)
    labels = vocabulary()
    with open(path) as lines:
        for line in lines:
            key, words, _, score = line.split(" ||| ")
            arcs, source, cost = items[key], 0, -float(score)
            for word in words.split():
                arcs.append((source, len(arcs) + 1, labels[word], cost))
                source, cost = len(arcs), 0.0
    return list(items.values())


def parse_plain(path: Path) -> Parsed:
    labels = vocabulary()
    with open(path) as lines:
        return [[(k, k + 1, labels[word], 0.0) for k, word in enumerate(line.split())] for line in lines]


def parse_rows(cells: Callable[[Iterable[str]], Iterable[Iterable[str]]], path: Path) -> Parsed:
    labels = vocabulary()
    with open(path) as lines:
        return [
            [key, label, [(k, k + 1, labels[word], 0.0) for k, word in enumerate(text.split())]]
            for key, label, text in cells(lines)
        ]


def parse_fasta(path: Path) -> Parsed:
    items: Parsed = []
    labels = vocabulary()
    with open(path) as lines:
        for line in lines:
            if line[0] == ">":
                items.append([])
            else:
                items[-1] += [
                    (k, k + 1, labels[base], 0.0) for k, base in enumerate(line.strip(), len(items[-1]))
                ]
    return items


def parse_far(path: Path) -> Parsed:
    """pynini's own reader, walking the arcs."""
    return [
        [(s, arc.nextstate, arc.olabel, float(arc.weight)) for s in fst.states() for arc in fst.arcs(s)]
        for _, fst in pynini.Far(str(path))
    ]


class Case(NamedTuple):
    text: Callable[[Corpus], Iterator[str]] | None
    peer: Callable[[Path], Parsed]
    is_folder: bool = False
    """Whether each lattice has a file of its own."""


CASES = {
    "far": Case(None, parse_far),
    "kaldi": Case(kaldi_text, parse_kaldi),
    "att": Case(att_text, parse_att),
    "slf": Case(slf_text, parse_slf),
    "slf-folder": Case(slf_text, lambda folder: [parse_slf(path) for path in folder.iterdir()], True),
    "plf": Case(plf_text, parse_plf),
    "cn": Case(mesh_text, parse_mesh),
    "nbest": Case(nbest_text, parse_nbest),
    "text": Case(plain_text, parse_plain),
    "tsv": Case(tsv_text, partial(parse_rows, lambda lines: (line.split("\t") for line in lines))),
    "csv": Case(csv_text, partial(parse_rows, csv.reader)),
    "jsonl": Case(jsonl_text, partial(parse_rows, lambda lines: (json.loads(row).values() for row in lines))),
    "fasta": Case(fasta_text, parse_fasta),
}


def peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def written(case: Case, corpus: Corpus, path: Path) -> Path:
    if case.text is None:
        rk.write(corpus, path)
    elif case.is_folder:
        path.mkdir()
        for item, key in enumerate(corpus.keys):
            (path / f"{key}.slf").write_text("".join(case.text(corpus[item : item + 1])))
    else:
        path.write_text("".join(case.text(corpus)))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("formats", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--items", type=int, default=3000, help="lattices in the larger file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rk.RationalKernelsWarning)
    tenth = rk.read(arguments.data / "calls" / "train.far")[: arguments.items // 10]
    whole = rk.corpus(tenth.lattices * 10, keys=[f"call-{k:05}" for k in range(10 * len(tenth))])
    warnings.filterwarnings("ignore", ".*--weights has no effect")
    print("| format | million arcs per second | speedup | raw | time × 10 | memory × 10 |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in arguments.formats:
        with tempfile.TemporaryDirectory() as folder:
            case = CASES[name]
            small, large = (
                written(case, tenth, Path(folder, "small")),
                written(case, whole, Path(folder, "large")),
            )
            arcs = len(rk.read(large).graphs.label)
            ours, raw, short, peer = in_turns(
                [
                    partial(rk.read, large),
                    partial(rk.read, large, weights="raw"),
                    partial(rk.read, small),
                    partial(case.peer, large),
                ],
                rounds=3,
            )
            memory = peak_memory(partial(rk.read, large)) / peak_memory(partial(rk.read, small))
            print(
                f"| {name} | {arcs / ours / 1e6:.1f} | {peer / ours:.1f} "
                f"| {peer / raw:.1f} | {ours / short:.1f} | {memory:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
