"""What `read` takes, as a list of `Source`: `sources_of` sorts out paths, bytes, open files and parsed JSON."""

import codecs
import json
import os
from collections.abc import Iterable, Mapping
from typing import IO, Any, NamedTuple

from rationalkernels.formats.detection import detect_folder
from rationalkernels.formats.options import Options
from rationalkernels.support.errors import InputError
from rationalkernels.support.source import expand, name_of, read_bytes, read_stream, unpacked

_UNNAMED = "input"


class Source(NamedTuple):
    """One file, on disk or in memory, or a folder that is read whole."""

    path: str
    """For data in memory, only a name."""
    data: bytes | None = None
    """The contents, if they are in memory."""
    folder_format: str = ""
    within: str | None = None
    """The folder that it was found under, if it was not named itself."""
    label: str | None = None
    """The class of all its items, if it stands for one."""
    stream: IO[bytes] | None = None
    """The file at `path`, already open. Even if that is a pipe, this can be read again."""
    gap: tuple[int, int] = (0, 0)
    """If it is a part of a larger file: after which number some lines or items are left out, and how many."""

    def contents(self, limit: int) -> bytes:
        """The bytes, after gzip."""
        if self.folder_format:
            return b""
        if self.stream:
            self.stream.seek(0)
            return unpacked(read_stream(self.stream, name_of(self.path), limit), name_of(self.path), limit)
        return (
            read_bytes(self.path, limit)
            if self.data is None
            else unpacked(self.data, name_of(self.path), limit)
        )


def is_source(value: Any) -> bool:
    """Whether this is a file in some form. A string is not, since it may be a text."""
    return isinstance(value, os.PathLike | bytes | bytearray | memoryview) or _is_open(value)


def _is_open(value: Any) -> bool:
    return hasattr(value, "read") and hasattr(value, "close")


def sources_of(given: Any, options: Options) -> list[Source]:
    """The sources that the first argument of `read` stands for. A list that holds no file is parsed JSON."""
    is_one = isinstance(given, str | Source | Mapping) or is_source(given) or not isinstance(given, Iterable)
    listed = [given] if is_one else list(given)
    if not listed:
        raise InputError("No file is given. Name at least one.")
    if not is_one and all(isinstance(each, Mapping | list) for each in listed):
        return [_from_json(listed, options)]
    sources = [source for each in listed for source in _sources_in(each, options)]
    if sum(source.path == _UNNAMED for source in sources) > 1:
        return [
            source._replace(path=f"{_UNNAMED}{number}") if source.path == _UNNAMED else source
            for number, source in enumerate(sources, 1)
        ]
    return sources


def _sources_in(given: Any, options: Options) -> list[Source]:
    if isinstance(given, Source):
        return [given]
    if isinstance(given, str | os.PathLike):
        folder = os.fspath(given) if os.path.isdir(given) else None
        if folder and not options.documents and (kind := detect_folder(folder, options.format)):
            return [Source(os.path.normpath(folder), folder_format=kind.name)]
        return [Source(path, within=folder) for path in expand(given)]
    if isinstance(given, bytes | bytearray | memoryview):
        return [Source(_UNNAMED, bytes(given))]
    if isinstance(given, Mapping):
        return [_from_json(given, options)]
    if not _is_open(given):
        raise InputError(
            f"Expected the path of a file, its bytes, an open file or parsed JSON, not {type(given).__name__}."
        )
    name = getattr(given, "name", None)
    name = os.fspath(name) if name and isinstance(name, str | os.PathLike) else _UNNAMED
    data = read_stream(given, name_of(name), options.limits.bytes)
    return [_from_text(name, data, options) if isinstance(data, str) else Source(name, data)]


def _from_json(value: Any, options: Options) -> Source:
    def plain(other: Any) -> Any:
        if isinstance(other, Mapping):
            return dict(other)
        if hasattr(other, "tolist"):
            return other.tolist()
        raise TypeError(f"it holds a {type(other).__name__}")

    try:
        text = json.dumps(value, ensure_ascii=False, default=plain)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"Expected parsed JSON, but {error}. Give only what json.loads gives.") from None
    return _from_text(_UNNAMED, text, options)


def _from_text(name: str, text: str, options: Options) -> Source:
    """The text is decoded already, so a byte-order mark overrules any `encoding`."""
    mark = codecs.BOM_UTF8 if options.encoding and text else b""
    return Source(name, mark + text.encode(errors="surrogatepass"))
