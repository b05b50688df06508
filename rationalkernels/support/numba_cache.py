"""Numba's disk cache, made quick to load and safe against damage: `cached_njit` and `announce_compiling`.

A damaged entry is compiled and written again. A cache that cannot be written is done without.

This module reaches into Numba's internals, which any release may change. Each use is guarded, and what
remains when it fails is Numba's public `cache=True`. A Numba that is not listed as tested does all the loading itself.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from rationalkernels.support import machine_code

log = logging.getLogger("rationalkernels")

_COMPILING = "compiling the inner loops for this machine; later runs reuse them"
NOT_CACHED = (
    "compiled code could not be cached, so the next run will compile it again. "
    "Set NUMBA_CACHE_DIR to a writable folder with free space."
)


def cached_njit(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Return `numba.njit(**options)(function)`, cached on disk where that is possible."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # Numba found no writable folder, or no source file.
        _say_once(NOT_CACHED)
        return numba.njit(**options)(function)
    needs_runtime = options.get("_nrt", True)
    with suppress(AttributeError):  # Also under NUMBA_DISABLE_JIT, which leaves the function as it is.
        plain = dispatcher._cache
        dispatcher._cache = _TolerantCache(plain, needs_runtime)
        if _CheckedFiles.can_wrap(plain._cache_file):
            plain._cache_file = _CheckedFiles(plain._cache_file, function.__qualname__)
    return dispatcher


def announce_compiling() -> None:
    """Arrange for one notice that says why a first run is slow. Loading from the cache gives none."""
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, _: object) -> None:
                _say_once(_COMPILING)

            def on_end(self, _: object) -> None:
                pass

        event.register("numba:compile", Listener())


@cache
def _say_once(message: str) -> None:
    log.info(message)


class _TolerantCache:
    """Wraps the cache of one function, so that no failure to load or save stops the program.

    Unpickling a damaged file can raise any exception, so all are caught.
    """

    def __init__(self, plain: Any, needs_runtime: bool) -> None:
        self._plain = plain
        self._needs_runtime = needs_runtime

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the compiled code for a signature, or None, which makes Numba compile it."""
        if machine_code.is_tested():
            with suppress(Exception):
                return self._load_quickly(*arguments, **keywords)
        with suppress(Exception):
            return self._plain.load_overload(*arguments, **keywords)
        return None

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Load without importing Numba's compiler, which takes a third of a short command's time.

        Finished code on plain arrays needs only Numba's runtime, and without reference counts not even that.
        """
        if self._needs_runtime:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
        return self._plain._load_overload(signature, context)

    def saved(self, signature: Any, context: Any) -> Any:
        """Return what is saved for a signature, in the form in which Numba pickles it, or None."""
        return self._plain._cache_file.load(self._plain._index_key(signature, context.codegen()))

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Save compiled code. Numba reads the index to add to it, so a damaged index is emptied first."""
        with suppress(Exception):
            self._plain.save_overload(*arguments, **keywords)
            return
        try:
            self._plain.flush()
            self._plain.save_overload(*arguments, **keywords)
        except Exception:
            _say_once(NOT_CACHED)


class _CheckedFiles:
    """Wraps the cache files of one function, so that only the machine code that was saved is ever run.

    Numba would run an entry that is damaged but still unpickles. It also writes the index before the data, so
    after a failed write the index can point to other code. So each entry holds a checksum and its own key.
    The keys differ from Numba's, whose own reader therefore ignores these entries.
    """

    def __init__(self, plain: Any, name: str) -> None:
        self._plain = plain
        self._tag = ("checked", name)
        self._dump = plain._dump

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    @classmethod
    def can_wrap(cls, plain: Any) -> bool:
        """Return whether Numba's `save` and `load` take as many arguments as the ones here."""
        return all(
            getattr(plain, name).__code__.co_argcount == getattr(cls, name).__code__.co_argcount
            for name in ("save", "load")
        )

    def save(self, key: Any, code: Any) -> None:
        pickled = self._dump((self._tag, key, code))
        self._plain.save((self._tag, key), (zlib.crc32(pickled), pickled))

    def load(self, key: Any) -> Any:
        entry = self._plain.load((self._tag, key))
        if entry is None:
            return None
        checksum, pickled = entry
        if zlib.crc32(pickled) != checksum:
            return None
        *identity, code = pickle.loads(pickled)
        return code if identity == [self._tag, key] else None
