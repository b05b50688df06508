"""Writes the files that a release must leave readable, with the values that they gave.

In a checkout of the release, with that checkout installed:

    python -m tests.released.write_files tests/released/COMMIT.zip

It also records the release's version and public interface, in COMMIT.json.
"""

import json
import os
import pickle
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import joblib
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import rationalkernels as rk
from rationalkernels import cli, labeling, learn
from tests.released import observations, surface
from tests.released.observations import LABELS, QUERIES, SENTENCES, TAGS, TEXTS, as_trees, observed, split

KERNELS = {
    "ngram": "ngram(n=2, min_n=1)",
    "algebra": "((ngram(n=1) + 0.5 * gappy(n=2)).damped(0.5).normalized() * (ngram(n=2) + 1) ** 2).sigmoid(0.1)",
    "gaussian": "edit_distance(costs={('card', 'pin'): 0.25}).gaussian(sigma=2)",
    "rational": "(0.01 * ngram(n=1)).star().concat(ngram(n=1))",
    "alignment": "alignment(psi='log')",
    "mismatch": "mismatch(k=3, m=1, alphabet='ACGT', reverse_complement=True)",
    "pattern": "pattern('card (_<0.5>)* .')",
    "significance": "alignment(psi='log').significance()",
    "positions": "weighted_degree(degree=2, shift=1)",
    "spelling": "ngram(n=3).within_words(spelling())",
    "sounds": "ngram(n=2).through(lexicon('lexicon.txt'))",
    "neighbours": "ngram(n=1).through(vectors('words.vec', neighbours=2))",
}
INPUTS = {
    "lexicon.txt": "card K AA R D\nmy M AY\npin P IH N\nnew N UW\nnew N Y UW\nlost L AO S T\n",
    "words.vec": "4 2\ncard 1 0.1\npin 0.9 0.3\nlost -0.2 1\nwrong -0.1 0.8\n",
}
ON_FIELDS = "ngram(n=1) + ngram(n=1).on('asked') + 0.5 * linear().on('size').normalized()"
LABEL_SETS = [{word for word in ("card", "pin", "new") if word in text} for text in TEXTS]
NUMBERS = [len(text) / 4 for text in TEXTS]
UNFINISHED = ["ngram(n=2, min_n=1).normalized()", "edit_distance()"]


def classifiers():
    two_classes = [label == "lost" for label in LABELS]
    yield "libsvm", rk.RationalSVC(solver="libsvm").fit(TEXTS, LABELS)
    yield "liblinear", rk.RationalSVC(solver="liblinear").fit(TEXTS, LABELS)
    yield "binary", rk.RationalSVC("ngram(n=1)").fit(TEXTS, two_classes)
    yield "characters", rk.RationalSVC(tokens="chars").fit(TEXTS, LABELS)
    yield "search", rk.RationalSVC(C=[0.5, 4], cv=2, probability=True).fit(TEXTS, LABELS)
    yield "distance", rk.RationalSVC("edit_distance()", repair="clip").fit(TEXTS, LABELS)
    yield "square", rk.RationalSVC("ngram(n=2, min_n=1)", repair="square").fit(TEXTS, LABELS)
    yield "sounds", rk.RationalSVC(KERNELS["sounds"]).fit(TEXTS, LABELS)
    yield "spelling", rk.RationalSVC(KERNELS["spelling"]).fit(TEXTS, LABELS)


def other_models():
    fields = observations.with_fields(TEXTS)
    for solver in ("libsvm", "liblinear"):
        yield f"fieldmodel-{solver}", rk.RationalSVC(ON_FIELDS, solver=solver).fit(fields, LABELS)
        yield f"predictor-sets{solver}", rk.RationalSVC(multilabel=True, solver=solver).fit(TEXTS, LABEL_SETS)
        yield f"regressor-{solver}", rk.RationalSVR(solver=solver).fit(TEXTS, NUMBERS)
    yield "fieldmodel-default", rk.RationalSVC().fit(fields, LABELS)
    yield "predictor-sets", rk.RationalSVC(multilabel=True, probability=True, cv=2).fit(TEXTS, LABEL_SETS)
    yield "predictor-landmarks", rk.RationalSVC(KERNELS["gaussian"], landmarks=6).fit(TEXTS, LABELS)
    yield "predictor-neighbours", rk.RationalSVC(KERNELS["neighbours"]).fit(TEXTS, LABELS)
    yield "regressor-landmarks", rk.RationalSVR("ngram(n=1)", landmarks=6).fit(TEXTS, NUMBERS)
    spoken = rk.corpus(
        [observations.as_frames(text) for text in ("no", "no on", "an a", "a an")],
        symbols=observations.LETTERS,
    )
    yield "corpus-ctc", spoken
    yield "ctcmodel-letters", rk.RationalSVC().fit(spoken, ["o", "o", "a", "a"])
    yield "fieldcorpus-texts", fields
    yield "fieldkernel-sum", rk.parse(ON_FIELDS)
    yield "fieldtransformer-vectorizer", rk.KernelVectorizer(ON_FIELDS).fit(fields)
    yield "transformer-landmarks", rk.LandmarkTransformer(KERNELS["gaussian"], landmarks=5).fit(TEXTS)
    yield "rewrite-spelling", rk.spelling()
    yield "rewrite-lexicon", rk.lexicon("lexicon.txt")


def results():
    model = rk.RationalSVC("ngram(n=1)", cv=2).fit(TEXTS[:9], LABELS[:9])
    yield "tuned-ngram", rk.tune(model, TEXTS, LABELS, trials=3)
    yield "explanations-ngram", model.explain(QUERIES)
    yield "result-classes", learn.evaluate(model, TEXTS, LABELS[::-1])
    several = rk.RationalSVC(multilabel=True).fit(TEXTS[:6], LABEL_SETS[:6])
    yield "result-sets", learn.evaluate(several, TEXTS, LABEL_SETS)
    yield "result-numbers", learn.evaluate(rk.RationalSVR().fit(TEXTS[:9], NUMBERS[:9]), TEXTS, NUMBERS)
    tags = split(TAGS)
    yield "result-tags", labeling.evaluate(tags, [["O", *each[1:]] for each in tags])
    yield "result-folds", labeling.cross_validate(rk.HMPerceptron(), split(SENTENCES), tags, folds=2)


def labelers_with_confidence():
    sentences, tags = split(SENTENCES), split(TAGS)
    described = observations.with_vectors(sentences)
    for name, labeler, items in [
        ("labelerwithconfidence-words", rk.MarginalizedPerceptron(), sentences),
        ("labelerwithvectors-default", rk.MarginalizedPerceptron(), described),
        ("labelerwithvectors-hm", rk.HMPerceptron(), described),
    ]:
        labeler.fit(items[:3], tags[:3])
        labeler.calibrate(items * 10, tags * 10)
        yield name, labeler


def labelers():
    sentences, tags = split(SENTENCES), split(TAGS)
    graphs = [(words, [(at, at + 1) for at in range(len(words) - 1)]) for words in sentences]
    marginalized = rk.MarginalizedPerceptron
    yield "default", marginalized().fit(sentences, tags)
    yield "perceptron", marginalized("gappy", algorithm="perceptron", prior="estimated").fit(sentences, tags)
    yield "primal", marginalized(form="primal", max_length=2, degree=1, window=0).fit(sentences, tags)
    yield "tree", marginalized("tree", prior="uniform").fit(as_trees(sentences), tags)
    yield "dag", marginalized("dag", prior="uniform").fit(graphs, tags)
    yield "hm", rk.HMPerceptron().fit(sentences, tags)
    yield "hmprimal", rk.HMPerceptron(form="primal", degree=1).fit(sentences, tags)


def objects():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    for name, text in KERNELS.items():
        yield f"kernel-{name}", rk.parse(text)
    Path("list.nbest").write_text("a\t-1.0\tmy card\na\t-2.5\tmy cart\nb\t-1.0\tlock it\nc\t-0.5\tmy pin\n")
    Path("table.csv").write_text("id,text,label\nx,my card,lost\ny,my pin,pin\nz,new card,new\n")
    Path("tags.conll").write_text("Ana B-PER\nvive O\n\nen O\nLugo B-LOC\n")
    lattices = rk.read("list.nbest", format="nbest", prune=5)
    yield "corpus-lattices", lattices
    yield "corpus-table", rk.read("table.csv")
    yield "lattice-one", lattices[0]
    yield "features-ngram", rk.ngram(n=2, min_n=1).features(TEXTS)
    yield from ((f"classifier-{name}", model) for name, model in classifiers())
    yield "transformer-vectorizer", rk.KernelVectorizer("gappy(n=2).normalized()").fit(TEXTS)
    yield "transformer-values", rk.KernelTransformer("ngram(n=1)").fit(TEXTS)
    yield "transformer-repaired", rk.KernelTransformer("edit_distance()", repair="flip").fit(TEXTS)
    yield "search-grid", GridSearchCV(rk.RationalSVC("ngram(n=1)"), {"C": [1, 4]}, cv=2).fit(TEXTS, LABELS)
    pipeline = make_pipeline(rk.KernelTransformer("ngram(n=1)"), SVC(kernel="precomputed"))
    yield "search-pipeline", pipeline.fit(TEXTS, LABELS)
    yield from ((f"labeler-{name}", model) for name, model in labelers())
    yield "nodekernel-gappy", labeling.MarginalizedKernel("gappy", c=0.9)
    yield "structures-conll", labeling.read("tags.conll")
    yield from other_models()
    yield from results()
    yield from labelers_with_confidence()


def stop_late(done, total):
    """Waits until the progress is on record, and stops when half is done."""
    time.sleep(0.3)
    if 2 * done > total:
        raise KeyboardInterrupt


def write_all():
    values = {}
    for name, stored in objects():
        values[name] = observed(name, stored)  # First, so that what is filled on use is stored too.
        Path(f"{name}.pickle").write_bytes(pickle.dumps(stored))
        joblib.dump(stored, f"{name}.joblib")
        if hasattr(stored, "save"):
            stored.save(f"{name}.model")
    for name in ("ngram", "pattern", "alignment"):
        assert cli.run(["grammar", "compile", KERNELS[name], "-o", f"compiled-{name}.fst"]) == 0
        values[f"compiled-{name}"] = observed("kernel", rk.load_grammar(f"compiled-{name}.fst"))
    for number, text in enumerate(UNFINISHED):
        with suppress(KeyboardInterrupt):
            rk.write_gram(
                rk.parse(text), TEXTS * 5, path=f"unfinished-{number}.npy", memory="4G", progress=stop_late
            )
        assert os.path.exists(f"unfinished-{number}.npy.partial")
        values[f"unfinished-{number}"] = {"kernel": text, "values": rk.parse(text)(TEXTS).tolist()}
    shutil.copytree(
        Path(rk.__file__).parent.parent / "grammars", "grammars", ignore=lambda *_: ["__pycache__"]
    )
    Path("values.json").write_text(json.dumps(values))


if __name__ == "__main__":
    archive = Path(sys.argv[1]).absolute()
    surface.write(archive.with_suffix(".json"))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_all()
        shutil.make_archive(str(archive.with_suffix("")), "zip")
