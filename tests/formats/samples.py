"""One small corpus written in every format by writers of the tests' own, and path enumeration to check it."""

import io
import math
import struct
import tempfile
from collections import defaultdict
from pathlib import Path

import pynini
import pytest

# Each item is a row of slots, so that every format can hold it.
SLOTS = {
    "u1": [{"my": 1.0}, {"card": 0.7, "cart": 0.3}, {"broke": 0.6, "café": 0.4}],
    "u2": [{"block": 0.8, "lock": 0.2}, {"it's": 1.0}],
    "u3": [{"card": 0.55, "my": 0.45}],
}
WORDS = ["<eps>", "my", "card", "cart", "broke", "café", "block", "lock", "it's"]


def paths(lattice):
    """Each string of an acyclic lattice with its weight, by enumeration."""
    graph, found = lattice.graph, defaultdict(float)
    stack = [(0, (), 0.0)] if lattice.num_states else []
    while stack:
        state, words, cost = stack.pop()
        if graph.final[state] < math.inf:
            found[" ".join(words)] += math.exp(-cost - graph.final[state])
        for arc in range(graph.first_arc[state], graph.first_arc[state + 1]):
            word = (lattice.symbols[graph.label[arc]],) if graph.label[arc] else ()
            stack.append((graph.target[arc], words + word, cost + graph.cost[arc]))
    return dict(found)


def strings(slots):
    found = {"": 1.0}
    for slot in slots:
        found = {f"{text} {word}".strip(): p * q for text, p in found.items() for word, q in slot.items()}
    return found


def assert_sample(corpus, keys=SLOTS):
    assert [paths(lattice) for lattice in corpus] == [
        pytest.approx(strings(SLOTS[key]), rel=1e-5) for key in keys
    ]


def arcs(key):
    return [(k, word, -math.log(p)) for k, slot in enumerate(SLOTS[key]) for word, p in slot.items()]


def table(words=WORDS):
    result = pynini.SymbolTable()
    for word in words:
        result.add_symbol(word)
    return result


def fst(key, arc_type="log", words=WORDS, with_table=True):
    result = pynini.Fst(arc_type)
    result.add_states(len(SLOTS[key]) + 1)
    for k, word, cost in arcs(key):
        weight = pynini.Weight(result.weight_type(), cost)
        result.add_arc(k, pynini.Arc(words.index(word), words.index(word), weight, k + 1))
    result.set_start(0).set_final(len(SLOTS[key]))
    return result.set_input_symbols(table(words)).set_output_symbols(table(words)) if with_table else result


def far(fsts, far_type="sttable"):
    """The bytes that OpenFst itself writes."""
    import pywrapfst

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x.far")
        writer = pywrapfst.FarWriter.create(str(path), next(iter(fsts.values())).arc_type(), far_type)
        for key, each in fsts.items():
            writer[key] = each
        del writer
        return path.read_bytes()


def kaldi_binary(key, compact=True, size=4):
    """Half of each cost is the graph's and half is acoustic."""

    def counted(text):
        return struct.pack("<i", len(text)) + text.encode()

    def weight(cost, ids):
        pair = struct.pack("<2f" if size == 4 else "<2d", cost / 2, cost / 2)
        return pair + struct.pack(f"<{len(ids) + 1}i", len(ids), *ids) * compact

    last, kind = len(SLOTS[key]), f"compactlattice{size}4" if compact else f"lattice{size}"
    data = f"{key} ".encode() + struct.pack("<i", 2125659606) + counted("vector") + counted(kind)
    data += struct.pack("<iiQqqq", 2, 0, 3, 0, last + 1, 0)
    for state in range(last + 1):
        leaving = [(WORDS.index(word), cost) for k, word, cost in arcs(key) if k == state]
        data += weight(0 if state == last else math.inf, []) + struct.pack("<q", len(leaving))
        for label, cost in leaving:
            data += struct.pack("<2i", label if compact else 99, label) + weight(cost, [7] * label)
            data += struct.pack("<i", state + 1)
    return data


def kaldi_text(key, name=str, compact=True):
    form = "{0} {1} {2} {3},{3},4_4_9\n" if compact else "{0}\t{1}\t99\t{2}\t{3},{3}\n"
    lines = (form.format(k, k + 1, name(word), cost / 2) for k, word, cost in arcs(key))
    return f"{key} \n{''.join(lines)}{len(SLOTS[key])}\n\n"


def slf(key):
    nodes = "".join(f"I={k} t={k}.0\n" for k in range(len(SLOTS[key]) + 1))
    links = "".join(
        f'J={j} S={k} E={k + 1} W="{word}" a={-cost / 2} l={-cost / 2}\n'
        for j, (k, word, cost) in enumerate(arcs(key))
    )
    return f"VERSION=1.0\nUTTERANCE={key}\nN={len(SLOTS[key]) + 1} L={len(arcs(key))}\n{nodes}{links}"


def pairs(slot, name=str):
    return " ".join(f"{name(word)} {p}" for word, p in slot.items())


def plf(key, score=math.log):
    return f"{tuple(tuple((word, score(p), 1) for word, p in slot.items()) for slot in SLOTS[key])}\n"


def mesh(key):
    slots = "".join(f"align {k} {pairs(slot)}\n" for k, slot in enumerate(SLOTS[key]))
    return f"name {key}\nnumaligns {len(SLOTS[key])}\nposterior 1\n{slots}"


def hypotheses(form, score):
    ranked = ((key, sorted(strings(SLOTS[key]).items(), key=lambda pair: -pair[1])) for key in SLOTS)
    return "".join(
        form.format(key=key, text=text, score=score(p)) for key, each in ranked for text, p in each
    )


def joined(write, *arguments):
    return "".join(write(key, *arguments) for key in SLOTS)


TEXTS = {
    "kaldi": joined(kaldi_text),
    "kaldi integers": joined(kaldi_text, WORDS.index),
    "kaldi not compact": joined(kaldi_text, WORDS.index, False),
    "kaldi of FSTs": "".join(f"{key} \n{fst(key, with_table=False)}\n" for key in SLOTS),
    "slf": joined(slf),
    "plf": joined(plf),
    "plf of probabilities": joined(plf, float),
    "cn mesh": joined(mesh),
    "cn sausages": "".join(
        f"{key} {''.join(f'[ {pairs(slot, WORDS.index)} ] ' for slot in SLOTS[key])}\n" for key in SLOTS
    ),
    "cn columns": "\n".join("".join(pairs(slot) + "\n" for slot in SLOTS[key]) for key in SLOTS),
    "nbest moses": hypotheses("{key} ||| {text} ||| lm= -1.5 tm= 2 ||| {score}\n", math.log),
    "nbest costs": hypotheses("{key}\t{score}\t{text}\n", lambda p: -math.log(p)),
    "nbest table": "id,text,prob\n" + hypotheses("{key},{text},{score}\n", float),
    "nbest json": hypotheses('{{"id": "{key}", "text": "{text}", "logprob": {score}}}\n', math.log),
}
LATTICES = {
    **{name: text.encode() for name, text in TEXTS.items()},
    "far": far({key: fst(key, with_table=key == "u1") for key in SLOTS}),
    "far stlist": far({key: fst(key, "log64") for key in SLOTS}, "stlist"),
    "kaldi binary": b"".join(map(kaldi_binary, SLOTS)),
    "kaldi binary not compact": b"".join(kaldi_binary(key, compact=False) for key in SLOTS),
    "kaldi binary double": b"".join(kaldi_binary(key, size=8) for key in SLOTS),
}
"""The first word of each name is the format."""
SYMBOLS = dict(enumerate(WORDS))


def saved_as(text):
    """The ways in which editors save the same text."""
    import unicodedata

    return {
        "mark": text.encode("utf-8-sig"),
        "utf-16": text.encode("utf-16"),
        "utf-16 without mark": text.encode("utf-16-be"),
        "windows": text.replace("\n", "\r\n").encode("cp1252"),
        "old mac": text.replace("\n", "\r").encode(),
        "decomposed": unicodedata.normalize("NFD", text).encode(),
        "padded": ("".join(f" {line} \n" for line in text.splitlines()) + "\n\n").encode(),
    }


def workbook(rows):
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(rows):
    import pyarrow.parquet

    columns = {name: list(cells) for name, *cells in zip(*rows, strict=True)}
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), buffer)
    return buffer.getvalue()


def markdown(rows):
    header, *body = ([str(cell).replace("|", "\\|") for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body)).encode()
