"""One name for one thing."""

import ast
from collections import defaultdict
from pathlib import Path

import rationalkernels

PACKAGE = Path(rationalkernels.__file__).parent


def test_no_class_name_is_defined_twice():
    places = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(f"{path.relative_to(PACKAGE)}:{node.lineno}")
    assert "Corpus" in places
    assert {name: where for name, where in places.items() if len(where) > 1} == {}
