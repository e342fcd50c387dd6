"""The objective, the limits' rows and the gradient of the Lagrangian at a point."""

import math

import numpy as np

from gridstep.kernels.blocks import add, largest, maximum, total
from gridstep.kernels.circuit import (
    BRANCHES,
    BUSES,
    PRIVATES,
    Circuit,
    Point,
    Values,
    cost_terms,
    dual,
    end_terms,
    flow_terms,
    inner,
    lagging,
    load_terms,
    source_term,
    span,
)
from gridstep.kernels.jit import in_place, inline
from gridstep.kernels.simd import absolute, lane, load, splat, store, vector


@in_place
def evaluate(c: Circuit, p: Point, out: Values, part: int) -> float:
    """Fill in one part's values; the top's once the parts are done. Returns its share of the objective."""
    objective = 0.0
    for i in span(c, part, BUSES):
        objective += _bus(c, p, out, i)
    for k in span(c, part, BRANCHES):
        for side in range(2):
            _branch_end(c, p, out, k, side)
        if c.links[k, 1] >= 0:
            f, t = c.ends[k, 0], c.ends[k, 1]
            pull = _bounds(c, p, out, c.links[k, 1], p.bus[f, 0] - p.bus[t, 0])
            out.residual[f, 0] += pull
            out.residual[t, 0] -= pull
    for j in span(c, part, PRIVATES):
        objective += _private(c, p, out, c.by_part[j])
    return objective


@inline
def _bounds(c: Circuit, p: Point, out: Values, limit: int, value: float) -> float:
    """Set the rows of a linear limit, and return its term of the gradient."""
    out.row[2 * limit], out.row[2 * limit + 1] = c.lower[limit] - value, value - c.upper[limit]
    return p.multiplier[2 * limit + 1] - p.multiplier[2 * limit]


@inline
def _bus(c: Circuit, p: Point, out: Values, i: int) -> float:
    u = math.exp(p.bus[i, 1])
    store(out.phasor, i, vector(u, 1 / u, math.cos(p.bus[i, 0]), math.sin(p.bus[i, 0])))
    current, by_v, _ = load_terms(c, out.phasor, i)
    linear, square = c.bus_cost[i, 0] * u, c.bus_cost[i, 1] * u * u
    pull = inner(dual(p.bus, i), by_v) + linear + 2 * square + _bounds(c, p, out, i, p.bus[i, 1])
    store(out.residual, i, vector(0.0, pull, current.real, current.imag))
    return linear + square


@inline
def _branch_end(c: Circuit, p: Point, out: Values, k: int, side: int) -> None:
    a, b, limit = c.ends[k, side], c.ends[k, 1 - side], c.links[k, 2]
    near, far = end_terms(c.admittance[k, 2 * side], c.admittance[k, 2 * side + 1], out.phasor, a, b)
    price = dual(p.bus, a)
    by_angle, by_near, by_far = inner(price, lagging(far)), inner(price, near), inner(price, far)
    if limit >= 0:
        flow, t_angle, t_near, t_far = flow_terms(near, far, out.phasor[a, 0], c.rate_is_power[k])
        row, per_rate = 2 * limit + side, 1 / c.rate[k]
        out.row[row] = (inner(flow, flow) * per_rate - c.rate[k]) / 2
        h_angle, h_near = inner(flow, t_angle) * per_rate, inner(flow, t_near) * per_rate
        h_far, z = inner(flow, t_far) * per_rate, p.multiplier[row]
        slope = vector(-h_angle, h_far, h_near, 0.0) if side else vector(h_angle, h_near, h_far, 0.0)
        store(out.slope, row - 2 * len(c.lower), slope)
        by_angle, by_near, by_far = by_angle + z * h_angle, by_near + z * h_near, by_far + z * h_far
    add(out.residual, a, vector(by_angle, by_near, near.real + far.real, near.imag + far.imag))
    add(out.residual, b, vector(-by_angle, by_far, 0.0, 0.0))


@inline
def _private(c: Circuit, p: Point, out: Values, k: int) -> float:
    """A private variable's cost and bounds and, if it is a source, its currents."""
    x = p.private[k]
    cost, gradient, out.curvature[k] = cost_terms(c.cost, k, x)
    for terminal in range(2 if k < len(c.exponent) else 0):
        i = c.terminals[k, terminal]
        if i >= 0:
            unit = source_term(c, out.phasor, k, terminal)
            worth = inner(dual(p.bus, i), unit)
            coupling = vector(0.0, c.exponent[k] * worth, unit.real, unit.imag)
            store(out.coupling, 2 * k + terminal, coupling)
            add(out.residual, i, splat(x) * coupling)
            gradient += worth
    out.gradient[k] = gradient + _bounds(c, p, out, len(p.bus) + k, x)
    return cost


@in_place
def norms(
    c: Circuit, p: Point, v: Values, compliance: np.ndarray
) -> tuple[float, float, float, float, float]:
    """The largest and summed current mismatch, the largest error in a price, the largest and mean price.

    A free variable's gradient times its compliance is the error in price that would explain it.
    The sum is NaN if any of a bus's residuals is.
    """
    worst = summed = dearest = prices = splat(0.0)
    for i in range(len(p.bus)):
        scale = vector(compliance[i], compliance[i] * (c.lower[i] != c.upper[i]), 1.0, 1.0)
        size, price = absolute(load(v.residual, i)) * scale, absolute(load(p.bus, i))
        worst, summed, dearest, prices = (
            maximum(size, worst),
            summed + size,
            maximum(price, dearest),
            prices + price,
        )
    error = max(lane(worst, 0), lane(worst, 1))
    for k in range(len(p.bus), len(compliance)):
        if c.lower[k] != c.upper[k]:
            error = max(error, abs(v.gradient[k - len(p.bus)]) * compliance[k])
    last = vector(0.0, 0.0, 1.0, 1.0)
    return (
        largest(worst * last),
        total(summed * last),
        error,
        largest(dearest * last),
        total(prices * last) / len(p.bus),
    )
