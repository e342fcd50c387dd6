"""Carry a point over: to another structure on the same network, or to a higher barrier."""

import numpy as np

from gridstep.engine.problem import Structure, copy_of
from gridstep.kernels.circuit import Point


def carried(point: Point, source: Structure, target: Structure) -> Point:
    """The point's values for all that the two structures share. The target's other rows stay off."""
    if source is target:
        return point
    assert source.topology is target.topology
    new = target.new_point()
    new.bus[:] = point.bus
    pairs = [(getattr(source, kind), getattr(target, kind)) for kind in ("magnitudes", "angles", "flows")]
    for name in source.groups.keys() & target.groups.keys():
        if np.array_equal(source.groups[name].row, target.groups[name].row):
            new.private[target.groups[name].variables] = point.private[source.groups[name].variables]
            pairs.append((source.limits_of(name), target.limits_of(name)))
    for old, own in pairs:
        if old.stop - old.start == own.stop - own.start:
            for before, after in zip(point[2:], new[2:], strict=True):
                after[2 * own.start : 2 * own.stop] = before[2 * old.start : 2 * old.stop]
    return new


def lifted(point: Point, mu: float) -> Point:
    """A copy with s z >= mu, so that limits can be left and met again. The smaller of the two grows."""
    point = copy_of(point)
    slack, multiplier, on = point.slack, point.multiplier, point.multiplier > 0
    np.maximum(slack, mu / np.maximum(multiplier, mu**0.5), out=slack, where=on)
    np.maximum(multiplier, mu / slack, out=multiplier, where=on)
    return point
