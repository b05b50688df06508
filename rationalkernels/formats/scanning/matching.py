"""The compiled loops that tell words apart: `number_distinct` and `mark_equal`. Words are spans, as in `scanners`.

They take eight bytes at a time. Most words fit in those, and so need no loop, whose end is hard to predict.
"""

import numpy as np

from rationalkernels.formats.scanning.scanners import LENGTH_BITS, LONGEST_WORD
from rationalkernels.support.jit import hot, inline

_MASKS = np.array([*((1 << 8 * size) - 1 for size in range(8)), -1])
_MIXER = 0x2545F4914F6CDD1D


def eights_of(data: bytes) -> np.ndarray:
    """At each offset, the eight bytes that begin there, as one number."""
    data = data.ljust(9)  # With one number only, Numba would see another type of array.
    return np.ndarray(len(data) - 7, "<i8", data, 0, (1,))


@inline
def _piece(eights: np.ndarray, at: int, left: int) -> int:
    """The next eight bytes, or the `left` bytes that a word still has."""
    within = min(at, len(eights) - 1)
    return int(eights[np.uint64(within)]) >> 8 * (at - within) & int(_MASKS[np.uint64(min(left, 8))])


@inline
def _same_tail(eights: np.ndarray, begin: int, others: np.ndarray, other: int, length: int) -> bool:
    """Whether two words are the same after their first eight bytes."""
    for at in range(8, length, 8):
        if _piece(eights, begin + at, length - at) != _piece(others, other + at, length - at):
            return False
    return True


@hot
def number_distinct(
    eights: np.ndarray, word: np.ndarray, slots: np.ndarray, seen: np.ndarray, index: np.ndarray
) -> int:
    """Numbers the distinct words, so that `seen[index[k], 0]` spells `word[k]`, and returns how many there are.

    `seen[:, 1]` holds their first bytes, and `slots` is an open hash table of 1 + their numbers. The result is −1
    if `seen` fills up.
    """
    count = 0
    mask = len(slots) - 1
    for k in range(len(word)):
        begin = int(word[k]) >> LENGTH_BITS
        length = int(word[k]) & LONGEST_WORD
        head = _piece(eights, begin, length)
        code = (head ^ head >> 32) * _MIXER >> 32 & 0xFFFFFFFF
        for at in range(8, length, 8):
            piece = _piece(eights, begin + at, length - at)
            code = (piece ^ piece >> 32 ^ code) * _MIXER >> 32 & 0xFFFFFFFF
        slot = code & mask
        while slots[np.uint64(slot)]:
            number = np.uint64(slots[np.uint64(slot)] - 1)
            other = int(seen[number, 0])
            is_like = seen[number, 1] == head and other & LONGEST_WORD == length
            if is_like and _same_tail(eights, begin, eights, other >> LENGTH_BITS, length):
                break
            slot = (slot + 1) & mask
        if not slots[np.uint64(slot)]:
            if count == len(seen):
                return -1
            seen[count, 0] = word[k]
            seen[count, 1] = head
            count += 1
            slots[slot] = count
        index[k] = slots[np.uint64(slot)] - 1
    return count


@hot
def mark_equal(
    eights: np.ndarray, word: np.ndarray, wanted: np.ndarray, length: int, marks: np.ndarray
) -> None:
    """`wanted` are the eights of a word of this length."""
    head = _piece(wanted, 0, length)
    for k in range(len(word)):
        begin = int(word[k]) >> LENGTH_BITS
        marks[k] = (_piece(eights, begin, length) == head) & (word[k] & LONGEST_WORD == length)
        if length > 8 and marks[k]:
            marks[k] = _same_tail(eights, begin, wanted, 0, length)
