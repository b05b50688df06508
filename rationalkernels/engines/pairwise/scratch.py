"""`reserved` keeps the working memory of the pairs that threads compute at one time within a limit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rationalkernels.support.errors import LimitError, size_text
from rationalkernels.support.memory import free_memory
from rationalkernels.support.threads import raise_if_stopped

SMALL = 4_000_000
"""Fewer bytes than this are not counted."""
_changed = threading.Condition()
_reservations: list[int] = []


def room(limit: int | None) -> int:
    """Return the bytes that all threads together may reserve: `limit`, or else most of what is free."""
    return limit or int(0.8 * free_memory()) + sum(_reservations)


@contextmanager
def reserved(size: int, limit: int | None) -> Iterator[None]:
    """Wait until `size` more bytes fit within `room(limit)`, and hold them in a `with` block.

    Raises `LimitError` if they do not fit even alone.
    """
    if size < SMALL:
        yield
        return
    allowed = room(limit)
    if size > allowed:
        cure = "Raise --memory, or use" if limit else "Use"
        raise LimitError(
            f"one pair of its items needs {size_text(size)} of working memory, and {size_text(allowed)} is left for "
            f"that. {cure} shorter items or --prune."
        )
    with _changed:
        while sum(_reservations) + size > allowed:
            _changed.wait(0.1)
            raise_if_stopped()
        _reservations.append(size)
    try:
        yield
    finally:
        with _changed:
            _reservations.remove(size)
            _changed.notify_all()
