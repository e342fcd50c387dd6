"""Tap changers. pandapower gives each transformer's circuit at every position, and we fit our device to that.

So no kind of tap changer is restated here, and one that our model cannot follow is found by its numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from gridstep.io.pandapower.circuit import WINDINGS, Circuit, TwoPorts
from gridstep.io.pandapower.frames import Notes, flags, labels, numbers
from gridstep.model.case import Control

MOST_POSITIONS = 1000
_SAME = 1e-9
_HOLD = "set its `controllable` to False to hold it where it is"


class Tap(NamedTuple):
    table: str
    row: int  # in that table, from 0
    branch: int  # its row in the case
    control: Control
    turned: bool  # the case's branch runs against pandapower's, so that the tap is at its from end
    positions: np.ndarray  # the values of tap_pos, in rising order of setting
    settings: np.ndarray  # the ratio, or the shift in degrees, at each
    ports: TwoPorts  # and the circuit


def find_taps(net: Any, circuit: Circuit, notes: Notes) -> list[Tap]:
    """The tap changers that have a range, change something, and are not declared uncontrollable."""
    spans = {table: _span(net, table, notes) for table in ("trafo", "trafo3w") if len(net[table])}
    longest = max((int(count.max()) for _, count in spans.values()), default=0)
    samples = [
        circuit.ports_at({table: low + np.minimum(step, count - 1) for table, (low, count) in spans.items()})
        for step in range(longest if longest > 1 else 0)
    ]
    taps = []
    for table, (low, count) in spans.items():
        frame = net[table]
        for row in np.flatnonzero(count > 1):
            winding = WINDINGS.index(frame.tap_side.iloc[row]) if table == "trafo3w" else 0
            branch = circuit.rows[table][winding * len(frame) + row]
            ports = TwoPorts._make(
                np.array([column[branch] for column in columns])
                for columns in zip(*samples[: count[row]], strict=True)
            )
            if _constant(ports.ratio) and _constant(ports.shift_deg):
                continue
            place = table, int(row), int(branch)
            tap = _fitted(place, low[row] + np.arange(count[row]), ports)
            if tap is None:
                cause = "its tap changer moves ratio and angle together, or in uneven steps"
            elif not np.allclose(tap.ports.y_to, tap.ports.y_to[0], rtol=0.01, atol=0):
                cause = "its tap changer moves the no-load current too, as at the loss_side's star point"
            else:
                taps.append(tap)
                continue
            notes.refuse([f"{table} {frame.index[row]}"], f"{cause}; {_HOLD}")
    return taps


def _span(net: Any, table: str, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each transformer and their number: its present one and 1, if it stays there."""
    frame, names = net[table], labels(net, table)
    free = flags(frame, "in_service") & flags(frame, "controllable", True)
    second = free & (numbers(frame, "tap2_max") > numbers(frame, "tap2_min"))
    notes.refuse(names[second], "a second tap changer cannot move; clear its tap2_min to hold it where it is")

    low, present = numbers(frame, "tap_min"), numbers(frame, "tap_pos")
    count = np.floor(numbers(frame, "tap_max") - low) + 1
    free &= (count > 1) & np.isfinite(present) & frame.tap_side.isin(WINDINGS).to_numpy(bool)
    notes.refuse(names[free & (count > MOST_POSITIONS)], f"it has over {MOST_POSITIONS} positions; {_HOLD}")
    free &= count <= MOST_POSITIONS
    return np.where(free, low, present), np.where(free, count, 1).astype(int)


def _fitted(place: tuple[str, int, int], positions: np.ndarray, ports: TwoPorts) -> Tap | None:
    """The device, seen from an end where it takes even steps; of two such, one of constant impedance."""
    for turned in (False, True) if _constant(ports.z / ports.z[0]) else (True, False):
        seen = ports.turned(np.array(turned))
        for control, moving, other in (
            (Control.RATIO, seen.ratio, seen.shift_deg),
            (Control.SHIFT, seen.shift_deg, seen.ratio),
        ):
            if _constant(other) and _constant(np.diff(moving)):
                order = np.argsort(moving)
                seen = TwoPorts._make(column[order] for column in seen)
                return Tap(*place, control, turned, positions[order], moving[order], seen)
    return None


def _constant(values: np.ndarray) -> bool:
    return bool(np.abs(values - values[0]).max() <= _SAME)
