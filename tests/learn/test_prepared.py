"""The prepared file beside a model is used where it is sound, and never changes an answer."""

import logging
import os

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.cli import warmup
from rationalkernels.learn import prepared, scorers
from rationalkernels.support import mapped
from tests.learn.samples import INTENTS, TEXTS

NEW = ["my card my card", "zebras lost a pin"]


@pytest.fixture(scope="module")
def trained():
    return rk.RationalSVC().fit(TEXTS, INTENTS).warm()


@pytest.fixture
def path(trained, tmp_path, monkeypatch):
    """A model whose prepared file is written."""
    monkeypatch.setattr(prepared, "_LEAST_COUNTS", 0)
    trained.save(tmp_path / "model")
    rk.RationalSVC.load(tmp_path / "model").warm()
    return tmp_path / "model"


def beside(path):
    return path.with_name("model.prepared")


def scores(path):
    return rk.RationalSVC.load(path).decision_function(NEW)


def test_a_second_start_counts_nothing_and_unpacks_nothing(trained, path, monkeypatch):
    monkeypatch.setattr(scorers, "inverted", None)
    monkeypatch.delattr(prepared.container, "opened")
    model = rk.RationalSVC.load(path)
    assert np.array_equal(model.decision_function(NEW), trained.decision_function(NEW))
    assert model.strongest_features("card") == trained.strongest_features("card")


def test_a_small_model_gets_no_file(trained, tmp_path):
    trained.save(tmp_path / "model")
    scores(tmp_path / "model")
    assert os.listdir(tmp_path) == ["model"]


def test_another_model_of_that_name_gets_its_own(path):
    other = rk.RationalSVC().fit(TEXTS[::-1], INTENTS)
    other.save(path)
    stale = beside(path).read_bytes()
    assert np.array_equal(scores(path), other.decision_function(NEW))
    assert beside(path).read_bytes() != stale


def test_a_model_that_is_replaced_before_its_first_answer_writes_nothing(trained, path):
    beside(path).unlink()
    model = rk.RationalSVC.load(path)
    rk.RationalSVC().fit(TEXTS[::-1], INTENTS).save(path)
    assert np.array_equal(model.decision_function(NEW), trained.decision_function(NEW))
    assert not beside(path).exists()


def test_a_damaged_file_is_written_again(trained, path):
    sound = beside(path).read_bytes()
    places = np.linspace(len(mapped.SIGNATURE), len(sound) - 1, 12).astype(int)
    flipped = [sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :] for at in places]
    for damaged in (*flipped, b"", sound[:50], sound[:-8], sound + b"\0"):
        beside(path).unlink()
        beside(path).write_bytes(damaged)
        assert np.array_equal(scores(path), trained.decision_function(NEW))
        assert beside(path).read_bytes() == sound


@pytest.mark.parametrize(
    "name", ["first", "column", "nodes", "parent0", "symbol0", "diagonal", "model/target"]
)
def test_an_index_out_of_range_is_caught_behind_a_right_checksum(trained, path, name):
    sound = beside(path).read_bytes()
    key = prepared.PreparedFile(path, "classifier")._key
    content, arrays = mapped.read(beside(path), key)
    name = next(each for each in arrays if each.endswith(name))
    if name.endswith("diagonal"):
        arrays[name] = arrays[name][1:]
    else:
        arrays[name][1] = np.iinfo(arrays[name].dtype).max
    mapped.write(beside(path), key, content, arrays)
    assert np.array_equal(scores(path), trained.decision_function(NEW))
    assert beside(path).read_bytes() == sound


@pytest.mark.parametrize("obstacle", ["a folder", "the user's file", "a full disk"])
def test_a_file_that_cannot_be_written_only_costs_time(trained, path, monkeypatch, caplog, obstacle):
    def full(*_):
        raise OSError(28, "No space left on device")

    beside(path).unlink()
    if obstacle == "a folder":
        beside(path).mkdir()
    elif obstacle == "the user's file":
        beside(path).write_text("notes")
    else:
        monkeypatch.setattr(os, "replace", full)
    with caplog.at_level(logging.INFO, "rationalkernels"):
        assert np.array_equal(scores(path), trained.decision_function(NEW))
    assert "each start will count it again" in caplog.text
    assert obstacle != "the user's file" or beside(path).read_text() == "notes"
    assert set(os.listdir(path.parent)) <= {"model", "model.prepared"}


def test_warmup_writes_it(run, path, monkeypatch):
    monkeypatch.setattr(warmup, "commands", list)
    beside(path).unlink()
    run("warmup", path)
    assert beside(path).exists()
