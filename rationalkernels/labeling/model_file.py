"""The contents of a labeler's model file: JSON values and arrays, never code.

`write_labeler` saves a fitted labeler, and `read_labeler` returns it, checked, as a `SavedLabeler`.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from rationalkernels.labeling.confidence import Calibration
from rationalkernels.labeling.dense import Dense, Standardization
from rationalkernels.labeling.entity_types import EntityTyper
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import KernelSettings
from rationalkernels.labeling.model import LabelingModel
from rationalkernels.labeling.nodes import Graph, Nodes, link_matrix
from rationalkernels.labeling.phrasebook import Phrasebook
from rationalkernels.labeling.priors.crf import CRF
from rationalkernels.labeling.priors.fitting import LEARNED
from rationalkernels.labeling.tags import parse_tags
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike

LAYOUT = 2
"""The version of what a labeler keeps in the container. It covers the output of `word_features` too.

Layout 2 adds vectors, the entity-type classifier, the calibration, and tag schemes beside BIO and BIOES.
"""
_JSON_FIELDS = ("form", "labels", "feature_names", "prior", "prior_weight")


class SavedLabeler(NamedTuple):
    """A fitted labeler, and the options with which `rk label` read its training file."""

    labeler: Any
    reading: dict[str, Any]


def write_labeler(path: PathLike, labeler: Any, reading: Mapping[str, Any]) -> None:
    """Save a fitted labeler and the options with which its training file was read."""
    check_is_fitted(labeler)
    model = labeler.model_
    if model.engine.settings.token_kernel is not None:
        raise RationalKernelsError(
            "a model file holds no code, so it cannot hold token_kernel. Describe the tokens by "
            "feature dictionaries instead, or pickle the estimator."
        )
    parameters = labeler.get_params()
    if callable(parameters.get("label_kernel")):
        parameters["label_kernel"] = model.engine.label_kernel
    if isinstance(labeler.random_state, np.random.RandomState):
        parameters["random_state"] = None
    fields = {name: getattr(model, name) for name in _JSON_FIELDS}
    fields["settings"] = asdict(model.engine.settings)
    fields["reads_vectors"] = model.reads_vectors
    fields["calibration"] = model.calibration
    header = {
        "layout": LAYOUT,
        "labeler": labeler.NAME_IN_FILES,
        "parameters": parameters,
        "epochs": labeler.n_iter_,
        "model": fields,
        "reading": reading,
    }
    without_numpy = json.loads(json.dumps(header, default=lambda value: np.asarray(value).tolist()))
    if labeler.phrasebook_:
        without_numpy["phrasebook"] = labeler.phrasebook_.to_stored()
    container.save(path, "labeler", without_numpy, _arrays_of(model))


def read_labeler(path: PathLike, classes: Mapping[str, type]) -> SavedLabeler:
    """Load what `write_labeler` saved. `classes` gives the estimator for each `NAME_IN_FILES`."""
    with container.opened(path, "labeler", _needed_arrays) as (header, arrays):
        if header["layout"] > LAYOUT:
            raise InputError(f"{path}: is a labeler of a later release. Upgrade rationalkernels.")
        labeler = classes[header["labeler"]](**header["parameters"])
        labeler.model_ = _model_from(header["model"], arrays)
        labeler.classes_ = np.array(labeler.model_.labels)
        labeler.n_iter_ = header["epochs"]
        if "phrasebook" in header:
            labeler.phrasebook_ = Phrasebook.from_stored(header["phrasebook"])
        return SavedLabeler(labeler, dict(header["reading"]))


def _needed_arrays(header: Mapping[str, Any], present: Collection[str]) -> Iterator[str]:
    """The optional arrays that a file of release 0.1.0 must have, to judge by its header and its other arrays.

    Under bio="auto" the header does not say whether the training tags were well-formed. So a file that was packed
    anew without any of the arrays for decoding them passes for a sound one.
    """
    parameters = header["parameters"]
    has_typer = any(name.startswith("typer_") for name in present)
    is_decoded = (
        parameters.get("bio") is True or has_typer or "credits" in present or "transitions" in present
    )
    if is_decoded or header["labeler"] == "hidden Markov":
        yield "transitions"
    if is_decoded and parameters.get("algorithm") == "svm":
        yield "credits"
        tags = parse_tags(header["model"]["labels"])
        # A model of layout 1, even if it was saved again, reads no vectors and has no entity-type classifier.
        if (
            header["model"].get("reads_vectors")
            and parameters["entity_weight"]
            and tags
            and len(tags.types) > 1
        ):
            yield "typer_weights"
    if "vectors" in header["reading"]:
        yield "dense_matrix"


def _arrays_of(model: LabelingModel) -> dict[str, np.ndarray]:
    support = model.support
    weighted = np.flatnonzero(model.beta.any(axis=1))
    arrays = {
        "label_kernel": model.engine.label_kernel,
        "starts": support.starts,
        "types": support.types,
        "edges": np.column_stack(support.links.nonzero()),
        "vector_starts": support.vectors.indptr,
        "vector_features": support.vectors.indices,
        "vector_values": support.vectors.data,
        "weighted": weighted,
        "beta": model.beta[weighted],
    }
    if model.prior != "uniform":
        arrays["support_prior"] = model.support_prior
    parts: dict[str, Any] = {
        "prior": model.learned_prior,
        "dense": support.dense,
        "scaling": model.scaling,
        "typer": model.typer,
    }
    for prefix, part in parts.items():
        if part is not None:
            arrays |= {f"{prefix}_{name}": array for name, array in part._asdict().items()}
    if model.transitions is not None:
        arrays["transitions"] = model.transitions
    if model.credits is not None:
        arrays["credits"] = model.credits
    return arrays


def _part(kind: Any, prefix: str, arrays: Mapping[str, np.ndarray]) -> Any:
    """The named tuple whose arrays were saved under this prefix, or None if there are none."""
    if not any(name.startswith(f"{prefix}_") for name in arrays):
        return None
    return kind(*(arrays[f"{prefix}_{name}"] for name in kind._fields))


def _calibration_from(values: Any) -> Calibration | None:
    if values is None:
        return None
    unit, slope, intercept, nodes = values
    return Calibration(float(unit), float(slope), float(intercept), int(nodes))


def _model_from(fields: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> LabelingModel:
    """Raises ValueError, LookupError or TypeError where the parts do not fit together."""
    windows = {name: tuple(value) for name, value in fields["settings"].items() if name.endswith("window")}
    settings = KernelSettings(**fields["settings"] | windows)
    node_count = len(arrays["types"])
    label_count = len(fields["labels"])
    vectors = sparse.csr_array(
        (arrays["vector_values"], arrays["vector_features"], arrays["vector_starts"]),
        shape=(len(arrays["vector_starts"]) - 1, len(fields["feature_names"])),
    )
    vectors.check_format()
    links = link_matrix(arrays["edges"], node_count)
    beta = np.zeros((node_count, label_count))
    beta[arrays["weighted"]] = arrays["beta"]
    learned_prior = None
    if prior_class := LEARNED.get(fields["prior"]):
        learned_prior = prior_class(*(arrays[f"prior_{name}"] for name in prior_class._fields))
    if fields["prior"] == "uniform":
        support_prior = np.full(beta.shape, 1 / max(label_count, 1))
    else:
        support_prior = arrays["support_prior"]
    model = LabelingModel(
        engine=Engine(settings, arrays["label_kernel"]),
        support=Nodes(
            arrays["starts"], arrays["types"], links, vectors, tokens=(), dense=_part(Dense, "dense", arrays)
        ),
        support_prior=support_prior,
        beta=beta,
        learned_prior=learned_prior,
        transitions=arrays.get("transitions"),
        credits=arrays.get("credits"),
        scaling=_part(Standardization, "scaling", arrays),
        typer=_part(EntityTyper, "typer", arrays),
        calibration=_calibration_from(fields.get("calibration")),
        reads_vectors=fields.get("reads_vectors", False),
        **{name: fields[name] for name in _JSON_FIELDS},
    )
    # The compiled loops check no index, so whatever they rely on is checked here.
    parts_agree = _shapes_agree(model) and _vectors_agree(model) and _typer_agrees(model)
    if not (parts_agree and _is_valid_support(model.support, arrays["edges"], settings.structure)):
        raise ValueError("its arrays do not fit together")
    return model


def _shapes_agree(model: LabelingModel) -> bool:
    labels = len(model.labels)
    prior = model.learned_prior
    if isinstance(prior, CRF) and (
        prior.bias.shape != (labels,) or prior.transitions.shape != (labels, labels)
    ):
        return False
    return (
        labels > 0
        and len(model.engine.settings.window) % 2 == 1
        and model.support_prior.shape == model.beta.shape
        and model.engine.label_kernel.shape == (labels, labels)
        and (model.transitions is None or model.transitions.shape == (labels + 1, labels + 1))
        and (model.credits is None or model.credits.shape == (labels,))
    )


def _vectors_agree(model: LabelingModel) -> bool:
    dense = model.support.dense
    if dense is None or model.scaling is None:
        return dense is None and model.scaling is None
    return (
        len(model.engine.settings.vector_window) % 2 == 1
        and dense.matrix.dtype == np.float32
        and dense.matrix.shape[1:] == model.scaling.mean.shape == model.scaling.factor.shape
        and dense.rows.shape == model.support.types.shape
        and bool(((dense.rows >= 0) & (dense.rows < len(dense.matrix))).all())
    )


def _typer_agrees(model: LabelingModel) -> bool:
    if model.typer is None:
        return True
    tags = parse_tags(model.labels)
    vector_length = len(model.scaling.mean) if model.scaling else 0
    return tags is not None and model.typer.fits(len(model.feature_names), vector_length, len(tags.types))


def _is_valid_support(support: Nodes, edges: np.ndarray, structure: str) -> bool:
    starts = support.starts
    if not (starts[0] == 0 and starts[-1] == len(support) and (np.diff(starts) > 0).all()):
        return False
    if not ((support.types >= 0) & (support.types < support.vectors.shape[0])).all():
        return False
    if structure in ("sequence", "gappy"):
        return bool((np.diff(edges) == 1).all())
    return len(Graph.of(support.links).order) == len(support)
