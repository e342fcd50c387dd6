"""The solved RAW file: the user's text, changed only where the values are."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from raw_grids import VERSIONS, assert_same, everything, raw, read, result_at, transformer

import gridstep
from gridstep.model.case import Source
from gridstep.model.options import Options


def written(folder, result):
    result.write(folder / "solved.raw")
    return gridstep.read(folder / "solved.raw")


def changed(table, row, **values):
    rows = np.arange(len(table))
    return table.replace(
        **{name: np.where(rows == row, v, getattr(table, name)) for name, v in values.items()}
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_only_the_solved_values_change(tmp_path, encoding, line_end):
    text = everything(33, title="Zürich").replace("\n", line_end)
    case = read(tmp_path, text.encode(encoding))
    result_at(case, case.replace(bus=changed(case.bus, 3, vm_pu=1.0125))).write(tmp_path / "solved.raw")
    assert (tmp_path / "solved.raw").read_bytes() == text.replace(",0.99,-5", ",1.0125,-5").encode(encoding)


@settings(max_examples=20)
@given(version=st.sampled_from(VERSIONS), blanks=st.booleans(), data=st.data())
def test_a_point_survives_the_round_trip(tmp_path_factory, version, blanks, data):
    def near(values, spread, rows):
        steps = data.draw(st.lists(st.floats(-spread, spread), min_size=len(values), max_size=len(values)))
        return values + np.array(steps) * rows

    folder = tmp_path_factory.mktemp("raw")
    case = read(folder, everything(version).replace(",", " " if blanks else ","))
    bus, gen, branch, shunt = case.bus, case.gen, case.branch, case.switched_shunt
    vm = near(bus.vm_pu, 0.1, bus.in_service)
    point = case.replace(
        bus=bus.replace(vm_pu=vm, va_deg=near(bus.va_deg, 170, bus.in_service)),
        gen=gen.replace(
            p_mw=near(gen.p_mw, 1e4, gen.in_service),
            q_mvar=near(gen.q_mvar, 1e3, gen.in_service),
            vm_set_pu=[vm[0], vm[1], 1.01],
        ),
        branch=branch.replace(
            ratio=near(branch.ratio, 0.1, branch.is_transformer),
            shift_deg=near(branch.shift_deg, 30, branch.is_transformer),
        ),
        switched_shunt=shunt.replace(b_mvar=near(shunt.b_mvar, 20, True)),
    )
    assert_same(written(folder, result_at(case, point)), point, rtol=1e-12)


def test_fields_that_the_file_left_out_are_added(tmp_path):
    buses = ["1,'A',230,3 / slack", "2 'B' 230", "3,,115,", "4"]
    unit = transformer("2,3,0,'1',2", "0,0.1", "", "120.75")
    case = read(tmp_path, raw(bus=buses, gen=["4,,,,,,,2"], transformer=unit, switched=["3"]))
    point = case.replace(
        bus=case.bus.replace(vm_pu=[1.01, 1.02, 1.03, 1.04], va_deg=[0, -1, -2, -3]),
        gen=case.gen.replace(p_mw=12.5, vm_set_pu=1.02),
        branch=changed(case.branch, 1, ratio=1.0, shift_deg=3.0),
        switched_shunt=case.switched_shunt.replace(b_mvar=4.0),
    )
    again = written(tmp_path, result_at(case, point))
    assert_same(again, point, rtol=1e-12)
    assert "1,'A',230,3,,,,1.01 / slack\n" in again.source.text
    assert "\n241.5,,3.0\n" in again.source.text


@pytest.mark.parametrize("version", [30, 33, 35])
def test_edits_to_the_case_are_carried_over(tmp_path, version):
    case = read(tmp_path, everything(version))
    branch = changed(changed(case.branch, 2, in_service=True, x_pu=0.2), 6, in_service=False, rate_mva=99.0)
    case = case.replace(
        bus=changed(case.bus, 4, in_service=False),
        load=case.load.replace(p_mw=case.load.p_mw * 1.1, q_admittance_mvar=7.0, in_service=True),
        gen=changed(case.gen, 1, in_service=False, p_max_mw=150.0),
        shunt=case.shunt.replace(b_mvar=-3.0),
        branch=changed(branch, 4, in_service=False),
    )
    assert_same(written(tmp_path, result_at(case)), case, rtol=1e-12)


def test_shed_load_is_taken_off(tmp_path):
    case = read(tmp_path, everything(33))
    bus = changed(result_at(case).bus, 3, shortfall_mw=5.0, shortfall_mvar=1.25)
    load = written(tmp_path, result_at(case, bus=bus, options=Options(shed_price=1e3))).load
    assert (load.p_mw[1], load.q_mvar[1]) == approx((15, 3.75))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda case: {"source": Source()}, "only for a case read from one"),
        (lambda case: {"load": case.load.take([0, 1])}, "load table were added, removed"),
        (lambda case: {"base_mva": 50.0}, "base_mva"),
        (lambda case: {"branch": changed(case.branch, 3, x_pu=0.3)}, "x_pu of branch 2-3 circuit 1"),
        (lambda case: {"branch": changed(case.branch, 0, ratio=1.1)}, "ratio of branch 1-2 circuit 1"),
        (lambda case: {"branch": case.branch.replace(in_service=np.arange(8) < 6)}, "two windings out"),
    ],
)
def test_a_case_that_the_file_cannot_hold_is_refused(tmp_path, edit, cause):
    case = read(tmp_path, everything(33))
    (tmp_path / "solved.raw").write_text("old")
    with pytest.raises(gridstep.FileError, match=cause):
        result_at(dataclasses.replace(case, **edit(case))).write(tmp_path / "solved.raw")
    assert (tmp_path / "solved.raw").read_text() == "old"
