"""The I-V equivalent circuits of the devices, and the arrays that the kernels read them from.

A bus's unknowns are (angle, v, lambda_re, lambda_im), with v = ln|V|. Currents are taken in the bus's
own frame and counted as leaving it. Each is a sum of exponentials of the unknowns, so its derivatives
are multiples of its own terms. A limit is a pair of rows h <= 0: lower and upper, or from end and to end.
"""

from typing import NamedTuple

import numpy as np

from gridstep.kernels.jit import inline
from gridstep.kernels.simd import lane, load

BUSES, BRANCHES, PRIVATES = range(3)  # the columns of `Circuit.spans`


class Circuit(NamedTuple):
    """A problem in per unit. Limits are numbered: magnitudes, private variables, angles, then flows."""

    spans: np.ndarray  # (parts + 2, 3): where each part's buses, branches and `by_part` begin
    lower: np.ndarray  # of each limit but the flows
    upper: np.ndarray
    # By bus.
    load: np.ndarray  # (n, 3) complex: it draws load[0] / u + load[1] + load[2] * u
    bus_cost: np.ndarray  # (n, 2): the objective gains bus_cost[0] * u + bus_cost[1] * u^2
    anchor: np.ndarray  # (n,) bool: holds its island's angle
    # By branch.
    ends: np.ndarray  # (branches, 2)
    links: np.ndarray  # (branches, 3): its block in the matrix, its angle limit, its flow limit; -1 if none
    admittance: np.ndarray  # (branches, 4) complex: ff, ft, tt, tf
    rate: np.ndarray  # (branches,)
    rate_is_power: np.ndarray  # (branches,) bool: limits |I| u, not |I|
    # By private variable: the sources, then the settings of branches.
    by_part: np.ndarray
    terminals: np.ndarray  # (privates, 3): its bus, a second one or -1, and the block between them
    cost: np.ndarray  # (privates, degree + 1), ascending powers
    injection: np.ndarray  # (sources, 2) complex: a terminal gets the current injection * x * u^exponent
    exponent: np.ndarray  # (sources,): -1 for a power, 0 for a current, 1 for an admittance


class Point(NamedTuple):
    """An iterate, or a step. A row whose multiplier is zero is switched off."""

    bus: np.ndarray  # (n, 4)
    private: np.ndarray
    slack: np.ndarray  # (rows,): two for each limit, padded to a multiple of four
    multiplier: np.ndarray


class Values(NamedTuple):
    """What the kernels derive from a point."""

    phasor: np.ndarray  # (n, 4): u, 1 / u, cos(angle), sin(angle)
    residual: np.ndarray  # (n, 4): the Lagrangian's gradient in the bus's unknowns
    gradient: np.ndarray  # (privates,): its gradient in the private variables
    row: np.ndarray  # (rows,): h
    slope: np.ndarray  # (flow limits, 2, 4): dh by the angle from - to, v from, v to, and the setting
    coupling: np.ndarray  # (privates, 2, 4): second derivatives with each terminal's unknowns
    curvature: np.ndarray  # (privates,): second derivative in the variable itself
    inverse: np.ndarray  # (privates,): 1 / pivot; 0 if the variable is fixed


@inline
def span(c: Circuit, part: int, kind: int) -> range:
    """A part's elements of one kind. The `max` tells the compiler that no index counts from the end."""
    return range(max(int(c.spans[part, kind]), 0), c.spans[part + 1, kind])


@inline
def inner(a: complex, b: complex) -> float:
    """Re(conj(a) b)."""
    return a.real * b.real + a.imag * b.imag


@inline
def scaled(a: complex, factor: float) -> complex:
    return complex(a.real * factor, a.imag * factor)


@inline
def lagging(a: complex) -> complex:
    """-j a."""
    return complex(a.imag, -a.real)


@inline
def dual(bus: np.ndarray, i: int) -> complex:
    """The multiplier of a bus's current balance."""
    unknowns = load(bus, i)
    return complex(lane(unknowns, 2), lane(unknowns, 3))


@inline
def load_terms(c: Circuit, phasor: np.ndarray, i: int) -> tuple[complex, complex, complex]:
    """The current of a bus's loads and shunts, and its first and second derivatives in v."""
    power, admittance = scaled(c.load[i, 0], phasor[i, 1]), scaled(c.load[i, 2], phasor[i, 0])
    return power + c.load[i, 1] + admittance, admittance - power, admittance + power


@inline
def source_term(c: Circuit, phasor: np.ndarray, k: int, terminal: int) -> complex:
    """The current that leaves a source's terminal for each unit of its variable."""
    i, exponent = c.terminals[k, terminal], c.exponent[k]
    factor = phasor[i, 1] if exponent < 0 else phasor[i, 0] if exponent > 0 else 1.0
    return scaled(c.injection[k, terminal], -factor)


@inline
def end_terms(own: complex, mutual: complex, phasor: np.ndarray, a: int, b: int) -> tuple[complex, complex]:
    """A = own u_a and B = mutual u_b exp(-j d), with d the angle a - b. End a draws the current A + B.

    Its gradient in (d, v_a, v_b) is (-jB, A, B).
    """
    near, far = load(phasor, a), load(phasor, b)
    turn = complex(lane(near, 2), -lane(near, 3)) * complex(lane(far, 2), lane(far, 3))
    return scaled(own, lane(near, 0)), mutual * scaled(turn, lane(far, 0))


@inline
def flow_terms(
    near: complex, far: complex, u: float, is_power: bool
) -> tuple[complex, complex, complex, complex]:
    """T, the current A + B or the conjugate power u (A + B), and its gradient in (d, v_a, v_b).

    The limit is h = (|T|^2 / rate - rate) / 2.
    """
    factor = u if is_power else 1.0
    near, far = scaled(near, factor), scaled(far, factor)
    return near + far, lagging(far), near + (near + far if is_power else 0j), far


@inline
def spring(c: Circuit, p: Point, phasor: np.ndarray, k: int) -> float:
    """The stiffness, across a branch, that outweighs its balance terms' curvature where that is negative."""
    curvature = 0.0
    for side in range(2):
        a, b = c.ends[k, side], c.ends[k, 1 - side]
        curvature -= inner(dual(p.bus, a), end_terms(0j, c.admittance[k, 2 * side + 1], phasor, a, b)[1])
    return max(-1.2 * curvature, 0.0)


@inline
def cost_terms(cost: np.ndarray, k: int, x: float) -> tuple[float, float, float]:
    """A private variable's cost, and its first and second derivatives."""
    value, first, second = 0.0, 0.0, 0.0
    for power in range(cost.shape[1] - 1, -1, -1):
        value, first, second = value * x + cost[k, power], first * x + value, second * x + 2 * first
    return value, first, second
