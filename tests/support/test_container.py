import io
import itertools
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels import labeling
from rationalkernels.learn.files import load_model
from rationalkernels.support import container
from tests.conftest import ROOT

ARRAYS = {"weights": np.linspace(0, 1, 7), "labels": np.arange(5)}


@pytest.fixture
def model(tmp_path):
    container.save(tmp_path / "model", "labeler", {"name": "é"}, ARRAYS)
    return tmp_path / "model"


def load(path, kind="labeler"):
    with container.opened(path, kind) as (content, arrays):
        return content["name"], arrays["weights"].tolist(), arrays["labels"].tolist()


@given(st.data())
def test_a_damaged_model_is_refused_or_whole(model, data):
    whole = model.read_bytes()
    place = data.draw(st.integers(0, len(whole) - 1))
    damaged = model.with_name("damaged")
    changed = whole[:place] + bytes([whole[place] ^ data.draw(st.integers(1, 255))]) + whole[place + 1 :]
    damaged.write_bytes(data.draw(st.sampled_from([whole[:place], changed])))
    try:
        outcome = load(damaged)
    except rk.RationalKernelsError as error:
        outcome = str(error).partition(":")[0]
    assert outcome in (str(damaged), ("é", ARRAYS["weights"].tolist(), [0, 1, 2, 3, 4]))


def test_another_kind_and_a_newer_version_are_named(model, monkeypatch):
    with pytest.raises(rk.RationalKernelsError, match="holds a labeler"):
        load(model, "classifier")
    monkeypatch.setattr(container, "VERSION", 0)
    with pytest.raises(rk.RationalKernelsError, match="Upgrade"):
        load(model)


def test_objects_are_never_pickled(tmp_path):
    with pytest.raises(ValueError, match="allow_pickle"):
        container.save(tmp_path / "model", "labeler", {}, {"code": np.array([print])})


@pytest.mark.parametrize("name", ["spare.npy", "header.json"])
def test_a_file_that_would_unpack_to_far_more_is_refused_unread(model, monkeypatch, name):
    with zipfile.ZipFile(model) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(model, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, contents in (members | {name: b" " * 40_000_000}).items():
            archive.writestr(each, contents)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(rk.RationalKernelsError, match=f"would unpack to 40 MB, of which .* '{name}'"):
        load(model)


def test_an_array_that_claims_more_than_its_member_holds_is_damage(model):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    with zipfile.ZipFile(model, "a") as archive:
        archive.writestr("spare.npy", claim.getvalue())
    with pytest.raises(rk.RationalKernelsError, match=r"spare\.npy is shorter than its header says"):
        load(model)


def test_a_model_that_compresses_extremely_well_still_loads(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_ALWAYS_UNPACKED", 1000)
    container.save(tmp_path / "model", "labeler", {"name": ""}, ARRAYS | {"labels": np.zeros(10**5, int)})
    assert len(load(tmp_path / "model")[2]) == 10**5


def without(data, lost):
    """A sound ZIP archive with all the members but those whose names begin with one of `lost`."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as whole, zipfile.ZipFile(result, "w") as part:
        for name in whole.namelist():
            if not name.startswith(lost):
                part.writestr(name, whole.read(name))
    return result.getvalue()


def released_models(release):
    with zipfile.ZipFile(ROOT / "tests" / "released" / f"{release}.zip") as archive:
        return {name: archive.read(name) for name in archive.namelist() if name.endswith(".model")}


def test_the_members_are_those_that_the_header_lists(model):
    whole = model.read_bytes()
    model.write_bytes(without(whole, "labels"))
    with (
        pytest.raises(rk.RationalKernelsError, match=r"damaged.*lacks 'labels\.npy'"),
        container.opened(model, "labeler"),
    ):
        pass
    model.write_bytes(whole)
    with zipfile.ZipFile(model, "a") as archive:
        archive.writestr("spare.npy", archive.read("labels.npy"))
    with pytest.raises(rk.RationalKernelsError, match="does not list"):
        load(model)


def test_no_flipped_bit_in_the_directory_hides_a_member_of_a_file_with_no_list(model):
    whole = released_models("ea6ad73")["labeler-default.model"]

    def names(data):
        model.write_bytes(data)
        with container.opened(model, "labeler") as (_, arrays):
            return set(arrays)

    expected = names(whole)
    entry = whole.rindex(b"prior_window.npy") - 46  # Only the optional arrays follow it.
    for place, bit in itertools.product(range(entry + 28, entry + 34), range(8)):  # Its three lengths.
        with suppress(rk.RationalKernelsError):
            assert names(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]) == expected


@pytest.mark.parametrize("release", ["ea6ad73", "4eccf96"])
def test_a_released_model_that_lacks_a_member_is_refused(model, release):
    for name, data in released_models(release).items():
        is_labeler = name.startswith("labeler")
        members = set(zipfile.ZipFile(io.BytesIO(data)).namelist()) - {"header.json"}
        if name == "labeler-perceptron.model":  # Without it, this is a sound model of ill-formed tags.
            members.remove("transitions.npy")
        losses = sorted(members)
        if "typer_bias.npy" in members:
            losses += ["typer_", ("credits", "transitions")]
        for lost in losses:
            model.write_bytes(without(data, lost))
            with pytest.raises(rk.RationalKernelsError, match="damaged"):
                (labeling.load if is_labeler else load_model)(model)
