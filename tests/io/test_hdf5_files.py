import shutil
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest

import gridstep
from gridstep.io.store.hdf5_tree import read_tree, write_tree
from gridstep.io.store.packing import PackingError, fingerprint, pack, unpack
from gridstep.io.store.tree import to_tree
from gridstep.studies.keeper import load

DATA = Path(__file__).parent / "data"
CHECKPOINT, RESULT = DATA / "checkpoint_format_1.h5", DATA / "result_format_1.h5"


class Pair(NamedTuple):
    left: object
    right: object


def test_a_result_loads_back_with_its_case(tmp_path):
    result = gridstep.solve("example:demo")
    result.write(tmp_path / "r.h5")
    loaded = gridstep.read_result(tmp_path / "r.h5")
    np.testing.assert_equal(to_tree(loaded), to_tree(result))
    np.testing.assert_equal(to_tree(loaded.case), to_tree(result.case))
    for name, answer in ("a.raw", result), ("b.raw", loaded):
        answer.write(tmp_path / name)
    assert (tmp_path / "a.raw").read_bytes() == (tmp_path / "b.raw").read_bytes()
    with h5py.File(tmp_path / "r.h5") as file:  # as another program sees it
        assert (file.attrs["status"], file.attrs["objective"]) == (b"optimal", result.objective)
        assert file["bus/vm_pu"][()].tolist() == result.bus.vm_pu.tolist()
        assert file["gen/id"].asstr()[()].tolist() == result.gen.id.tolist()


def test_a_result_of_format_1_loads():
    result = gridstep.read_result(RESULT)
    assert result.objective == pytest.approx(14362.62, abs=0.02)  # IPOPT's
    assert gridstep.verify(result.case, result)


def test_awkward_values_survive(tmp_path):
    tree = {
        "format": "test",
        "format_version": 1,
        "texts": {"empty": "", "long": "Ž\n" * 40_000, "from_a_file_name": "a\udcff"},
        "names": np.array(["Zürich", "", "東京"]),
        "constant": [
            np.full((200, 2), np.nan),
            np.full(200, -1),
            np.full(200, -0.0),
            np.r_[1.0, [2] * 200, 1],
        ],
        "empty": [[], np.zeros((3, 0)), np.array([], str)],
        "mixed": [True, 1, 0.5, "a", {"strided": np.arange(10)[::3], "truths": np.array([True, False])}],
    }
    write_tree(tree, tmp_path / "t.h5")
    np.testing.assert_equal(read_tree(tmp_path / "t.h5", {"test": 1}, "a test"), tree)


def test_no_flipped_bit_goes_unnoticed_unless_it_changes_nothing(tmp_path):
    tree = {"format": "test", "format_version": 1, "text": "long" * 300, "names": np.array(["a", "bc"])}
    tree |= {"table": {f"column {k}": np.arange(30.0) for k in range(10)}, "same": np.ones(500)}
    write_tree(tree, tmp_path / "t.h5")
    whole, refused = (tmp_path / "t.h5").read_bytes(), 0
    places = range(0, len(whole), 83)
    for place in places:
        data = bytearray(whole)
        data[place] ^= 1 << place % 8
        (tmp_path / "t.h5").write_bytes(data)
        try:
            np.testing.assert_equal(read_tree(tmp_path / "t.h5", {"test": 1}, "a test"), tree)
        except gridstep.FileError as error:
            refused += "damaged" in str(error)
    assert refused > len(places) / 2


@pytest.mark.parametrize(
    ("size", "cause"),
    [(0, "empty"), (5, "cut short"), (30, "cut short"), (5000, "cut short"), (-1, "cut short")],
)
def test_a_cut_file_is_refused(tmp_path, size, cause):
    (tmp_path / "run.h5").write_bytes(CHECKPOINT.read_bytes()[:size])
    with pytest.raises(gridstep.FileError, match=f"run.h5: .*{cause}"):
        gridstep.resume(tmp_path / "run.h5")


def newer(file):
    file.attrs["format_version"] = 2


def foreign(file):
    del file.attrs["format"]


def changed(file):
    file["case/branch/x_pu"][0] += 1e-9


def incomplete(file):
    del file["request"]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (newer, "format_version is 2.*newer release"),
        (foreign, "gridstep did not write"),
        (changed, "/case/branch/x_pu does not match its checksum"),
        (incomplete, "has no 'request'"),
    ],
)
def test_an_edited_checkpoint_is_refused(tmp_path, edit, cause):
    with h5py.File(shutil.copy(CHECKPOINT, tmp_path / "run.h5"), "r+") as file:
        edit(file)
    with pytest.raises(gridstep.FileError, match=cause):
        load(tmp_path / "run.h5")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (RESULT, "a result, not a checkpoint"),
        (DATA / "four_bus.m", "not an HDF5 file"),
        (DATA / "journal_format_1.sqlite", "journal of a batch"),
        (DATA / "absent.h5", "No such file"),
        (DATA, "cannot be read"),
    ],
)
def test_other_files_are_named_for_what_they_are(path, cause):
    with pytest.raises(gridstep.FileError, match=cause):
        gridstep.resume(path)


def test_packing_keeps_types_and_rebuilds_only_those_it_is_told():
    value = Pair(
        [np.True_, np.float64(-np.inf), 1j, None, (1, 2.0)], {(1, 2): gridstep.Status.FAILED, "a/b": 0.1}
    )
    assert repr(unpack(pack(value), [Pair])) == repr(value)
    with pytest.raises(PackingError, match="Pair"):
        unpack(pack(value))
    with pytest.raises(TypeError, match="/right is of type ndarray"):
        pack(Pair(1, np.array([None])))


def test_a_fingerprint_sees_the_numbers_and_not_the_name():
    case = gridstep.read("example:demo")
    assert fingerprint([case]) == fingerprint([case.replace(name="moved")])
    assert fingerprint([case]) != fingerprint([case.scale_loads(1 + 1e-15)])
