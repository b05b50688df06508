"""Each comparison runs rationalkernels and one baseline on the same task, and checks that their values agree."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose

import rationalkernels as rk
from scripts.benchmarks import peer_openfst
from scripts.timing import CORES, fastest, in_turns, run_rk


class Result(NamedTuple):
    work: str
    peer: str
    peer_seconds: float
    seconds: float
    serial_peer: bool = False
    """The baseline uses one core, though its pairs could be shared out among several processes."""
    peak: int | None = None

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds


def sequences(path: Path) -> list[str]:
    return ["".join(item.best_path()) for item in rk.read(path)]


def _on_strings(
    work: str,
    expression: str,
    strings: list[str],
    name: str,
    peer: Callable[[list[str]], np.ndarray],
    noun: str = "proteins",
) -> Result:
    """Both sides start from Python strings and end with a dense matrix. Compiling the grammar is timed too."""

    def ours(texts: list[str]) -> np.ndarray:
        return rk.parse(expression)(rk.corpus(texts, tokens="chars"))

    few = strings[:100]
    assert_allclose(ours(few), peer(few), rtol=1e-9)  # This warms both up, too.
    rounds: list[tuple[float, float]] = []
    while (
        len(rounds) < 9 and np.sum(rounds) < 30
    ):  # In turns, so that a slowdown of the machine affects both.
        (peer_seconds, wanted), (seconds, values) = (
            fastest(partial(side, strings), 3, patience=0.6) for side in (peer, ours)
        )
        assert_allclose(values, wanted, rtol=1e-9)
        rounds.append((peer_seconds, seconds))
    peer_seconds, seconds = np.min(rounds, axis=0)
    return Result(f"{work}, {len(strings):,} {noun}", name, peer_seconds, seconds)


def subsequences(proteins: list[str]) -> Result:
    from strkernels import SubsequenceStringKernel

    def peer(texts: list[str]) -> np.ndarray:
        array = np.array(texts)  # The same object twice makes it compute one triangle.
        return SubsequenceStringKernel(normalizer=None, maxlen=5, ssk_lambda=0.5)(array, array)

    # strkernels also weighs each kept symbol by the decay.
    expression = 'pattern(".<0.5> ((_<0.5>)* .<0.5>){0,4}")'
    return _on_strings("subsequences of lengths 1 to 5", expression, proteins, "strkernels", peer)


def spectrum(proteins: list[str]) -> Result:
    from sklearn.feature_extraction.text import CountVectorizer

    def peer(texts: list[str]) -> np.ndarray:
        counts = CountVectorizer(analyzer="char", ngram_range=(3, 3), lowercase=False).fit_transform(texts)
        return (counts @ counts.T).toarray()

    return _on_strings("3-mer spectrum", "ngram(n=3)", proteins, "CountVectorizer and SciPy", peer)


def edit_distance(proteins: list[str], substitute: int, delete: int, insert: int) -> Result:
    from rapidfuzz import distance, process

    def peer(texts: list[str]) -> np.ndarray:
        weights = {"weights": (insert, delete, substitute)}
        return process.cdist(
            texts, texts, scorer=distance.Levenshtein.distance, scorer_kwargs=weights, workers=CORES
        )

    costs = f"{substitute}, {delete}, {insert}"
    return _on_strings(
        f"edit distance, costs {costs}", f"edit_distance({costs})", proteins, "RapidFuzz", peer
    )


def _mirrored(rows: list[list[int]], order: np.ndarray) -> np.ndarray:
    """The symmetric matrix in which item `order[i]` has the values `rows[i]` with the items `order[: i + 1]`."""
    matrix = np.empty((len(rows), len(rows)))
    for i, row in enumerate(rows):
        matrix[order[i], order[: i + 1]] = matrix[order[: i + 1], order[i]] = row
    return matrix


def _by_opal(texts: list[str]) -> np.ndarray:
    """One search per protein, on threads. The database is in order of length, and each query is its longest."""
    import pyopal

    order = np.argsort([len(text) for text in texts])
    database = pyopal.Database([texts[item] for item in order])
    aligner = pyopal.Aligner("BLOSUM62", gap_open=11, gap_extend=1)

    def row(i: int) -> list[int]:
        return [hit.score for hit in aligner.align(texts[order[i]], database, algorithm="sw", end=i + 1)]

    with ThreadPoolExecutor(CORES) as pool:
        return _mirrored(list(pool.map(row, range(len(texts)))), order)


def _parasail_row(texts: list[str], i: int) -> list[int]:
    import parasail

    profile = parasail.profile_create_sat(texts[i], parasail.blosum62)
    return [parasail.sw_striped_profile_sat(profile, text, 11, 1).score for text in texts[: i + 1]]


def _by_parasail(texts: list[str]) -> np.ndarray:
    """A profile per protein, against the shorter ones. Each pair is a call from Python, so it runs on processes."""
    order = np.argsort([len(text) for text in texts])
    row = partial(_parasail_row, [texts[item] for item in order])
    with ProcessPoolExecutor(CORES) as pool:
        return _mirrored(list(pool.map(row, range(len(texts)), chunksize=16)), order)


def smith_waterman(proteins: list[str], name: str) -> Result:
    peer = {"pyopal": _by_opal, "parasail": _by_parasail}[name]
    expression = 'alignment("BLOSUM62", gap_open=11, gap_extend=1, beta=1, semiring="tropical", psi="negate")'
    return _on_strings("Smith-Waterman, BLOSUM62, gaps 11 and 1", expression, proteins, name, peer)


_TIMED_MATRIX = """
import sys, time, numpy, rationalkernels as rk
texts = sys.stdin.read().split()
for count in (100, len(texts)):  # The first warms it up.
    start = time.perf_counter()
    values = rk.parse(sys.argv[1])(rk.corpus(texts[:count], tokens="chars"))
print(time.perf_counter() - start)
numpy.save(sys.argv[2], values)
"""


def alignment_sums(proteins: list[str], checkout: Path) -> Result:
    """The baseline is another checkout of this project. Each side runs in a process of its own."""
    expression = 'alignment(psi="log")'

    def side(root: Path, texts: list[str]) -> tuple[float, np.ndarray]:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _TIMED_MATRIX, expression, "K.npy"]
            environment = os.environ | {"PYTHONPATH": str(root.absolute())}
            printed = subprocess.check_output(
                command, input="\n".join(texts), text=True, cwd=folder, env=environment
            )
            return float(printed), np.load(Path(folder, "K.npy"))

    roots = checkout, Path(rk.__file__).parent.parent
    (peer_seconds, wanted), (seconds, values) = (side(root, proteins) for root in roots)
    assert_allclose(values, wanted, rtol=1e-9)
    return Result(f"`{expression}`, {len(proteins):,} proteins", "release 0.1.0", peer_seconds, seconds)


def mismatches(sites: list[str], k: int, m: int, number: str) -> Result:
    """The baseline is given its matrix of neighbours, and computes in `number`. float32 is exact for short sites."""
    kmers = np.array(list(itertools.product(range(4), repeat=k)), np.uint8)
    neighbours = ((kmers[:, None] != kmers).sum(axis=2) <= m).astype(number)
    digit = np.zeros(256, int)
    digit[list(b"ACGT")] = range(4)

    def peer(texts: list[str]) -> np.ndarray:
        digits = digit[np.frombuffer("".join(texts).encode(), np.uint8)]
        owner = np.repeat(np.arange(len(texts)), [len(text) for text in texts])
        codes = np.convolve(digits, 4 ** np.arange(k), "valid") + 4**k * owner[k - 1 :]
        is_whole = owner[k - 1 :] == owner[: len(codes)]
        counts = np.bincount(codes[is_whole], minlength=len(texts) * 4**k).reshape(len(texts), -1)
        features = counts.astype(number) @ neighbours
        products = features @ features.T  # NumPy computes one triangle of such a product.
        return products.astype(float, copy=False)

    expression = f'mismatch(k={k}, m={m}, alphabet="ACGT")'
    return _on_strings(
        f"({k}, {m})-mismatches", expression, sites, f"dense counts in NumPy, {number}", peer, "sites"
    )


def sparse_edits(far: Path, dearest: float, first: int = 400) -> Result:
    """50,000 substitutions, of costs up to `dearest`, among 10,000 words that include all those of the lattices.

    The baseline is plain edit distance. Both grammars are compiled before the timing.
    """
    lattices = rk.read(far)
    words = list(lattices.symbols.names[1:])
    words += [f"unseen{k}" for k in range(10_000 - len(words))]
    lattices = lattices[:first]
    random = np.random.default_rng(0)
    costs: dict[tuple[str, str], float] = {}
    while len(costs) < 50_000:
        a, b = (words[k] for k in random.choice(len(words), 2, replace=False))
        costs[a, b] = costs[b, a] = dearest * random.integers(1, 9) / 8
    loading, sparse = fastest(lambda: rk.edit_distance(costs=costs), 1)
    plain = rk.edit_distance()
    assert_allclose(sparse(lattices[:6]), sparse(lattices[:6], engine="openfst"), rtol=1e-5)
    peer_seconds, seconds = in_turns([partial(kernel, lattices) for kernel in (plain, sparse)], 3)
    work = f"edit distance with 50,000 costs up to {dearest:g} (loaded in {loading:.1f} s), {first} lattices"
    return Result(work, "plain `edit_distance()`", peer_seconds, seconds)


def gapped_kmers(sites: list[str], python: str) -> Result:
    def peer(texts: list[str]) -> tuple[float, np.ndarray]:
        with tempfile.TemporaryDirectory() as folder:
            out = f"{folder}/K.npy"
            command = [python, str(Path(__file__).with_name("peer_fastsk.py")), "10", "4", str(CORES), out]
            printed = subprocess.run(
                command, input="\n".join(texts), capture_output=True, text=True, check=True
            )
            return float(printed.stdout.split()[-1]), np.load(out)

    def ours(texts: list[str]) -> np.ndarray:
        return rk.gapped_kmer(length=10, gaps=4).normalized()(rk.corpus(texts, tokens="chars"))

    assert_allclose(ours(sites[:100]), peer(sites[:100])[1], rtol=1e-9)
    (peer_seconds, wanted), (seconds, values) = peer(sites), fastest(lambda: ours(sites))
    assert_allclose(values, wanted, rtol=1e-9)
    return Result(f"gapped k-mers, length 10, 4 gaps, {len(sites):,} sites", "FastSK", peer_seconds, seconds)


def whole_command(
    far: Path,
    expression: str,
    make_peer: Callable[[list[int]], peer_openfst.Peer],
    pairs: int,
    first: int | None = None,
) -> Result:
    """`rk gram` from start to finish, against OpenFst on random pairs, extrapolated to one triangle."""
    lattices, labels = peer_openfst.read_far(far)
    lattices, peer, random = lattices[:first], make_peer(labels), np.random.default_rng(0)
    chosen = random.permutation(len(lattices))[:1000]
    sample = random.integers(len(chosen), size=(pairs, 2))
    preparing, prepared = fastest(lambda: [peer.prepare(lattices[item]) for item in chosen], 1)

    def compose() -> list[float]:
        return [peer.value(prepared[x], prepared[y]) for x, y in sample.tolist()]

    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "first.far") if first else far, Path(folder, "K.npy")
        if first:
            rk.write(rk.read(far)[:first], source)
        runs, composing = [], np.inf
        for _ in range(6):  # The first may compile.
            seconds, wanted = fastest(compose, 1)
            composing = min(composing, seconds)
            out.unlink(missing_ok=True)
            runs.append(run_rk("gram", source, "-k", expression, "-o", out))
        # The baseline's arcs are float32.
        assert_allclose(np.load(out, mmap_mode="r")[tuple(chosen[sample].T)], wanted, rtol=1e-4, atol=1e-12)
    size = len(lattices)
    peer_seconds = preparing / len(chosen) * size + composing / pairs * size * (size + 1) / 2
    work = f"`rk gram`, `{expression}`, {size:,} lattices"
    return Result(
        work, "OpenFst", peer_seconds, min(runs)[0], serial_peer=True, peak=max(peak for _, peak in runs[1:])
    )
