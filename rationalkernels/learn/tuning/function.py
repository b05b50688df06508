"""`tune`: the search as a function of an estimator, and `Tuned`, which it returns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rationalkernels.kernels.base import Kernel
from rationalkernels.learn.estimator import SupportVectorMachine
from rationalkernels.learn.training import TrainingSettings
from rationalkernels.learn.tuning.proposals import require_optuna
from rationalkernels.learn.tuning.search import Search, SearchLimits, Trial
from rationalkernels.support.errors import RationalKernelsError, warn


class Tuned(NamedTuple):
    """What `tune` found.

    Attributes
    ----------
    kernel : Kernel
        The best kernel.
    C : float
        Its C.
    figures : dict
        Its held-out figures, by the names of `cv_results_`.
    model : RationalSVC or RationalSVR
        A copy of the estimator with these settings. It is not yet fitted.
    trials : list of dict
        The `trial` number, the `kernel`, `C` and the figures of each finished trial. The first is the start.
    """

    kernel: Kernel
    C: float
    figures: dict[str, float]
    model: Any
    trials: list[dict[str, Any]]


def changed_settings(given: TrainingSettings, best: TrainingSettings) -> dict[str, Any]:
    """The kernel and C, and the other settings that a default kernel brought with it."""
    return {
        name: value
        for name, value in best._asdict().items()
        if name in ("kernel", "C") or value != getattr(given, name)
    }


def as_row(trial: Trial) -> dict[str, Any]:
    """A trial as a row of a table."""
    settings = trial.settings
    return {
        "trial": trial.number,
        "kernel": repr(settings.kernel),
        "C": settings.C,
        **trial.judgement.figures,
    }


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def tune(
    estimator: SupportVectorMachine,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    groups: Any = None,
    dev: Any = None,
    time: float | str | None = None,
    trials: int | None = None,
    fix: str | Sequence[str] = (),
    only: str | Sequence[str] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
    seed: int = 0,
) -> Tuned:
    """Search the numbers of an estimator's kernel, the weights of its sums, and C, on held-out items.

    The result is never worse on those items than the estimator as it was given. Ctrl-C ends the search, and
    returns the best so far with a warning. This needs Optuna.

    Parameters
    ----------
    estimator : RationalSVC or RationalSVR
        Where the search starts. It is not changed. If its C is a list, each trial picks from that list.
    X, y, sample_weight, groups, dev
        As for its `fit`. Without `dev`, trials are judged on its `cv` folds.
    time : float or str, optional
        The limit, in seconds or as "90s", "10m" or "2h". The start is finished however long it takes.
    trials : int, optional
        The most trials, the start included. With neither limit, the search ends after 5 minutes or 200 trials.
    fix : str or list of str, optional
        The numbers that stay as they are. A number has the name of its parameter, or is a "weight" or "C". Where
        several share a name, "power" means all of them, and "power.2" the second from the left.
    only : str or list of str, optional
        Fixes all numbers but these and those of `ranges`.
    ranges : dict, optional
        From a name to the lowest and the highest value. By default a range lies around the number's start.
    seed : int, default=0
        With `trials` and no `time`, the same seed gives the same result.

    Returns
    -------
    Tuned
        The best `kernel`, its `C` and its held-out `figures`; an unfitted `model` with them; and all `trials`.

    Raises
    ------
    RationalKernelsError
        If Optuna is missing, an argument is invalid, or the estimator cannot be trained as it is given.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> texts = ["dog bites man", "man bites dog", "dog sees man", "man sees dog"] * 5
    >>> best = rk.tune(rk.RationalSVC("ngram(n=1)"), texts, ["dog", "man"] * 10, ranges={"n": (1, 2)}, fix="C")
    >>> best.kernel, best.figures["error"]
    (ngram(n=2), 0.0)
    >>> best.model.fit(texts, ["dog", "man"] * 10).predict(["dog bites"]).tolist()
    ['dog']
    """
    if not isinstance(estimator, SupportVectorMachine):
        raise RationalKernelsError(
            f"{estimator!r:.80} cannot be tuned. Give a RationalSVC or a RationalSVR, as in RationalSVC(kernel)."
        )
    require_optuna()
    budget = SearchLimits.of(time, trials, seed)
    given = estimator.settings
    examples, held = estimator.examples(X, y, sample_weight, groups, dev)
    search = Search(examples, held, given, _names(fix), _names(only), ranges)
    try:
        for _ in search.run(budget):
            pass
    except KeyboardInterrupt:
        if not search.trials:
            raise
        warn(f"the search was interrupted, so this is the best of its first {len(search.trials):,} trials.")
    best = search.best
    changes = changed_settings(given, best.settings)
    model = type(estimator)(**estimator.get_params(deep=False) | changes)
    return Tuned(
        changes["kernel"], changes["C"], best.judgement.figures, model, list(map(as_row, search.trials))
    )
