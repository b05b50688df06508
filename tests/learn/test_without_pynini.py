"""Saved models predict where pynini is not installed."""

import json
import pickle
import subprocess
import sys

import numpy as np

import rationalkernels as rk
from tests.learn.samples import CALLS

KERNELS = [
    None,
    "edit_distance()",
    "gappy() * alignment().normalized()",
    "ngram(n=2).significance(0.01)",
    "(ngram(n=1) + 0.5 * pattern('card')).concat(pattern('.').star())",
    f"ngram(n=2).through(lexicon({str(CALLS / 'lexicon.txt')!r}))",
    "ngram(n=1).through(pattern('my .'))",
]
PROGRAM = """
import json, pickle, sys
sys.modules.update(dict.fromkeys(["pynini", "_pynini", "pywrapfst", "_pywrapfst"]))
import rationalkernels as rk
from rationalkernels import cli

far, pickled, *models = sys.argv[1:]
for path in models:
    assert cli.run(["predict", path, far, "--scores", "-o", path + ".out"]) == 0
assert cli.run(["explain", models[0], far]) == 0
model = pickle.loads(open(pickled, "rb").read())
by_pairs = model.kernel_(rk.read(far), engine="pairwise")
print(json.dumps([model.decision_function(rk.read(far)).tolist(), by_pairs.tolist()]))
assert cli.run(["gram", far, "-k", "ngram(n=2)"]) == 1
"""


def test_any_model_predicts_on_an_archive(calls, tmp_path, recwarn):
    rk.write(calls.test[:3], tmp_path / "in.far")
    items = rk.read(tmp_path / "in.far")
    labels = np.arange(9) % 3
    models = [
        rk.RationalSVC(kernel, repair="clip").fit(calls.train[:9].best_paths(), labels) for kernel in KERNELS
    ]
    models.append(rk.RationalSVC(rk.load_grammar(lambda sigma: sigma.star), solver="liblinear"))
    models[-1].fit(calls.train[:9], labels)
    paths = [tmp_path / f"{number}.rkm" for number in range(len(models))]
    for model, path in zip(models, paths, strict=True):
        model.save(path)
    (tmp_path / "pickled").write_bytes(pickle.dumps(models[-1]))

    command = [sys.executable, "-c", PROGRAM, tmp_path / "in.far", tmp_path / "pickled", *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for model, path in zip(models, paths, strict=True):
        scores = np.loadtxt(f"{path}.out", usecols=(2, 3, 4))
        assert np.allclose(scores, model.decision_function(items), atol=1e-6)
    scores, by_pairs = json.loads(done.stdout.splitlines()[-1])
    assert np.allclose(scores, models[-1].decision_function(items))
    assert np.allclose(by_pairs, models[-1].kernel_(items, engine="openfst"))
    assert "need pynini, which is not installed. Install it with" in done.stderr
