"""The SOC and SDP relaxations of W = V V*: each block of W is semidefinite, whatever its rank.

Each function returns the stand-ins for the products w, in the order that `QuadraticNetwork` gives them.
"""

import numpy as np

from gridstep.studies.bounds.cliques import block_work, maximal_cliques
from gridstep.studies.bounds.conic import Affine, Program
from gridstep.studies.polynomial.quadratic import QuadraticNetwork


def lift_soc(program: Program, network: QuadraticNetwork) -> Affine:
    """One cone for each pair of nodes, in the variables of the branch-flow model.

    Across a stiff branch V_j is nearly t V_i, and its flow is a small difference of large products. So with
    V_j = t V_i - z I, the variables are S = V_i conj(I) and |I|^2, and the cone is |S|^2 <= |V_i|^2 |I|^2.
    """
    (i, j), count = network.pairs, network.pairs.shape[1]
    t, z = _stiffest(network)
    squares, current = program.variables(network.size), program.variables(count)
    p, q = program.variables(count), program.variables(count)
    power = p + q * 1j
    program.square_at_most(squares[i], current, p, q)
    drop = (power * (2 * t * z)).real - current * z**2
    program.zero(squares[j] - squares[i] * abs(t) ** 2 + drop)
    products = squares[i] * t.conj() - power * z
    return Affine.stack([squares, products.real, products.imag])


def _stiffest(network: QuadraticNetwork) -> tuple[np.ndarray, np.ndarray]:
    """For each pair i < j, the ratio t = V_j / V_i at which its stiffest branch is idle, and a size for z.

    Any t and z give the same relaxation. The root of the impedance shares the bad scaling out between the
    balance and the cone, and takes fewest iterations.
    """
    (f, t), (ff, ft, tt, tf) = network.ends, network.admittance
    ratio, size = np.ones(network.pairs.shape[1], complex), np.ones(network.pairs.shape[1])
    order = np.argsort(abs(tf))
    idle = np.sqrt(abs(ff / tt)) * np.exp(0.5j * np.angle(tf / ft))
    pair = network.pair(f[order], t[order])
    ratio[pair], size[pair] = np.where(f < t, idle, 1 / idle)[order], np.minimum(1, abs(tf[order]) ** -0.5)
    return ratio, size


def lift_sdp(program: Program, network: QuadraticNetwork) -> Affine:
    """One Hermitian block for each clique of a chordal extension of the network."""
    size = network.size
    cliques = maximal_cliques(size, network.pairs.T.tolist(), lambda k: block_work(2 * k), "sdp", "soc")
    keys = np.unique(np.concatenate([np.add.outer(size * c, c)[np.triu_indices(len(c), 1)] for c in cliques]))
    squares, real, imaginary = (program.variables(count) for count in (size, len(keys), len(keys)))
    entries = Affine.stack([squares, real + imaginary * 1j, real - imaginary * 1j])
    for clique in cliques:
        i, j = np.repeat(clique, len(clique)), np.tile(clique, len(clique))
        pair = np.searchsorted(keys, size * np.minimum(i, j) + np.maximum(i, j))
        program.semidefinite(entries[np.where(i == j, i, size + pair + len(keys) * (i > j))])
    own = np.searchsorted(keys, size * network.pairs[0] + network.pairs[1])
    return Affine.stack([squares, real[own], imaginary[own]])
