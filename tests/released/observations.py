"""What a stored object must still do. It uses the released interface alone, so any release can run it."""

import numpy as np

import rationalkernels as rk

TEXTS = [
    "my card is lost",
    "i lost my card",
    "send a new card",
    "a new card please",
    "my pin is wrong",
    "wrong pin again",
    "lost card",
    "new card",
    "the pin",
    "card is lost again",
    "send a card",
    "my pin",
]
LABELS = ["lost", "lost", "new", "new", "pin", "pin", "lost", "new", "pin", "lost", "new", "pin"]
QUERIES = ["my new card", "the card is lost", "a wrong pin"]
BASES = ["ACGTAC", "ACGGAC", "TTGTAC"]

SENTENCES = [
    "Ana vive en Lugo",
    "Luis Mora llega hoy",
    "en Vigo llueve",
    "Ana Gil vive en Vigo",
    "hoy llega Luis",
    "Lugo y Vigo",
]
TAGS = [
    "B-PER O O B-LOC",
    "B-PER I-PER O O",
    "O B-LOC O",
    "B-PER I-PER O O B-LOC",
    "O O B-PER",
    "B-LOC O B-LOC",
]
NEW_SENTENCES = ["Luis vive en Vigo", "hoy llega Ana Mora", "llueve en Soria"]


def split(lines):
    return [line.split() for line in lines]


def as_trees(sentences):
    return [(words, list(range(-1, len(words) - 1))) for words in sentences]


def of_kernel(kernel):
    items = rk.corpus(BASES, tokens="chars") if "ACGT" in repr(kernel) else QUERIES
    return {"values": kernel(items).tolist(), "parameters": sorted(kernel.get_params()), "text": repr(kernel)}


def of_corpus(corpus):
    return {
        "keys": list(corpus.keys),
        "labels": list(corpus.labels or ()),
        "options": dict(corpus.options),
        "paths": [lattice.best_path() for lattice in corpus],
        "values": rk.ngram(n=2, min_n=1)(corpus[:2] + corpus[1:]).tolist(),
    }


def of_lattice(lattice):
    return {"key": lattice.key, "path": lattice.best_path(), "arcs": lattice.num_arcs}


def of_features(features):
    later = rk.ngram(n=2, min_n=1).features(QUERIES, like=features.names)
    return {"names": list(features.names), "later": later.matrix.toarray().tolist()}


def of_classifier(model):
    found = {
        "scores": model.decision_function(QUERIES).tolist(),
        "labels": model.predict(QUERIES).tolist(),
        "settings": [float(model.C_), model.solver_, repr(model.kernel_), dict(model.reading_)],
        "strongest": sorted(weight for _, weight in model.strongest_features(model.classes_[0], top=3)),
        "explained": [each.label for each in model.explain(QUERIES)],
    }
    if model.probability:
        found["probabilities"] = model.predict_proba(QUERIES).tolist()
    return found


def of_transformer(transformer):
    rows = transformer.transform(QUERIES)
    return {"rows": (rows if isinstance(rows, np.ndarray) else rows.toarray()).tolist()}


def of_search(search):
    return {"scores": search.decision_function(QUERIES).tolist()}


def of_labeler(labeler):
    sentences = split(NEW_SENTENCES + SENTENCES)
    is_sequence = getattr(labeler, "structure", "sequence") in ("sequence", "gappy")
    if getattr(labeler, "structure", "") == "dag":
        items = [(words, [(at, at + 1) for at in range(len(words) - 1)]) for words in sentences]
    else:
        items = sentences if is_sequence else as_trees(sentences)
    return {"labels": labeler.predict(items), "classes": labeler.classes_.tolist()}


def of_nodekernel(kernel):
    return {"values": kernel(["a", "b"], ["b", "a", "b"], labels=["N", "V"]).tolist()}


def of_structures(structures):
    return {"nodes": [[list(each.tokens), list(each.labels)] for each in structures]}


def observed(name, stored):
    """`name` begins with the object's kind, as in `kernel-sum`."""
    return globals()[f"of_{name.partition('-')[0]}"](stored)
