import gzip
import lzma

import pytest

from rationalkernels.support.errors import InputError, LimitError
from rationalkernels.support.source import expand, read_bytes
from rationalkernels.support.text import decode


def test_joined_gzip_files_are_read_whole(tmp_path):
    (tmp_path / "x").write_bytes(gzip.compress(b"a") + gzip.compress(b"b"))
    assert read_bytes(tmp_path / "x") == b"ab"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "no such file"),
        (b"", "is empty"),
        (gzip.compress(b""), "is empty"),
        (gzip.compress(b"abc" * 99)[:-3], "cut short"),
        (lzma.compress(b"a"), "xz"),
        (b"PK\3\4...", "spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read(tmp_path, data, message):
    if data is not None:
        (tmp_path / "x").write_bytes(data)
    with pytest.raises(InputError, match=f"x: .*{message}"):
        decode(read_bytes(tmp_path / "x"), "x")


def test_the_limit_is_on_the_unpacked_size(tmp_path):
    (tmp_path / "x").write_bytes(gzip.compress(bytes(10_000)))
    assert len(read_bytes(tmp_path / "x", 10_000)) == 10_000
    with pytest.raises(LimitError, match="--limit bytes"):
        read_bytes(tmp_path / "x", 9_999)


def test_expand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d" / "e").mkdir(parents=True)
    for name in ("d/lat.10", "d/lat.2", "d/e/f", "d/.hidden", "d/README.md", "a[1]"):
        (tmp_path / name).touch()
    assert expand("d") == ["d/e/f", "d/lat.2", "d/lat.10"]
    assert expand(["a[1]", "d/lat.*", "-"]) == ["a[1]", "d/lat.2", "d/lat.10", "-"]
    with pytest.raises(InputError, match="no file matches"):
        expand("*.far")
