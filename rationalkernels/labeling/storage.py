"""`load` returns the labeler in a model file, and `load_with_reading` also how its training file was read."""

from rationalkernels.labeling.estimators import HMPerceptron, MarginalizedPerceptron
from rationalkernels.labeling.model_file import SavedLabeler, read_labeler
from rationalkernels.support.files import PathLike

_LABELERS = {kind.NAME_IN_FILES: kind for kind in (MarginalizedPerceptron, HMPerceptron)}


def load_with_reading(path: PathLike) -> SavedLabeler:
    """The labeler in a model file, and the options with which `rk label` read its training file."""
    return read_labeler(path, _LABELERS)


def load(path: PathLike) -> MarginalizedPerceptron | HMPerceptron:
    """Load a labeler. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        A file that a labeler's `save` or `rk label train` wrote.

    Returns
    -------
    MarginalizedPerceptron or HMPerceptron
        Fitted, but without `dual_coef_`.

    Raises
    ------
    RationalKernelsError
        If the file is missing or damaged, is not a labeler, or comes from a later release.

    Examples
    --------
    >>> import tempfile
    >>> from rationalkernels.labeling import MarginalizedPerceptron, load
    >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tagger.save(f"{folder}/tagger.rkm")
    ...     load(f"{folder}/tagger.rkm").predict([["cats", "bark"]])
    [['N', 'V']]
    """
    return load_with_reading(path).labeler
