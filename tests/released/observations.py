"""What a stored object must still do. It uses the released interface alone, so any release can run it."""

import dataclasses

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
LETTERS = ["<pad>", "|", "a", "n", "o"]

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


def with_fields(texts):
    asked = [["what happened", "anything else"][len(text) % 2] for text in texts]
    return rk.corpus(texts, fields={"asked": asked, "size": [[len(text), text.count("a")] for text in texts]})


def as_frames(text):
    """A CTC matrix over `LETTERS` that spells the text, with some doubt."""
    columns = [LETTERS.index(each) for letter in text.replace(" ", "|") for each in (letter, "<pad>")]
    return 0.9 * np.eye(len(LETTERS))[columns] + 0.02


def with_vectors(sentences):
    from rationalkernels.labeling import Structure

    return [
        Structure(
            words, vectors=np.array([[len(word), word.istitle(), word.count("o")] for word in words], float)
        )
        for words in sentences
    ]


def plain(value):
    """A result as JSON holds it. A record gives its fields and its properties."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = [*getattr(value, "_fields", ()), *getattr(value, "__dataclass_fields__", ())]
        names += [name for name in dir(value) if isinstance(getattr(type(value), name, None), property)]
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return repr(value) if isinstance(value, rk.Kernel) else value


def of_kernel(kernel):
    items = rk.corpus(BASES, tokens="chars") if "ACGT" in repr(kernel) else QUERIES
    return {"values": kernel(items).tolist(), "parameters": sorted(kernel.get_params()), "text": repr(kernel)}


def of_fieldkernel(kernel):
    return {"values": kernel(with_fields(QUERIES)).tolist(), "text": repr(kernel)}


def of_rewrite(rewrite):
    return {"values": rk.ngram(n=2).through(rewrite)(QUERIES).tolist()}


def of_fieldcorpus(corpus):
    kernel = rk.ngram(n=1) * rk.ngram(n=1).on("asked") + rk.linear().on("size")
    return of_corpus(corpus) | {"fields": list(corpus.fields), "with fields": kernel(corpus).tolist()}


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


def of_predictor(model, items=QUERIES):
    found = {
        "scores": model.decision_function(items).tolist(),
        "labels": model.predict(items).tolist(),
        "settings": [float(model.C_), model.solver_, repr(model.kernel_), dict(model.reading_)],
    }
    if model.probability:
        found["probabilities"] = model.predict_proba(items).tolist()
    return found


def of_fieldmodel(model):
    return of_predictor(model, with_fields(QUERIES))


def of_ctcmodel(model):
    matrices = [as_frames(text) for text in ("no no", "an", "on a")]
    return of_predictor(model, rk.corpus(matrices, symbols=LETTERS))


def of_regressor(model):
    return {"values": model.predict(QUERIES).tolist(), "settings": [float(model.C_), repr(model.kernel_)]}


def of_tuned(tuned):
    refitted = type(tuned.model)(**tuned.model.get_params(deep=False)).fit(TEXTS, LABELS)
    return {
        "best": plain([tuned.kernel, tuned.C, tuned.figures, tuned.trials]),
        "labels": refitted.predict(QUERIES).tolist(),
    }


def of_result(result):
    return {"fields": plain(result)}


def of_explanations(explanations):
    return {"decided": [plain([each.label, list(each.names), each.sources()]) for each in explanations]}


def of_transformer(transformer, items=QUERIES):
    rows = transformer.transform(items)
    return {"rows": (rows if isinstance(rows, np.ndarray) else rows.toarray()).tolist()}


def of_fieldtransformer(transformer):
    return of_transformer(transformer, with_fields(QUERIES))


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


def of_labelerwithconfidence(labeler):
    return {"confidence": plain(labeler.predict_with_confidence(split(NEW_SENTENCES)))}


def of_labelerwithvectors(labeler):
    return {"confidence": plain(labeler.predict_with_confidence(with_vectors(split(NEW_SENTENCES))))}


def of_nodekernel(kernel):
    return {"values": kernel(["a", "b"], ["b", "a", "b"], labels=["N", "V"]).tolist()}


def of_structures(structures):
    return {"nodes": [[list(each.tokens), list(each.labels)] for each in structures]}


def observed(name, stored):
    """`name` begins with the object's kind, as in `kernel-sum`."""
    return plain(globals()[f"of_{name.partition('-')[0]}"](stored))
