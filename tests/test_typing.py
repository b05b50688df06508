"""What a type checker, and so an editor, sees through `import rationalkernels as rk`."""

import re

import pytest

import rationalkernels as rk
from tests.conftest import ROOT


def test_mypy_sees_each_signature_and_finds_mistakes(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    mistakes = ["rk.ngarm", "rk.ngram(n='2')", "rk.read('a', prune='6')", "rk.gappy().damped(power='x')"]
    lines = ["import rationalkernels as rk", *mistakes, *(f"reveal_type(rk.{name})" for name in rk.__all__)]
    script = tmp_path / "user.py"
    script.write_text("\n".join(lines))
    report, _, _ = mypy.run([str(script)])
    assert {int(line) for line in re.findall(r"user.py:(\d+): error", report)} == {2, 3, 4, 5}
    types = re.findall(r'Revealed type is "(.*)"', report)
    assert len(types) == len(rk.__all__)
    assert all(each.startswith(("def (", "Overload(", "type[")) for each in types), types
