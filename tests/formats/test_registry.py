"""What a format can declare, tried with toy formats."""

import inspect
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import rationalkernels as rk
from rationalkernels.formats import registry
from rationalkernels.formats.format import Format, refused
from rationalkernels.formats.options import DECLARATIONS, Options
from rationalkernels.formats.summary import summary
from rationalkernels.support.errors import InputError


@pytest.fixture
def register(monkeypatch, request):
    """Puts formats at the end of the registry."""

    def add(*formats):
        monkeypatch.setitem(sys.modules, request.node.name, SimpleNamespace(FORMATS=formats))
        entries = [registry.Entry(each.name, request.node.name) for each in formats]
        monkeypatch.setattr(registry, "ENTRIES", registry.ENTRIES + entries)

    return add


def toy(name, **fields):
    """A format that reads any file as its own name."""
    return Format(name=name, title=name, read=lambda _: rk.corpus([name]), **fields)


def test_each_entry_has_its_format_and_declares_real_options():
    formats = list(registry.all_formats())
    assert len({each.name for each in formats}) == len(registry.ENTRIES)
    assert {option for each in formats for option in each.options} <= set(DECLARATIONS)


def test_read_takes_the_declared_options():
    assert list(inspect.signature(rk.read).parameters)[1:] == list(DECLARATIONS)


def test_stronger_evidence_wins_and_then_the_earlier_entry(register, saved):
    register(
        toy("ending", endings=(".toy",)),
        toy("first", content=lambda document: "b" in document.text),
        toy("second", content=lambda document: "b" in document.text),
        toy("signature", signature=lambda document: document.data.startswith(b"c")),
    )
    for text, winner in (("a", "ending"), ("a b", "first"), ("c b", "signature")):
        assert rk.read(saved(text, "x.toy"))[0].best_path() == [winner]


def test_a_binary_file_is_refused_by_name(register, saved):
    register(
        refused(name="png", title="a picture", cure="Run OCR.", signature=lambda d: d.data[1:4] == b"PNG")
    )
    with pytest.raises(InputError, match=r"input: is a picture\. Run OCR\."):
        rk.read(saved(b"\x89PNG\0\0\xff\x81"))
    assert "fastq" not in registry.format_names()


def test_a_folder_can_be_one_input(register, saved):
    register(toy("whole", folder=lambda path: os.path.exists(os.path.join(path, "scores"))))
    folder = saved("a", "run/words").parent
    saved("b", "run/scores")
    assert [item.best_path() for item in rk.read(folder)] == [["whole"]]
    assert len(rk.read(folder, format="text")) == 2


def test_notes_reach_the_summary(register, saved):
    def read(document):
        document.notes["voice"] = document.text
        return rk.corpus(["a"], keys=[document.stem])

    register(Format(name="noted", title="noted", read=read, endings=(".toy",)))
    paths = [saved(voice, f"{number}.toy") for number, voice in enumerate(["low", "high", "low"])]
    assert summary(paths, Options())[0]["voice"] == "low; high"


def test_reading_a_far_imports_no_other_format(tmp_path):
    rk.write(["a b"], tmp_path / "x.far")
    code = "import sys, rationalkernels as rk; rk.read(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, tmp_path / "x.far"], text=True).split()
    formats = {f"rationalkernels.formats{entry.module}" for entry in registry.ENTRIES}
    assert formats & set(modules) == {"rationalkernels.formats.lattices.far"}
