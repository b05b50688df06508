"""Stored data keeps opening: each archive here holds files that a release wrote, and the values that they gave."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels import labeling
from tests.released.observations import BASES, QUERIES, TEXTS, observed

ARCHIVES = sorted(Path(__file__).parent.glob("*.zip"))
LOADERS = {
    ".pickle": lambda path: pickle.loads(path.read_bytes()),
    ".joblib": joblib.load,
    ".model": lambda path: model_loader(path.name)(path),
}
BUILT_IN = {
    "ngram": {"n": 2},
    "gappy": {"n": 2, "decay": 0.5},
    "mismatch": {"k": 3, "m": 1, "alphabet": "ACGT"},
    "gapped_kmer": {"length": 4, "gaps": 1},
    "edit_distance": {"costs": {("A", "T"): 0.5}},
    "alignment": {"matrix": {("G", "T"): 1}},
    "pattern": {"text": ". _ ."},
    "gkm": {"length": 4, "k": 3, "mismatches": 1},
    "weighted_degree": {"degree": 2},
}
BUILT_IN_REWRITES = {"spelling": {}, "lexicon": {"path": "lexicon.txt"}, "vectors": {"path": "words.vec"}}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def model_loader(name):
    if name.startswith("labeler"):
        return labeling.load
    return (rk.RationalSVR if name.startswith("regressor") else rk.RationalSVC).load


def members(*endings):
    found = [
        pytest.param(archive, name, id=f"{archive.stem}/{name}")
        for archive in ARCHIVES
        for name in sorted(zipfile.ZipFile(archive).namelist())
        if name.endswith(endings)
    ]
    assert found
    return pytest.mark.parametrize(("archive", "name"), found)


@pytest.fixture
def values(archive, tmp_path, monkeypatch):
    """Unpacks the archive into the current folder, and gives its values."""
    shutil.unpack_archive(archive, tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("values.json").read_text())


def assert_same(found, wanted, rel=1e-9):
    """A later release may add parameters and options, so a dict may have more keys."""
    if isinstance(wanted, dict):
        for key, value in wanted.items():
            if key == "parameters":
                assert set(value) <= set(found[key])
            else:
                assert_same(found[key], value, 1e-6 if key == "confidence" else rel)  # Summed in float32.
    elif isinstance(wanted, list):
        for pair in zip(found, wanted, strict=True):
            assert_same(*pair, rel)
    else:
        assert found == (pytest.approx(wanted, rel=rel, abs=1e-12) if isinstance(wanted, float) else wanted)


@members(*LOADERS)
def test_a_stored_object_gives_its_values(archive, name, values):
    path = Path(name)
    assert_same(observed(path.stem, LOADERS[path.suffix](path)), values[path.stem])


@members(".pickle")
def test_an_unpickled_object_can_be_stored_again(archive, name, values):
    path = Path(name)
    stored = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    assert_same(observed(path.stem, stored), values[path.stem])
    if hasattr(stored, "save"):
        stored.save(again := path.with_suffix(".model"))
        assert_same(observed(path.stem, LOADERS[".model"](again)), values[path.stem])
    if hasattr(stored, "get_params"):
        assert repr(stored.set_params(**stored.get_params(deep=False)))


@members(".fst")
def test_a_compiled_grammar_gives_its_values(archive, name, values):
    assert_same(rk.load_grammar(name)(QUERIES).tolist(), values[Path(name).stem]["values"])


@members(".partial")
def test_an_unfinished_matrix_resumes(archive, name, values):
    wanted = values[name.partition(".")[0]]
    steps = []
    path = name.removesuffix(".partial")
    rk.write_gram(rk.parse(wanted["kernel"]), TEXTS * 5, path=path, progress=lambda *step: steps.append(step))
    np.testing.assert_allclose(np.load(path), np.tile(wanted["values"], (5, 5)), rtol=1e-12)
    done, total = steps[0]
    assert done > total / 3


@members(".py")
def test_a_copy_of_a_built_in_grammar_loads(archive, name, values):
    if Path(name).stem in BUILT_IN_REWRITES:
        arguments = ", ".join(f"{key}={value!r}" for key, value in BUILT_IN_REWRITES[Path(name).stem].items())
        copy, wanted = (
            rk.parse(f"ngram(n=2).through({each}({arguments}))") for each in (name, Path(name).stem)
        )
        np.testing.assert_allclose(copy(QUERIES), wanted(QUERIES), rtol=1e-9)
        return
    items = rk.corpus(BASES, tokens="chars")
    parameters = BUILT_IN[Path(name).stem]
    wanted = getattr(rk, Path(name).stem)(**parameters)(items)
    np.testing.assert_allclose(rk.load_grammar(name, **parameters)(items), wanted, rtol=1e-9)
