"""Programs keep working: each COMMIT.json here lists the names, parameters, commands and flags of a release."""

import json
import re
from pathlib import Path

import pytest
from packaging.version import Version

import rationalkernels as rk
from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}
each_release = pytest.mark.parametrize("release", RELEASES)


def by_position(parameters):
    before_star = parameters.partition("*")[0]
    return before_star.replace("=", "").split()


def accepts_every_call(present, released):
    """Whether parameters, as `surface.parameters_of` writes them, take every call that the released ones took."""
    old, new = set(released.split()) - {"*"}, set(present.split()) - {"*"}
    takes_any_keyword = any(name.startswith("**") for name in new)
    lost = {name for name in old - new if f"{name}=" not in new and not (takes_any_keyword and "=" in name)}
    required = {name for name in new - old if not name.endswith("=") and not name.startswith("*")}
    places = by_position(released)
    return not lost and not required and by_position(present)[: len(places)] == places


@pytest.mark.parametrize(
    ("present", "is_accepted"),
    [
        ("X y= * jobs=", True),
        ("X= y= z= jobs= seed=", True),
        ("X y= **options", True),
        ("X y * jobs=", False),
        ("X * y= jobs=", False),
        ("X z= y= * jobs=", False),
        ("X y= * jobs= seed", False),
        ("X y= * n_jobs=", False),
    ],
)
def test_a_signature_may_only_grow(present, is_accepted):
    assert accepts_every_call(present, "X y= * jobs=") == is_accepted


def test_each_archive_has_its_record():
    assert {path.stem for path in Path(__file__).parent.glob("*.zip")} == set(RELEASES) != set()


@each_release
def test_the_version_is_later_than_every_released_one(release):
    """Or else `pip install --upgrade` would keep the old code."""
    assert Version(rk.__version__) > Version(RELEASES[release]["version"])


def test_the_changelog_begins_with_this_version():
    changelog = (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
    assert re.search(r"^## (\S+)", changelog, re.MULTILINE)[1] == rk.__version__


@each_release
def test_every_released_name_takes_its_arguments(release):
    present = surface.names()
    released = RELEASES[release]["names"]
    assert sorted(set(released) - set(present)) == []
    changed = {
        name: (parameters, present[name])
        for name, parameters in released.items()
        if parameters is not None
        and (present[name] is None or not accepts_every_call(present[name], parameters))
    }
    assert changed == {}


@each_release
def test_every_released_command_takes_its_flags(release):
    present = surface.commands()
    for command, flags in RELEASES[release]["commands"].items():
        assert sorted(set(flags) - set(present[command])) == [], command
        for flag, choices in flags.items():
            assert (choices is None) == (present[command][flag] is None), (command, flag)
            if choices and present[command][flag]:
                assert set(choices.split()) <= set(present[command][flag].split()), (command, flag)
