"""Loading a grammar changes nothing outside it, and nothing outside changes what the grammar means."""

import ast
import importlib
import sys
import threading
import types
import zipfile

import pynini
import pytest

import rationalkernels as rk
from rationalkernels import grammar
from rationalkernels.grammar.loading.script import builtins
from rationalkernels.support.errors import GrammarError
from tests.grammar.helpers import counted, one_liner, written

RULES = """
import pynini
from pynini.lib import pynutil

x, y = (pynini.accep(letter, arc_type="log") for letter in "xy")
skip = pynutil.delete(x | y).star
COUNTER = pynini.cdrewrite(pynini.cross(x, y), "", "", (x | y).star) @ (skip + (x | y) + skip)
"""
LAYOUTS = {
    "module": {"own_rules.py": RULES},
    "package": {"own_rules/__init__.py": "from .inner import COUNTER", "own_rules/inner.py": RULES},
    "facade": {"own_rules.py": "from own_inner import COUNTER", "own_inner.py": RULES},
}


@pytest.fixture
def library(tmp_path, monkeypatch):
    """A folder on the program's path. Its modules begin with `own_`, and are forgotten after the test."""
    folder = tmp_path / "library"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    yield folder
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def write_all(folder, files):
    for name, source in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(source)
    importlib.invalidate_caches()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_sibling", [True, False])
@pytest.mark.parametrize("imported_first", [True, False])
def test_imported_rules_are_exact_whatever_came_first(tmp_path, library, layout, is_sibling, imported_first):
    write_all(library, LAYOUTS[layout])
    if imported_first:
        importlib.import_module("own_rules")
    source = "from own_rules import COUNTER\ndef counter(): return COUNTER"
    kernel = rk.load_grammar(written((library if is_sibling else tmp_path) / "g.py", source))
    assert counted(kernel, "xyx") == pytest.approx({("y",): 3})


@pytest.mark.parametrize(
    "statement",
    [
        "from own_space.inner import COUNTER",
        "from own_space import inner; COUNTER = inner.COUNTER",
        "import own_space.inner; COUNTER = own_space.inner.COUNTER",
        "import importlib; COUNTER = importlib.import_module('own_space.inner').COUNTER",
    ],
)
def test_a_function_may_import_from_a_folder_beside_it(tmp_path, statement):
    write_all(tmp_path, {"own_space/inner.py": RULES})
    kernel = rk.load_grammar(written(tmp_path / "g.py", f"def counter():\n {statement}\n return COUNTER"))
    assert counted(kernel, "xyx") == pytest.approx({("y",): 3})


def test_a_library_that_a_grammar_imports_first_keeps_pyninis_functions(tmp_path, library):
    write_all(library, {"own_tools.py": "from pynini import cross, minimize"})
    rk.load_grammar(written(tmp_path / "g.py", "import own_tools\ndef counter(sigma): return sigma.any"))
    tools = importlib.import_module("own_tools")
    assert (tools.cross, tools.minimize) == (pynini.cross, pynini.minimize)


def test_another_thread_sees_no_change_while_a_grammar_runs(tmp_path, monkeypatch):
    meeting = types.ModuleType("meeting")
    meeting.barrier = threading.Barrier(2, timeout=60)
    monkeypatch.setitem(sys.modules, "meeting", meeting)
    source = (
        "from meeting import barrier\ndef counter(sigma): barrier.wait(); barrier.wait(); return sigma.any"
    )
    loader = threading.Thread(target=rk.load_grammar, args=[written(tmp_path / "g.py", source)])
    before = dict(vars(pynini)), list(sys.path)
    loader.start()
    meeting.barrier.wait()
    try:
        assert pynini.accep("card").string() == "card"
        assert (vars(pynini), sys.path) == before
    finally:
        meeting.barrier.wait()
        loader.join()
    assert not [name for name in sys.modules if name.startswith("rationalkernels_grammar")]


@pytest.mark.parametrize(
    "statement",
    [
        "fst -= 'um'",
        "fst = 'um' @ fst",
        "parts = [fst]; parts[0] |= 'um'",
        "import types; box = types.SimpleNamespace(fst=fst); box.fst += 'um'",
        "fst.concat('um')",
        "anywhere(sigma, 'um')",
        "eval(' fst - \"um\"')",
        "exec('fst @= \"um\"', {'fst': fst})",
        "fst.union(fst, 'um')",
        "pynini.Fst.concat(fst, 'um')",
        "getattr(fst, 'union')('um')",
        "pynini.difference(fst, 'um')",
        "pynini.compose(fst, fst2='um')",
        "pynini.accep('um', arc_type='log64')",
        "pynutil.delete('um')",
        "import functools, operator; functools.reduce(operator.sub, [fst, 'um'])",
    ],
)
def test_a_string_beside_sigma_is_refused_by_every_route(tmp_path, statement):
    source = f"def counter(sigma):\n fst = sigma.any\n {statement}\n return sigma.any"
    with pytest.raises(GrammarError, match="line 4: 'um' is a Python string"):
        rk.load_grammar(written(tmp_path / "g.py", source))


WITH_A_SMALL_TERM = "(weighted(sigma(), 1e-9) | sigma('a')).ques + sigma('a', 'b')"
"""It has two paths for "a b", of the weights 1 and 10⁻⁹."""


@pytest.mark.parametrize("method", ["optimize", "rmepsilon"])
def test_pyninis_own_methods_lose_the_small_term(tmp_path, method):
    kernel = one_liner(tmp_path, f"object.__getattribute__({WITH_A_SMALL_TERM}, {method!r})()")
    assert counted(kernel, "ab") == pytest.approx({("a", "b"): 1}, rel=1e-12)


@pytest.mark.parametrize("method", ["optimize", "minimize", "rmepsilon"])
@pytest.mark.parametrize(
    "call",
    [
        "({fst}).{method}()",
        "pynini.{method}({fst})",
        "pynini.Fst.{method}({fst})",
        "getattr({fst}, '{method}')()",
    ],
)
def test_a_method_is_exact_however_it_is_reached(tmp_path, call, method):
    kernel = one_liner(tmp_path, call.format(fst=WITH_A_SMALL_TERM, method=method))
    assert counted(kernel, "ab") == pytest.approx({("a", "b"): 1 + 1e-9}, rel=1e-12)
    kernel = one_liner(tmp_path, call.format(fst="weighted(sigma.any, 1.7).star", method=method))
    assert counted(kernel, "ab") == pytest.approx({("a", "b"): 1.7**2}, rel=1e-12)


def test_ordinary_python_keeps_its_meaning(tmp_path):
    source = """
        from __future__ import annotations
        import dataclasses, importlib.resources, os.path, pickle
        import numpy.linalg, pynini
        from importlib import metadata

        @dataclasses.dataclass
        class Word:
            text: str | bytes

        def counter(sigma):
            from pynini.lib import utf8
            keys, words = iter([0, 1]), ["c", "x"]
            same = words
            words[next(keys)] += "a"
            words[1:] += ["y"]
            words += ["z"]
            assert same == ["ca", "x", "y", "z"] and {1}.union({2}) - {1} == {2}
            with pynini.default_token_type("utf8"):
                assert pynini.accep("é").num_states() == 2
            assert pynini.accep("é", token_type="byte").num_states() == 3
            return sigma(pickle.loads(pickle.dumps(Word(words[0] + "rd"))).text) + ""
    """
    path = tmp_path / "g.py"
    path.write_text(written(path, source).read_text("utf-8").partition("\n")[2], "utf-8")
    assert counted(rk.load_grammar(path), ["card"]) == {("card",): 1}


def test_a_value_that_the_program_set_is_seen_or_warned_of(library):
    write_all(library, {"own_words.py": "WORD = 'a'", "own_rules.py": "import pynini\nWORD = 'a'"})
    source = "from {} import WORD\ndef counter(sigma): return sigma(WORD)"
    importlib.import_module("own_words").WORD = "b"
    importlib.import_module("own_rules").WORD = "b"
    kernel = rk.load_grammar(written(library / "g.py", source.format("own_words")))
    assert counted(kernel, "b") == {("b",): 1}
    with pytest.warns(rk.RationalKernelsWarning, match="own copy of own_rules.*'WORD'"):
        rk.load_grammar(written(library / "g.py", source.format("own_rules")))


def test_rules_without_a_source_file_get_a_warning(tmp_path, library, monkeypatch):
    with zipfile.ZipFile(library / "rules.zip", "w") as archive:
        archive.writestr("own_rules.py", RULES)
    monkeypatch.syspath_prepend(library / "rules.zip")
    with pytest.warns(rk.RationalKernelsWarning, match="own_rules uses pynini, but has no source file"):
        rk.load_grammar(written(tmp_path / "g.py", "import own_rules\ndef counter(sigma): return sigma.any"))


@pytest.mark.parametrize("name", builtins())
def test_a_built_in_grammar_imports_only_the_public_kit(name):
    for node in ast.walk(ast.parse(builtins()[name].read_bytes())):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("rationalkernels") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("rationalkernels"):
            assert node.module == "rationalkernels.grammar"
            assert {alias.name for alias in node.names} <= set(grammar.__all__)
