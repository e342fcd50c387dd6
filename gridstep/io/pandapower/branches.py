"""The branch table of a net: lines, transformers, impedances, wards and switches that have an impedance."""

from typing import Any

import numpy as np

from gridstep.io.pandapower.circuit import Circuit, TwoPorts
from gridstep.io.pandapower.frames import Notes
from gridstep.io.pandapower.taps import Tap
from gridstep.model.case import Branches, Control, Corrections, Shunts


def read_branches(circuit: Circuit, taps: list[Tap], base_mva: float, notes: Notes) -> dict[str, Any]:
    """The case's `branch` and `correction`, and as `shunt` the branches that closed switches short out."""
    rows = np.arange(len(circuit.closed))
    turned = np.isin(rows, [tap.branch for tap in taps if tap.turned])
    ports = circuit.ports.turned(turned)
    from_bus, to_bus = circuit.ids[np.where(turned, circuit.ends[::-1], circuit.ends)]
    windings = [row for table in ("trafo", "trafo3w") for row in circuit.rows.get(table, [])]
    shorted = circuit.closed & (from_bus == to_bus)
    controls, correction = _controls(taps, ports)
    branch = Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        circuit=circuit.branch_ids,
        in_service=circuit.closed & ~shorted,
        r_pu=ports.z.real,
        x_pu=ports.z.imag,
        ratio=ports.ratio,
        shift_deg=ports.shift_deg,
        rate_mva=circuit.rate_mva,
        rate_is_current=True,
        is_transformer=np.isin(rows, windings),
        **_end_shunts(ports),
        **controls,
    )
    _warn_of_iron_losses(taps, ports, circuit.branch_ids, base_mva, notes)
    y_mva = _loop_admittance(TwoPorts._make(column[shorted] for column in ports)) * base_mva
    loops = Shunts(bus=from_bus[shorted], id=branch.circuit[shorted], g_mw=y_mva.real, b_mvar=y_mva.imag)
    return {"branch": branch, "correction": correction, "shunt": loops}


def _end_shunts(ports: TwoPorts) -> dict[str, np.ndarray]:
    """Our charging lies inside the ratio, as all of y_from should. Its real part has to go outside."""
    return {
        "b_pu": 2 * ports.y_from.imag,
        "g_from_pu": ports.y_from.real / ports.ratio**2,
        "g_to_pu": ports.y_to.real,
        "b_to_pu": ports.y_to.imag - ports.y_from.imag,
    }


def _controls(taps: list[Tap], ports: TwoPorts) -> tuple[dict[str, np.ndarray], Corrections]:
    """The columns that make taps adjustable, and a correction for each whose impedance moves with it."""
    blank = Branches(from_bus=np.zeros(len(ports.z), int), to_bus=0, x_pu=0.0).columns()
    names = "control", "setting_min", "setting_max", "positions", "first_position", "correction"
    columns = {name: blank[name].copy() for name in names}
    corrected: list[tuple[Tap, np.ndarray]] = []
    for tap in taps:
        factor = tap.ports.z / ports.z[tap.branch]
        varies = not np.allclose(factor, 1, rtol=0, atol=1e-9)
        first = tap.positions[0] * np.sign(tap.positions[1] - tap.positions[0])  # ours rise with the setting
        values = tap.control, *tap.settings[[0, -1]], len(factor), first, len(corrected) if varies else -1
        for name, value in zip(names, values, strict=True):
            columns[name][tap.branch] = value
        if varies:
            corrected.append((tap, factor))
    return columns, Corrections(
        by_shift=[tap.control == Control.SHIFT for tap, _ in corrected],
        at=[tap.settings for tap, _ in corrected],
        factor_real=[factor.real for _, factor in corrected],
        factor_imag=[factor.imag for _, factor in corrected],
    )


def _warn_of_iron_losses(
    taps: list[Tap], ports: TwoPorts, ids: np.ndarray, base_mva: float, notes: Notes
) -> None:
    """Say by how much the no-load power at 1 pu can differ from pandapower's, once a tap has moved."""
    errors_kva = {}
    for tap in taps:
        here, there = TwoPorts._make(column[tap.branch] for column in ports), tap.ports
        ours = here.y_from.real / here.ratio**2 + 1j * here.y_from.imag / there.ratio**2
        error = np.abs(ours - there.y_from / there.ratio**2) + np.abs(here.y_to - there.y_to)
        if (worst := 1000 * base_mva * error.max()) > 1e-6:
            errors_kva[ids[tap.branch]] = worst
    worst = max(errors_kva.values(), default=0)
    notes.warn(errors_kva, f"No-load losses do not follow the tap, which is off by {worst:.2g} kVA at most")


def _loop_admittance(ports: TwoPorts) -> np.ndarray:
    """What a branch draws when both its ends are one bus."""
    inner = np.exp(-1j * np.radians(ports.shift_deg)) / ports.ratio
    return np.abs(inner - 1) ** 2 / ports.z + ports.y_from / ports.ratio**2 + ports.y_to
