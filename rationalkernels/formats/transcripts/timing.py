"""`with_times`: the words of a service's reply, with the times that it gives anywhere in it.

Services agree on little but the names of their fields. So every object that has a text and times is a *stamp*, the
stamps at one path in the reply make a transcript, and the finest of those is aligned with the words that were read.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.times import aligned
from rationalkernels.formats.transcripts.building import Choice, Parts, TimedWord, finite
from rationalkernels.formats.transcripts.segments import TEXTS

_TEXTS = (*TEXTS, "displaytext", "name")
_ALTERNATIVES = ("alternatives", "nbest")
_TICK = 1e-7
# Each field with its unit in seconds, or None for the dialect's own.
_STARTS = {"offsetinticks": _TICK, "offsetmilliseconds": 1e-3, "beginoffsetmillis": 1e-3} | dict.fromkeys(
    ["start", "starttime", "startoffset", "audiostart", "offset", "time"]
)
_ENDS = {"endoffsetmillis": 1e-3} | dict.fromkeys(
    ["end", "endtime", "endoffset", "audioend", "resultendtime", "resultendoffset"]
)
_DURATIONS = {"durationinticks": _TICK, "durationmilliseconds": 1e-3, "duration": None}

Path = tuple[str, ...]


class _Stamp(NamedTuple):
    text: str
    start: float | None
    """None if it starts where the one before it ends."""
    end: float


def with_times(segments: Sequence[Parts], replies: Sequence[Any], unit: float) -> Sequence[Parts]:
    """The same segments, of `TimedWord`s if the replies have times. `unit` is that of a bare number, in seconds."""
    words = []
    seconds = []
    end = 0.0
    for reply in replies:
        by_path: dict[Path, list[_Stamp]] = defaultdict(list)
        for path, stamp in _stamps(reply, (), unit):
            by_path[path].append(stamp)
        for stamp in max(by_path.values(), key=_fineness, default=[]):
            own = stamp.text.split()
            words += own
            seconds += [(min(end, stamp.end) if stamp.start is None else stamp.start, stamp.end)] * len(own)
            end = stamp.end
    if not words:
        return segments
    whole = _timed([Choice([segment], [0.0]) for segment in segments], words, np.array(seconds))
    return [choice.alternatives[0] for choice in whole]


def _fineness(stamps: list[_Stamp]) -> tuple[int, float]:
    return len(stamps), sum(stamp.start or 0 for stamp in stamps)


def _stamps(value: Any, path: Path, unit: float) -> Iterator[tuple[Path, _Stamp]]:
    """Of alternatives only the first is searched. Tokens are parts of words."""
    if isinstance(value, dict):
        if (text := _text(value)) and (stamp := _stamp(text, value, unit)):
            yield path, stamp
        for name, child in value.items():
            if isinstance(child, dict | list) and name not in ("tokens", "wordalternatives"):
                first = child[:1] if name in _ALTERNATIVES and isinstance(child, list) else child
                yield from _stamps(first, (*path, name), unit)
    elif isinstance(value, list) and path[-1:] == ("timestamps",) and list(map(type, value[:1])) == [str]:
        if stamp := _stamp(value[0], {"timestamp": value[1:]}, unit):  # Watson's.
            yield path, stamp
    elif isinstance(value, list):
        for member in value:
            yield from _stamps(member, path, unit)


def _text(record: dict[str, Any]) -> str | None:
    own = [record[name] for name in _TEXTS if isinstance(record.get(name), str)]
    listed = [
        record[name][0] for name in _ALTERNATIVES if isinstance(record.get(name), list) and record[name]
    ]
    return own[0] if own else _text(listed[0]) if listed and isinstance(listed[0], dict) else None


def _stamp(text: str, record: dict[str, Any], unit: float) -> _Stamp | None:
    if isinstance(pair := record.get("timestamp"), list):
        record = dict(zip(("start", "end"), pair, strict=False))
    elif isinstance(pair := record.get("offsets"), dict):  # whisper.cpp's.
        record = {"beginoffsetmillis": pair.get("from"), "endoffsetmillis": pair.get("to")}
    start, end, duration = (_field(record, names, unit) for names in (_STARTS, _ENDS, _DURATIONS))
    if end is None and start is not None:
        end = start + (duration or 0)
    return None if end is None else _Stamp(text, start, max(end, start or -math.inf))


def _field(record: dict[str, Any], names: dict[str, Any], unit: float) -> float | None:
    """The first of these fields, in seconds. Protocol buffers write `1.5s`, or seconds and nanos."""
    for name in filter(record.__contains__, names):
        value = record[name]
        if isinstance(value, dict) and value.keys() <= {"seconds", "nanos"}:
            return (finite(value.get("seconds")) or 0) + 1e-9 * (finite(value.get("nanos")) or 0)
        if (number := finite(value.removesuffix("s") if isinstance(value, str) else value)) is not None:
            return number * (names[name] or unit)
    return None


def _answer(parts: Parts) -> list[str]:
    """The words of the first alternatives."""
    return [
        word
        for part in parts
        for word in ([part] if isinstance(part, str) else _answer(part.alternatives[0]))
    ]


def _bare(words: Sequence[str]) -> list[str]:
    return ["".join(filter(str.isalnum, word.casefold())) or word for word in words]


def _timed(parts: Parts, stamped: Sequence[str], seconds: np.ndarray) -> list[Any]:
    """Each alternative is aligned with the first. Where that has no words, they take the gap."""
    words = _answer(parts)
    own = aligned(_bare(words), _bare(stamped), seconds)
    result: list[str | Choice] = []
    done = 0
    for part in parts:
        if isinstance(part, str):
            result.append(TimedWord.at(part, own[done].tolist()))
            done += 1
            continue
        first = _answer(part.alternatives[0])
        before = own[done - 1, 1] if done else seconds[0, 0]
        after = own[done, 0] if done < len(own) else seconds[-1, 1]
        stretch = own[done : done + len(first)] if first else np.sort([[before, after]])
        result.append(
            Choice([_timed(each, first or [""], stretch) for each in part.alternatives], part.costs)
        )
        done += len(first)
    return result
