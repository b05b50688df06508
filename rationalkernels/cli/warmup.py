"""`rk warmup`: compiles the inner loops ahead of time, by running the other commands on tiny files.

A loop is compiled for the types of its arguments, so the only sure way to get the right versions is to call it as a
command does. A test checks that the tour reaches every loop of the package.
"""

import contextlib
import io
import logging
import random
import shlex
import warnings
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click

from rationalkernels.cli import console
from rationalkernels.cli.checking import checked
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.files import scratch_folder


def _sequences(letters: str, length: int, count: int) -> str:
    draws = random.Random(0)
    return "".join(f">{key}\n{''.join(draws.choices(letters, k=length))}\n" for key in range(1, count + 1))


_AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
_SLOTS = "a 0.5 b 0.5", "c 0.9 *DELETE* 0.1", "a 0.2 d 0.8"
_WORDS = "1\tAna\t_\tN\t_\t_\t2\ts\t2:s\tNER=B-PER\n2\tva\t_\tV\t_\t_\t0\troot\t0:root\tNER=O\n\n"
_SLF = "VERSION=1.0\nN=3 L=2\nI=0\nI=1\nI=2\nJ=0 S=0 E=1 W=a a=-1 l=-1\nJ=1 S=1 E=2 W=b a=-1 l=-1\n"
FILES = {
    "nets.mesh": "".join(
        f"name {key}\nnumaligns 4\nposterior 1\n"
        + "".join(f"align {k} {_SLOTS[(k + key) % 3]}\n" for k in range(4))
        for key in range(1, 13)
    ),
    "labels": "".join(f"{key}\t{'xyz'[key % 3]}\n" for key in range(1, 13)),
    "dna.fa": _sequences("ACGT", 36, 12),
    "protein.fa": _sequences(_AMINO_ACIDS, 50, 12),
    # The loops for strings are chosen only where the general one would take a while.
    "sites.fa": _sequences("ACGT", 100, 400),
    "proteins.fa": _sequences(_AMINO_ACIDS, 200, 100),
    "texts.txt": "a b c\nc d a\n" * 6,
    "numbers.csv": "text,x\na,1\nb,2\n",
    "lexicon.txt": "a X Y\na X\nb Y\n",
    "a.ark": "u1\n0 1 a 1,2,3_4\n0 1 b 2,2,\n1 0,0,\n\n",
    "a.att": "0 1 a a 0.5\n0 1 b b\n1\n",
    "a.slf": _SLF,
    "b.slf": _SLF,
    "a.plf": "((('a',0.5,1),('b',0.5,1),),)\n",
    "a.nbest": "0 ||| a b ||| lm= -1 ||| -1\n0 ||| a c ||| lm= -2 ||| -2\n",
    "a.csv": 'id,text,label\nu1,"a, b",x\nu2,c,y\n',
    "a.tsv": "id\ttext\tlabel\nu1\ta b\tx\nu2\tc\ty\n",
    "a.jsonl": '{"text": "a b", "label": "x"}\n',
    "a.ctm": "u1 A 0.1 0.2 a 0.9\nu1 A 0.3 0.2 b 0.8\n",
    "letters.txt": "<blank>\n|\na\n",
    "a.conll": "Ana\tB-PER\nMora\tI-PER\nva\tO\n\nva\tO\nLugo\tB-LOC\n\n" * 6,
    "a.conllu": _WORDS * 6,
    "words.vec": "ana 1 0\nva 0 1\n",
}
_READ = "a.ark", "a.att", "a.slf", "a.slf b.slf", "a.plf", "a.nbest", "a.csv", "a.tsv", "a.jsonl", "a.ctm"
_ON_WORDS = "ngram(n=3)", "gappy().normalized()", "edit_distance()", "alignment()"
_GRAMS = {
    "nets.far": _ON_WORDS,
    "texts.txt": _ON_WORDS,
    "sites.fa": (
        "gapped_kmer(10, 4)",
        "gkm(reverse_complement=True)",
        'mismatch(5, 1, "ACGT")',
        "ngram(n=8)",
    ),
    "proteins.fa": (
        "edit_distance(1, 2, 3)",
        'alignment("BLOSUM62", psi="log")',
        'alignment("BLOSUM62", semiring="tropical", psi="negate")',
    ),
}
_SEARCHES = "edit_distance()", "ngram(n=2).distance()", "alignment()"
_LABELERS = (
    "a.conll",
    "a.conll --vectors words.vec",
    "a.conll --mixing 0.5",
    "a.conll --structure gappy --normalize none",
    "a.conll --algorithm perceptron",
    "a.conll --algorithm hm",
    "a.conll --form primal --max-length 2 --window 0",
    "a.conll --form primal --max-length 2 --window 0 --algorithm perceptron",
    "a.conllu --structure tree",
    "a.conllu --structure dag",
)


def _reading_commands() -> Iterator[str]:
    yield "convert nets.mesh nets.far"
    yield from (f"convert {inputs} out.far" for inputs in _READ)
    yield "convert frames.npy out.far --symbols letters.txt"
    yield "convert frames.npy out.far --symbols letters.txt --tokens words"
    yield "convert nets.far out.txt --best-path"
    yield "convert nets.far out.far --prune 1 --tokens chars"
    yield "info nets.far"


def _kernel_commands() -> Iterator[str]:
    yield "features nets.far -k 'ngram(n=2)' -o out.libsvm"
    yield "gram nets.far -k 'ngram(n=2)' -o out.tsv"
    yield "gram nets.far -k 'ngram(n=2).through(lexicon(\"lexicon.txt\"))' -o out.npy"
    yield "find 'a _ c' nets.far"
    yield "gram numbers.csv --field-column x -k 'linear().gaussian(1).on(\"x\")' -o out.npy"
    yield from (f"nearest texts.txt -k '{kernel}'" for kernel in _SEARCHES)
    for arguments in ("'ngram(n=1)' nets.far", "'edit_distance()' nets.far", "'edit_distance()' texts.txt"):
        yield f"grammar learn {arguments} --labels labels -o out.fst"
    for inputs, kernels in _GRAMS.items():
        for kernel in kernels:
            yield f"gram {inputs} -k {shlex.quote(kernel)} -o out.npy --jobs 2"
    for inputs, flags in [
        ("nets.far", ""),
        ("nets.far", "-k 'ngram(n=1) + ngram(n=2)'"),
        ("nets.far", "--solver liblinear"),
        ("nets.far", "--landmarks 4"),
        ("dna.fa", ""),
        ("protein.fa", ""),
    ]:
        yield f"train {inputs} --labels labels {flags} -o model"
        yield f"predict model {inputs}"
        yield f"predict model {inputs} --window 30"
        yield from [f"explain model {inputs}"] * (inputs == "nets.far" and "landmarks" not in flags)
    for flags in ("", "-k 'gkm(4, 2, 1)'", "-k 'edit_distance()'"):
        yield f"train dna.fa --labels labels {flags} -o model"
        yield "explain model dna.fa --per-symbol out.npz"
        yield "variants model dna.fa"


def commands() -> list[str]:
    """The tour, as command lines that run in a folder with `FILES`. Without pynini no grammar compiles."""
    lines = [*_reading_commands(), *(_kernel_commands() if find_spec("pynini") else ())]
    for flags in _LABELERS:
        lines += [f"label train {flags} -o labeler", f"label predict labeler {flags.split()[0]}"]
    lines.append("label train a.conll -o labeler")
    lines += [
        f"label predict labeler {heard} --spans"
        for heard in ("frames.npy --symbols letters.txt", "nets.mesh")
    ]
    return lines


def _use_caches() -> None:
    """Only `rk tune`, which needs an extra, reaches the cache of matrices, and only large training that of rows."""
    import numpy as np

    from rationalkernels.formats.reading import read
    from rationalkernels.kernels.expression import parse
    from rationalkernels.learn.cache import GramCache
    from rationalkernels.learn.descent import Loss
    from rationalkernels.learn.row_solver import OnRows
    from rationalkernels.learn.rows import Tiles

    kernel = parse("ngram(n=1)")
    items = read("texts.txt")[:2]
    GramCache().square(kernel, items, 1)
    solver = OnRows(Tiles(kernel, 10**6, 0, 1), items, 10**6, Loss("hinge"), "descent")
    solver.solve(np.array([[1], [-1]]), np.ones(2), lambda: None)


def _prepare(path: str) -> None:
    from rationalkernels.learn import files, storage
    from rationalkernels.support import container

    if container.kind_of(path) == storage.KIND:  # The tour has all that a labeler needs.
        files.load_model(path).warm()


@contextlib.contextmanager
def _silence(notices: list[str]) -> Iterator[None]:
    """What the commands say of these made-up files would only confuse. Their log goes into `notices`."""

    def keep(record: logging.LogRecord) -> bool:
        notices.append(record.getMessage())
        return False

    console.log.addFilter(keep)
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            yield
    finally:
        console.log.removeFilter(keep)


@click.command("warmup")
@click.argument("models", metavar="[MODEL...]", nargs=-1)
def command(models: tuple[str, ...]) -> None:
    """Compile the inner loops now, so that no later command waits.

    Run it when you build a container, or once on each kind of machine in a cluster. The code is kept beside the
    package, or else in your cache folder; NUMBA_CACHE_DIR names another place. Each MODEL is made ready too:
    a large one writes its index to MODEL.prepared.
    """
    import numpy as np

    from rationalkernels.support.numba_cache import NOT_CACHED

    for path in models:
        _prepare(path)
    lines = commands()
    notices: list[str] = []
    with scratch_folder() as folder, contextlib.chdir(folder), console.progress("compiling") as progress:
        for name, text in FILES.items():
            Path(name).write_text(text, encoding="utf-8")
        np.save("frames.npy", np.array([[0.8, 0.1, 0.1], [0.1, 0.1, 0.8], [0.1, 0.8, 0.1]], np.float32))
        for done, line in enumerate(lines, 1):
            name, *words = shlex.split(line)
            with _silence(notices):
                checked(import_module(f"rationalkernels.cli.{name}").command).main(
                    words, standalone_mode=False
                )
            if NOT_CACHED in notices:
                raise RationalKernelsError(NOT_CACHED)
            progress(done, len(lines))
        if find_spec("pynini"):
            with _silence(notices):
                _use_caches()
    console.say("the inner loops are compiled for this machine")
