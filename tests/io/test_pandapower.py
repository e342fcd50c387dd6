"""The bridge to pandapower. Every expected value is pandapower's own."""

import copy
import functools
import re

import numpy as np
import pytest

import gridstep

pp = pytest.importorskip("pandapower", reason="needs the extra 'pandapower'")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

LINE = "149-AL1/24-ST1A 110.0"


@functools.cache
def _loaded(name):
    net = (globals().get(name) or getattr(networks, name))()
    if "max_vm_pu" not in net.bus:
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    return net


def fresh(name):
    return copy.deepcopy(_loaded(name))


def everything():
    """One of each element that is carried over, on buses that are not numbered in order."""
    net = pp.create_empty_network(sn_mva=50, name="everything")
    for index, kv in {
        7: 110,
        3: 110,
        4: 110,
        9: 110,
        12: 110,
        20: 20,
        21: 20,
        22: 20,
        30: 10,
        40: 110,
    }.items():
        pp.create_bus(net, kv, index=index, name=f"B{index}", min_vm_pu=0.92, max_vm_pu=1.08)
    pp.create_ext_grid(net, 7, vm_pu=1.02, va_degree=10)
    for ends in (7, 3), (7, 4), (3, 4), (4, 9), (9, 12), (3, 12):
        pp.create_line(net, *ends, 12, LINE, max_loading_percent=90, g_us_per_km=0.1)
    pp.create_switch(net, 9, 12, "b")  # shorts line 4
    pp.create_switch(net, 4, 2, "l", closed=False)
    pp.create_switch(net, 21, 22, "b", z_ohm=0.3)
    pp.create_impedance(net, 3, 9, 0.02, 0.2, 100, bf_pu=0.01, gt_pu=0.001)
    pp.create_transformer(net, 3, 20, "25 MVA 110/20 kV", tap_pos=2, index=5, max_loading_percent=100)
    pp.create_transformer3w(net, 4, 21, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pp.create_gen(net, 12, 20, 1.02, min_p_mw=0, max_p_mw=30, min_q_mvar=-15, max_q_mvar=15, scaling=0.5)
    box = {"min_p_mw": 1, "max_p_mw": 6, "min_q_mvar": -1, "max_q_mvar": 2, "controllable": True}
    pp.create_sgen(net, 20, 3, **box)
    pp.create_sgen(net, 22, 2, 0.5, scaling=0.8)
    pp.create_load(net, 20, 14, 5, scaling=0.9)
    pp.create_load(net, 22, 12, 4)
    pp.create_load(net, 30, 20, 8, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=60)
    pp.create_load(net, 9, 4, 1, **box)
    pp.create_load(net, 4, 99, 9, in_service=False)
    pp.create_storage(net, 21, 2, 10, **(box | {"min_p_mw": -3}))
    pp.create_storage(net, 3, 1, 10, q_mvar=0.2)
    pp.create_motor(net, 20, 1.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_ward(net, 4, 3, 1, 2, -1)
    pp.create_xward(net, 3, 2, 1, 1, 0.5, 4, 40, 1.01)
    pp.create_shunt(net, 22, -1.5, vn_kv=21, step=1, max_step=4)
    pp.create_shunt(net, 4, 2, p_mw=0.02)
    q_box = {f"{side}_q_{end}_mvar": q for side, q in (("min", -4), ("max", 5)) for end in ("from", "to")}
    pp.create_dcline(net, 7, 4, 5, 1.5, 0.1, 1.02, 1.01, max_p_mw=10, **q_box)
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp2_eur_per_mw2=0.05, cp0_eur=7)
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 20], [10, 30, 90]])
    pp.create_poly_cost(net, 0, "sgen", 5, cq2_eur_per_mvar2=1)
    pp.create_pwl_cost(net, 3, "load", [[1, 3, -100], [3, 6, -10]])
    pp.create_poly_cost(net, 0, "storage", -15)
    return net


def voltage_gap(result, net):
    """The largest distance, in pu, from the voltages of a power flow that starts afresh."""
    pp.reset_results(net)
    pp.runpp(net, numba=False)
    bus = result.bus.take(np.isin(result.bus.id, net.bus.index) & (result.bus.vm_pu > 0))
    theirs = net.res_bus.loc[bus.id]
    assert set(net.res_bus.vm_pu.dropna().round(12)) == set(theirs.vm_pu.round(12))  # no bus escapes
    ours = bus.vm_pu * np.exp(1j * np.radians(bus.va_deg))
    return np.abs(ours - (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).to_numpy()).max()


@pytest.mark.parametrize("controls", ["discrete", "continuous"])
@pytest.mark.parametrize(
    "name",
    ["case14", "case118", "create_cigre_network_hv", "mv_oberrhein", "example_multivoltage", "everything"],
)
def test_runpp_on_the_written_set_points_gives_our_voltages(name, controls):
    net = fresh(name)
    result = gridstep.solve(net, controls=controls)
    assert result.status == "optimal"
    gridstep.to_pandapower(result, net)
    assert voltage_gap(result, net) < 1e-5
    if name in ("mv_oberrhein", "example_multivoltage", "everything"):
        positions = [
            np.append(n.trafo.tap_pos, n.trafo3w.tap_pos).astype(float) for n in (net, _loaded(name))
        ]
        assert np.nanmax(np.abs(positions[0] - positions[1])) > 0.5
        if controls == "discrete":
            assert not np.nansum(positions[0] % 1) and not (net.shunt.step % 1).any()


@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_hv", "everything"])
def test_our_power_flow_is_runpp(name):
    net = fresh(name)
    assert voltage_gap(gridstep.power_flow(net, tol=1e-9), net) < 1e-7


@pytest.mark.parametrize("name", ["case9", "case30"])
def test_cost_and_prices_are_those_of_runopp(name):
    net, theirs = fresh(name), fresh(name)
    pp.runopp(theirs, numba=False)
    gridstep.to_pandapower(gridstep.solve(net), net)
    assert net.res_cost == pytest.approx(theirs.res_cost, rel=1e-5)
    assert net.res_bus.lam_p.to_numpy() == pytest.approx(theirs.res_bus.lam_p.to_numpy(), rel=5e-3)
    assert net.res_gen.p_mw.to_numpy() == pytest.approx(theirs.res_gen.p_mw.to_numpy(), abs=0.05)


def test_costs_and_limits_hold_in_each_elements_own_sign():
    net = fresh("everything")
    gridstep.to_pandapower(gridstep.solve(net), net)
    # Power is worth about 45 a MWh: the kinks of both curves, and the ends of the ranges, follow from that.
    assert net.res_gen.p_mw[0] == pytest.approx(10, abs=1e-3) == net.gen.p_mw[0] * 0.5
    assert net.res_load.p_mw[3] == pytest.approx(3, abs=1e-3)
    assert net.res_storage.p_mw[0] == pytest.approx(-3, abs=1e-3)
    assert net.res_sgen.p_mw[0] == pytest.approx(6, abs=1e-3)
    bought = net.res_ext_grid.p_mw[0]
    by_hand = 7 + 40 * bought + 0.05 * bought**2 + 200 + 30 + net.res_sgen.q_mvar[0] ** 2 - 300 + 45
    assert net.res_cost == pytest.approx(by_hand, abs=0.05)
    assert net.res_bus.vm_pu[7] == pytest.approx(1.02) and np.isnan(net.res_bus.vm_pu[40])


def test_a_rating_limits_the_current_as_pandapower_measures_it():
    net = fresh("everything")
    net.line.loc[0, "max_loading_percent"] = 15
    gridstep.to_pandapower(gridstep.solve(net), net)
    assert net.res_line.loading_percent[0] == pytest.approx(15, abs=1e-3)


TAPS = [
    ("trafo", {"tap_side": "hv", "tap_step_percent": -1.5}),
    ("trafo", {"tap_side": "lv", "vn_lv_kv": 20.5}),
    (
        "trafo",
        {"tap_changer_type": "Ideal", "tap_side": "lv", "tap_step_percent": 0.0, "tap_step_degree": 2.0},
    ),
    ("trafo3w", {"tap_side": "mv"}),
    ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True, "tap_step_degree": 0.0}),
    ("trafo3w", {"tap_side": "hv", "tap_at_star_point": True, "tap_step_degree": 0.0, "loss_side": "mv"}),
]


@pytest.mark.parametrize(("table", "columns"), TAPS)
def test_each_kind_of_tap_changer_is_followed_to_another_position(table, columns):
    net = fresh("everything")
    net["trafo3w" if table == "trafo" else "trafo"]["controllable"] = False
    for name, value in columns.items():
        net[table][name] = value
    case = gridstep.from_pandapower(net)
    (row,) = np.flatnonzero(case.branch.control)
    assert case.branch.positions[row] == (net[table].tap_max - net[table].tap_min).item() + 1

    name = "shift_deg" if case.branch.control[row] == gridstep.Control.SHIFT else "ratio"
    setting = getattr(case.branch, name).copy()
    setting[row] = case.branch.setting_max[row]
    result = gridstep.power_flow(case.replace(branch=case.branch.replace(**{name: setting})), tol=1e-9)
    gridstep.to_pandapower(result, net)
    assert net[table].tap_pos.item() in (net[table].tap_min.item(), net[table].tap_max.item())
    assert voltage_gap(result, net) < 1e-5


def test_a_dc_line_that_sends_backward():
    net = fresh("everything")
    net.dcline["p_mw"] = -4.0
    assert voltage_gap(gridstep.power_flow(net, tol=1e-9), net) < 1e-7
    result = gridstep.solve(net, fixed_dispatch=True)
    gridstep.to_pandapower(result, net)
    assert net.dcline.p_mw.item() == pytest.approx(-4) and voltage_gap(result, net) < 1e-5


def test_zip_shares_are_pooled_at_a_bus_as_in_runpp_and_it_is_said():
    net = fresh("everything")
    pp.create_load(net, 30, 5, 1)
    pp.create_sgen(net, 30, 3)
    result = gridstep.power_flow(net, tol=1e-9)
    assert voltage_gap(result, net) < 1e-7
    assert any("ZIP" in warning and "load 2, load 5, sgen 2" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options", [{"trafo_model": "pi"}, {"voltage_depend_loads": False}, {"switch_rx_ratio": 0.5}]
)
def test_the_nets_own_options_are_followed(options):
    net = fresh("everything")
    pp.set_user_pf_options(net, **options)
    assert voltage_gap(gridstep.power_flow(net, tol=1e-9), net) < 1e-7


def test_only_the_explicit_call_changes_the_net():
    net = fresh("everything")
    net.shunt["vn_kv"] = np.nan  # which pandapower's conversion fills in
    before, hidden = pp.to_json(net), repr({k: v for k, v in net.items() if k.startswith("_")})
    result = gridstep.solve(net)
    assert pp.to_json(net) == before and hidden == repr({k: v for k, v in net.items() if k.startswith("_")})
    assert any("no slack reaches" in warning and "bus 40" in warning for warning in result.warnings)


def test_approximations_are_said():
    net = fresh("everything")
    pp.create_ext_grid(net, 3)
    net.bus["max_vm_pu"] = np.nan
    said = " ".join(gridstep.from_pandapower(net).warnings)
    for pattern in (
        "No-load losses.*: trafo 5, trafo3w 0 hv",
        "runopp.*pwl_cost 1",
        "slack at: bus 3",
        "2 pu at: bus 4",
    ):
        assert re.search(pattern, said)


def test_a_result_read_from_a_file_can_be_written(tmp_path):
    net = fresh("everything")
    gridstep.solve(net).write(tmp_path / "result.json")
    result = gridstep.read_result(tmp_path / "result.json")
    gridstep.to_pandapower(result, net)
    assert voltage_gap(result, net) < 1e-5


def test_a_result_that_does_not_fit_leaves_the_net_alone():
    net = fresh("everything")
    result = gridstep.solve(net)
    net.load.loc[1, "q_mvar"] += 3
    before = pp.to_json(net)
    for wrong, error, words in [
        (result, gridstep.CaseError, "has the net changed"),
        (gridstep.solve(fresh("case9")), gridstep.CaseError, "not one of this net"),
        (gridstep.solve(net, max_iterations=1), gridstep.OptionError, "stopped"),
        (gridstep.solve(net, shed_price=1), gridstep.OptionError, "sheds load"),
        (net, gridstep.OptionError, "result must be"),
    ]:
        with pytest.raises(error, match=words):
            gridstep.to_pandapower(wrong, net)
    assert pp.to_json(net) == before


def _set(table, **columns):
    return lambda net: net.update({table: net[table].assign(**columns)})


REFUSED = [
    (lambda net: pp.create_svc(net, 3, 1, -10, 1.0, 140), "svc 0: gridstep has no such element"),
    (lambda net: pp.create_asymmetric_load(net, 20, 0.1), "asymmetric_load 0"),
    (lambda net: pp.control.DiscreteTapControl(net, 5, 0.99, 1.01), "controller 0"),
    (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack=True"),
    (lambda net: pp.create_poly_cost(net, 8, "gen", 1), "poly_cost 3: the element that it prices"),
    (_set("impedance", xtf_pu=0.3), "impedance 0: an impedance that differs by direction"),
    (_set("trafo", tap_step_degree=60.0), "trafo 5: its tap changer moves ratio and angle"),
    (_set("trafo", tap2_min=-1, tap2_max=1), "trafo 5: a second tap changer"),
    (_set("trafo3w", tap_at_star_point=True, tap_step_degree=0.0), "trafo3w 0: .* no-load current"),
    (_set("shunt", p_mw=0.01), "shunt 0: a switched shunt cannot have losses"),
    (_set("gen", reactive_capability_curve=True), "gen 0: its reactive_capability_curve"),
    (_set("sgen", bus=30), "sgen 0: it is controllable, and pandapower makes"),
    (_set("ward", bus=99), "ward 0: its bus is not in net.bus"),
    (_set("pwl_cost", points=[[[0, 1, 2], [3, 4, 5]], None]), "(?s)pwl_cost 0: its points.*pwl_cost 1: its"),
    (_set("ext_grid", in_service=False), "No reference bus"),
]


@pytest.mark.parametrize(("change", "words"), REFUSED, ids=[words[:24] for _, words in REFUSED])
def test_what_is_not_carried_over_is_refused_by_name(change, words):
    net = fresh("everything")
    change(net)
    with pytest.raises(gridstep.CaseError, match=words):
        gridstep.from_pandapower(net)


def test_a_refused_device_can_be_held_or_switched_off():
    net = fresh("everything")
    net.trafo = net.trafo.assign(tap_step_degree=60.0, controllable=False)
    net.shunt = net.shunt.assign(p_mw=0.01, controllable=False)
    pp.create_svc(net, 3, 1, -10, 1.0, 140, in_service=False)
    assert voltage_gap(gridstep.power_flow(net, tol=1e-9), net) < 1e-7
