"""Every study treats a progress callback, and a case of the wrong make, in the same way."""

import pytest

import gridstep

CASE = gridstep.Case(
    bus=gridstep.Buses(id=[1, 2], kind=[3, 1]),
    gen=gridstep.Generators(bus=[1], p_max_mw=200, q_min_mvar=-99, q_max_mvar=99, cost=[[0, 20, 0.01]]),
    load=gridstep.Loads(bus=[2], p_mw=80, q_mvar=20),
    branch=gridstep.Branches(from_bus=[1], to_bus=[2], r_pu=0.01, x_pu=0.1),
)
STUDIES = {
    "solve": {},
    "power_flow": {},
    "solve_batch": {"scenarios": [1.0]},
    "contingencies": {},
    "lower_bound": {},
    "feasible_space": {"order": 0, "points": 10},
}


@pytest.fixture(params=STUDIES)
def study(request):
    if request.param == "lower_bound":
        pytest.importorskip("clarabel", reason="needs the extra bounds")
    return lambda **keywords: getattr(gridstep, request.param)(CASE, **STUDIES[request.param], **keywords)


def test_progress_must_be_a_function(study):
    with pytest.raises(gridstep.OptionError, match="progress must be a function; got bool"):
        study(progress=True)


def test_a_sweep_checks_its_callback_too():
    with pytest.raises(gridstep.OptionError, match="progress must be a function"):
        gridstep.sweep("example:demo", progress=True)


def test_only_true_stops_a_study(study):
    assert study(progress=lambda *_: True).status == "stopped"
    assert study(progress=lambda *_: 17).status.solved  # as `file.write` returns


def test_the_callbacks_exception_reaches_the_caller(study, capfd):
    with pytest.raises(ZeroDivisionError):
        study(progress=lambda *_: 1 / 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("parts", "fault"),
    [
        ({"bus": {"id": [1, 2]}}, "bus must be of the type Buses, not dict"),
        ({"load": CASE.gen}, "load must be of the type Loads, not Generators"),
        ({"base_mva": "100"}, "base_mva must be of the type Real, not str"),
    ],
)
def test_a_part_of_the_wrong_type_is_named(parts, fault):
    with pytest.raises(gridstep.CaseError, match=fault):
        gridstep.solve(CASE.replace(**parts))
