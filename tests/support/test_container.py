import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.support import container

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
