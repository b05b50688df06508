"""Every public name is documented in the form that scikit-learn's users read, and the docstrings' examples run."""

import doctest
import inspect
import pkgutil
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import rationalkernels as rk
from rationalkernels import grammar, labeling, learn
from tests.conftest import ROOT
from tests.test_docs import FLAGS

PACKAGE = Path(rk.__file__).parent
PUBLIC = {
    f"{home.__name__}.{name}": getattr(home, name)
    for home in (rk, grammar, learn, labeling)
    for name in home.__all__
    if inspect.isfunction(getattr(home, name)) or inspect.isclass(getattr(home, name))
}
MODULES_WITH_EXAMPLES = [
    module.name
    for module in pkgutil.walk_packages([str(PACKAGE)], "rationalkernels.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text()
]


def has_section(text, title):
    return re.search(rf"^{title}\n-+$", text, re.MULTILINE)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_arguments_its_result_and_an_example(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    assert has_section(text, "Examples")
    if inspect.isfunction(thing) or hasattr(thing, "fit"):
        for parameter in inspect.signature(thing).parameters:
            assert re.search(rf"^([\w*]+, )*\**{parameter}\b", text, re.MULTILINE), parameter
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation not in (None, "None"):
        assert has_section(text, "Returns")


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_in_a_module_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    if not shutil.which("dot") and re.search(r">>>.*\bdraw\(", inspect.getsource(module)):
        pytest.skip("dot is not installed")
    assert not doctest.testmod(module, optionflags=FLAGS, extraglobs={"rk": rk}).failed
