"""`require`, with which a grammar or a word rewrite checks its parameters."""

from rationalkernels.support.errors import GrammarError


def require(condition: object, message: str) -> None:
    """Refuse a grammar's parameter unless a condition holds.

    Parameters
    ----------
    condition : object
        What must be true.
    message : str
        What the user is told. It should give the value and the allowed range.

    Raises
    ------
    GrammarError
        If `condition` is false.

    Examples
    --------
    >>> n = 0
    >>> require(n >= 1, f"n must be 1 or more, not {n}.")
    Traceback (most recent call last):
    rationalkernels.support.errors.GrammarError: n must be 1 or more, not 0.
    """
    if not condition:
        raise GrammarError(message)
