"""From the relaxation's solution back to voltages, and the rank test."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridstep.model.result import Result
from gridstep.studies.bounds.relaxation import Relaxation
from gridstep.studies.polynomial.polish import as_start
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, polar


def recover(relaxation: Relaxation, x: np.ndarray) -> tuple[Result, float]:
    """The operating point that the solution x suggests, and how far its W is from rank one."""
    network, devices = relaxation.network, relaxation.devices
    squares, real, imaginary = np.split(relaxation.w.at(x), np.cumsum([network.size, network.pairs.shape[1]]))
    (i, j), products = network.pairs, real + 1j * imaginary
    voltages = np.sqrt(np.maximum(squares, 0)) * np.exp(1j * _angles(network, np.angle(products)))
    residual = abs(products - voltages[i] * voltages[j].conj()).max(initial=0)

    gen_mva = np.zeros(len(network.case.gen), complex)
    gen_mva[network.rows("gen")] = (devices.p + devices.q * 1j).at(x) * network.case.base_mva
    vm, va = polar(network, voltages[None])
    return as_start(network, vm[0], va[0], gen_mva), float(residual)


def _angles(network: QuadraticNetwork, across: np.ndarray) -> np.ndarray:
    """Node angles with these differences across a spanning forest of the stiffest branches."""
    (i, j), size = network.pairs, network.size
    length = np.full(len(i), 1e-12)  # an ideal transformer is stiffest of all
    length[network.pair(*network.terminals[:, np.isfinite(network.angle_limits).all(axis=0)])] = 1e12
    length[network.pair(*network.ends)] = 1 / abs(network.admittance[1])
    forest = csgraph.minimum_spanning_tree(sparse.csr_array((length, (i, j)), (size, size)))
    angles = np.zeros(size)
    for root in np.unique(network.islands, return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(forest, root, directed=False)
        nodes, parents = order[1:], parents[order[1:]].astype(int)
        drops = across[network.pair(parents, nodes.astype(int))] * np.sign(nodes - parents)
        for node, parent, drop in zip(nodes, parents, drops, strict=True):
            angles[node] = angles[parent] - drop
    return angles
