"""A cache of arrays on disk, which processes share by mapping it: `write` makes one, and `read` maps it.

The file is a checksum of all the rest, the header's length, a JSON header, and the arrays, each at a multiple of 64
bytes. The header has a `key`, which names what the arrays were made from.
"""

import json
import math
import mmap
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xxhash

from rationalkernels.support.files import PathLike, atomic_bytes

SIGNATURE = b"rationalkernels prepared arrays\n"
_CHECKED = len(SIGNATURE) + 16
_HEADER = _CHECKED + 8
_ALIGNMENT = 64

Arrays = dict[str, np.ndarray]


def named(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): part for name, part in arrays.items() if name.startswith(prefix)}


def digest(path: PathLike) -> str:
    """A checksum of a file's bytes."""
    checksum = xxhash.xxh3_128()
    with open(path, "rb", buffering=0) as file:
        while block := file.read(1 << 18):
            checksum.update(block)
    return checksum.hexdigest()


def may_replace(path: PathLike) -> bool:
    """Whether there is no file of this name, or one that begins as `write` begins it."""
    if not os.path.isfile(path):
        return not os.path.lexists(path)
    with open(path, "rb") as file:
        return SIGNATURE.startswith(file.read(len(SIGNATURE)))


def write(path: PathLike, key: str, content: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Write JSON values and arrays of numbers, atomically."""
    shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = json.dumps({"key": key, "content": content, "arrays": shapes}).encode()

    def pieces() -> Iterator[Any]:
        yield len(header).to_bytes(8, "little") + header
        place = _HEADER + len(header)
        for array in arrays.values():
            yield bytes(-place % _ALIGNMENT)
            yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            place += -place % _ALIGNMENT + array.nbytes

    checksum = xxhash.xxh3_128()
    for piece in pieces():
        checksum.update(piece)
    with atomic_bytes(path) as stream:
        stream.write(SIGNATURE + checksum.digest())
        stream.writelines(pieces())


def read(path: PathLike, key: str) -> tuple[Any, Arrays] | None:
    """What was written with this key, or None if the file is missing, unreadable, damaged or has another key.

    Compiled code takes a read-only array for another type, so the arrays are mapped copy-on-write.
    """
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as file:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        if data[: len(SIGNATURE)] != SIGNATURE:
            return None
        place = _HEADER + int.from_bytes(data[_CHECKED:_HEADER], "little")
        header = json.loads(bytes(data[_HEADER:place]))
        if header["key"] != key or xxhash.xxh3_128_digest(data[_CHECKED:]) != data[len(SIGNATURE) : _CHECKED]:
            return None
        arrays = {}
        for name, (kind, shape) in header["arrays"].items():
            place += -place % _ALIGNMENT
            arrays[name] = np.frombuffer(data, kind, math.prod(shape), place).reshape(shape)
            place += arrays[name].nbytes
        return header["content"], arrays
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        return None
