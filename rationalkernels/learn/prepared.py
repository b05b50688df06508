"""`PreparedFile`: a model's inverted indexes, kept in `MODEL.prepared` so that no process has to count them again.

The file is a cache, in the form of `support.mapped`. It also holds the model's own arrays, unpacked. Its key is a
checksum of the model file with the release, so one that is stale or damaged is not read, and is written again. Anybody
can compute a checksum, and compiled loops trust their indices, so those are checked too.
"""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from rationalkernels import __version__
from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.index import InvertedIndex, Inverter
from rationalkernels.kernels.state import is_built_in
from rationalkernels.support import container, mapped
from rationalkernels.support.errors import RationalKernelsError, size_text
from rationalkernels.support.files import PathLike
from rationalkernels.support.mapped import Arrays, named

log = logging.getLogger("rationalkernels")

Built = TypeVar("Built")
SUFFIX = ".prepared"
_LAYOUT = 2
_LEAST_COUNTS = 1_000_000
"""Fewer are counted in less time than Python takes to start."""


class PreparedFile:
    """The prepared file of the model at `path`, which is about to be read. `kind` is as for `container.opened`."""

    def __init__(self, path: PathLike, kind: str) -> None:
        self._model = os.path.realpath(path)
        self._kind = kind
        self._path = self._model + SUFFIX
        self._key = self._current_key()
        self._stored = mapped.read(self._path, self._key) if self._key else None

    def _current_key(self) -> str | None:
        with suppress(OSError):
            if os.path.isfile(self._model):
                return f"{__version__} {_LAYOUT} {mapped.digest(self._model)}"
        return None

    def model(self) -> tuple[dict[str, Any], Arrays] | None:
        """What `container.opened` would give, if the file has it."""
        return self._stored and (self._stored[0]["model"], named(self._stored[1], "model/"))

    def forget(self) -> None:
        """Treat the file as damaged."""
        self._stored = None

    def built(self, kernel: Kernel, build: Callable[[Inverter], Built], count: Inverter) -> Built:
        """The result of `build`, given the stored indexes, or else those of `count`, which are stored if large."""
        if self._stored:
            with suppress(ValueError, LookupError, TypeError):
                return build(_stored_inverter(*self._stored))
        calls: list[tuple[Kernel, InvertedIndex | None]] = []

        def invert(part: Kernel, columns: Corpus) -> InvertedIndex | None:
            calls.append((part, count(part, columns)))
            return calls[-1][1]

        result = build(invert)
        counts = sum(len(index.postings.value) for _, index in calls if index)
        if self._key and counts >= _LEAST_COUNTS and _is_ours(kernel) and self._write(calls):
            self._stored = mapped.read(self._path, self._key)
            if self._stored:  # These pages are shared with other processes.
                return build(_stored_inverter(*self._stored))
        return result

    def _write(self, calls: list[tuple[Kernel, InvertedIndex | None]]) -> bool:
        try:
            with container.opened(self._model, self._kind) as (content, own):
                arrays = {f"model/{name}": array for name, array in own.items()}
            if self._key is None or self._current_key() != self._key:  # Another model has taken its place.
                return False
            if not mapped.may_replace(self._path):
                raise RationalKernelsError(f"{self._path}: is some other file. Move it away.")
            indexes = []
            for number, (kernel, index) in enumerate(calls):
                symbols, own = index.to_state() if index else (None, {})
                indexes.append({"kernel": repr(kernel), "symbols": symbols})
                arrays |= {f"{number}/{name}": array for name, array in own.items()}
            mapped.write(self._path, self._key, {"model": content, "indexes": indexes}, arrays)
        except (OSError, RationalKernelsError) as error:
            log.info("the model's index is not kept, so each start will count it again. %s", error)
            return False
        size = size_text(sum(array.nbytes for array in arrays.values()))
        log.info("wrote %s (%s), with which the model starts faster. It may be deleted", self._path, size)
        return True


def _is_ours(kernel: Kernel) -> bool:
    """The code of a user's operation can change, and no key would show it."""
    return is_built_in(kernel) and all(map(_is_ours, kernel.operands.values()))


def _stored_inverter(content: dict[str, Any], arrays: Arrays) -> Inverter:
    """Gives the stored answers in turn. A question that differs from the stored one raises ValueError."""
    answers = list(enumerate(content["indexes"]))

    def invert(kernel: Kernel, columns: Corpus) -> InvertedIndex | None:
        number, stored = answers.pop(0)
        if stored["kernel"] != repr(kernel):
            raise ValueError("the index is of another kernel")
        if stored["symbols"] is None:
            return None
        return InvertedIndex.from_state(kernel, len(columns), stored["symbols"], named(arrays, f"{number}/"))

    return invert
