"""Files that other toolkits wrote."""

import numpy as np
import pynini
import pytest

import rationalkernels as rk
from rationalkernels.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(collapsed|is empty)")
FOLDERS = ("far-*", "fst-*", "kaldi-*", "plf", "ptb", "slf-*", "theanolm")


def test_every_sample_reads_and_survives_a_far(data, tmp_path):
    kernel = rk.ngram(n=2, min_n=1)
    paths = [path for pattern in FOLDERS for path in sorted((data / "formats").glob(f"{pattern}/*"))]
    assert paths
    for path in paths:
        if path.name == "1.lex.fst":
            with pytest.raises(InputError, match="tropical_LT_tropical"):
                rk.read(path)
        elif path.name not in ("LICENSE.upstream", "words.txt", "symbs.txt"):
            corpus = rk.read(path)[:50]
            rk.write(corpus, tmp_path / "out.far")
            np.testing.assert_allclose(kernel(rk.read(tmp_path / "out.far")), kernel(corpus), rtol=1e-9)


def test_best_paths_are_kaldis_own(data):
    folder = data / "formats" / "kaldi-binary"
    corpus = rk.read(folder / "lat.*.gz", symbols=folder / "words.txt", acoustic_scale=0.1, fillers="keep")
    own = {
        line.split()[0]: line.split()[1:] for line in (folder / "best_lmwt10.txt").read_text().splitlines()
    }
    assert len(corpus) == 160
    assert [lattice.best_path() for lattice in corpus] == [own[key] for key in corpus.keys]


def test_slf_and_kaldi_give_the_same_expected_counts(data):
    slf, kaldi = (
        rk.read(data / "formats" / "slf-from-kaldi"),
        rk.read(data / "formats" / "kaldi-text" / "1.lat"),
    )
    assert slf.keys == kaldi.keys
    counts = rk.ngram(n=1).features(slf + kaldi).matrix.toarray()
    assert counts.sum() > 100
    np.testing.assert_allclose(counts[:10], counts[10:], atol=1e-4, rtol=0)


def test_plf_best_paths(data):
    lattices = rk.read(data / "formats" / "plf" / "fisher_dev.500.plf", fillers="keep")
    best = rk.read(data / "formats" / "plf" / "fisher_dev.500.1best", keep_empty=True)
    differing = [a.key for a, b in zip(lattices, best, strict=True) if a.best_path() != b.best_path()]
    # The 1-best file is the best path for 498; on line 276, `deja` and `dejar` tie exactly.
    assert set(differing) - {"276"} == {"319", "360"}


@pytest.mark.parametrize("name", ["plaintext.far", "plaintext-log.far"])
def test_compact_strings_agree_with_pynini(data, name):
    path = data / "formats" / "far-opengrm" / name
    ours = [(each.key, bytes(map(int, each.best_path())).decode()) for each in rk.read(path)]
    assert ours == [(key, fst.string()) for key, fst in pynini.Far(str(path))]
