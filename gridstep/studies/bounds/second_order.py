"""The moment relaxation of order 2 (Lasserre), on cliques.

Turning every voltage by one angle changes nothing, so only the moments L(z_a conj z_c) and
L(z_a z_b conj z_c conj z_d) need be kept. The moment matrix then splits into three small blocks, for the
monomials z_a, z_a z_b and (1, z_a conj z_c), and each localising matrix into one for z_a and a scalar.
The variables z are the voltages that remain when the buses that take no current are eliminated.
"""

import itertools

import numpy as np
from scipy import linalg, sparse

from gridstep.studies.bounds.cliques import block_work, maximal_cliques
from gridstep.studies.bounds.conic import Affine, Program
from gridstep.studies.polynomial.quadratic import QuadraticNetwork, Ranges, incidence

_LARGEST_REDUCED = 200  # nodes; the elimination is dense


class Moments:
    """The moments of degree 2 and 4 of each clique, shared where cliques overlap."""

    def __init__(
        self, program: Program, network: QuadraticNetwork, ranges: Ranges, passive: np.ndarray, light: bool
    ) -> None:
        """Each of `ranges` gets its localising matrices. If `light`, the block of z_a z_b is left out."""
        self.program = program
        if network.size > _LARGEST_REDUCED:  # then the graph alone tells, at once, if it is too much
            links = incidence(network.pairs[0], network.size) @ incidence(network.pairs[1], network.size).T
            _cliques(network.size, (links + links.T + sparse.eye_array(network.size)).tolil().rows)
        kept, basis = network.eliminate(passive & (network.size <= _LARGEST_REDUCED))
        self.size = len(kept)
        self._in_z = network.outer @ sparse.kron(sparse.csr_array(basis), basis.conj(), format="csr")
        groups = [self._support(row) for forms in (ranges.forms, network.flows) for row in self._rows(forms)]
        self.cliques = _cliques(self.size, groups)
        self._known: dict[tuple, int] = {}
        places = [(self._places(clique, 1), self._places(clique, 2)) for clique in self.cliques]
        self._variables = program.variables(len(self._known))
        self.second, self.fourth = zip(*([self._moments(*p) for p in both] for both in places), strict=True)

        vanishing = self._localise(ranges)
        for number in range(len(self.cliques)):
            self._constrain_moments(number, vanishing[number], light)
        self.w = self.expected(sparse.eye_array(self._in_z.shape[0], format="csr"))

    def _rows(self, forms: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each form as the terms (a, c, coefficient) of z_a conj(z_c), without those that cancel."""
        terms, sizes = (forms @ self._in_z).tocsr(), abs(forms).sum(axis=1)
        rows = []
        for size, (first, last) in zip(sizes, itertools.pairwise(terms.indptr), strict=True):
            keep = first + np.flatnonzero(abs(terms.data[first:last]) > 1e-13 * size)
            rows.append((*np.divmod(terms.indices[keep], self.size), terms.data[keep]))
        return rows

    @staticmethod
    def _support(row: tuple) -> list[int]:
        return np.union1d(row[0], row[1]).tolist()

    def _home(self, *rows: tuple) -> tuple[int, list[np.ndarray]]:
        """The largest clique that holds these forms, and their flat matrices in it."""
        support = {node for row in rows for node in self._support(row)}
        homes = [number for number, clique in enumerate(self.cliques) if support.issubset(clique.tolist())]
        number = max(homes, key=lambda number: len(self.cliques[number]))
        clique = self.cliques[number]
        flat = np.zeros((len(rows), len(clique) ** 2), complex)
        for target, (a, c, values) in zip(flat, rows, strict=True):
            target[np.searchsorted(clique, a) * len(clique) + np.searchsorted(clique, c)] = values
        return number, list(flat)

    def _places(self, clique: np.ndarray, degree: int) -> tuple[list[int], list[int], list[int]]:
        """For each monomial (a, c) or (a, c, b, d): its real and imaginary variables, and a sign."""
        real, imaginary, sign = [], [], []
        for nodes in itertools.product(clique.tolist(), repeat=2 * degree):
            plain, conjugated = tuple(sorted(nodes[::2])), tuple(sorted(nodes[1::2]))
            low, high = sorted((plain, conjugated))
            real.append(self._known.setdefault((low, high), len(self._known)))
            imaginary.append(self._known.setdefault((high, low), len(self._known)))
            sign.append((plain < conjugated) - (plain > conjugated))
        return real, imaginary, sign

    def _moments(self, real: list[int], imaginary: list[int], sign: list[int]) -> Affine:
        return self._variables[real] + self._variables[imaginary] * (1j * np.array(sign))

    def expected(self, forms: sparse.csr_array) -> Affine:
        """L(f) for each real form f."""
        homes = map(self._home, self._rows(forms))
        return Affine.stack([self.second[number].mapped(flat[0][None]).real for number, flat in homes])

    def expected_squares(self, forms: sparse.csr_array) -> Affine:
        """L(f^2) for each real form f."""
        homes = map(self._home, self._rows(forms))
        rows = [self.fourth[number].mapped(np.kron(*flat * 2)[None]).real for number, flat in homes]
        return Affine.stack([Affine.constant([]), *rows])

    def _localise(self, ranges: Ranges) -> list[list[np.ndarray]]:
        """Constrain L((f - limit) z conj(z)'). Returns, by clique, the polynomials f - limit that vanish."""
        vanishing: list[list[np.ndarray]] = [[] for _ in self.cliques]
        for row, low, high in zip(self._rows(ranges.forms), ranges.low, ranges.high, strict=True):
            if not len(row[0]):
                continue
            number, (flat,) = self._home(row)
            second, k, size = self.second[number], len(self.cliques[number]), abs(flat).max()
            times_form = self.fourth[number].mapped(sparse.kron(flat[None], sparse.eye_array(k * k)))
            if low == high:
                self.program.zero((times_form - second * low).mapped(_real_basis(k)).real * (1 / size))
                vanishing[number].append(
                    np.concatenate([[-low], (flat @ np.linalg.inv(_real_basis(k))).real])
                )
                continue
            for limit, sign in ((low, 1), (high, -1)):
                if np.isfinite(limit):
                    self.program.semidefinite((times_form - second * limit) * (sign / size))
        return vanishing

    def _constrain_moments(self, number: int, vanishing: list[np.ndarray], light: bool) -> None:
        second, fourth, k = self.second[number], self.fourth[number], len(self.cliques[number])
        self.program.semidefinite(second)
        if not light:
            a, b = np.triu_indices(k)
            self.program.semidefinite(fourth[np.add.outer(a * k**3 + b * k, a * k**2 + b).ravel()])

        basis = sparse.csr_array(_real_basis(k))
        edge, inner = second.mapped(basis).real, fourth.mapped(sparse.kron(basis, basis)).real
        place = np.zeros((k * k + 1, k * k + 1), int)
        place[0, 1:] = place[1:, 0] = 1 + np.arange(k * k)
        place[1:, 1:] = 1 + k * k + np.arange(k**4).reshape(k * k, k * k)
        # Each vanishing polynomial is a null vector of this block. Leave a monomial out for it, or no point
        # would be strictly feasible.
        keep = np.arange(k * k + 1)
        if vanishing:
            r, pivots = linalg.qr(np.array(vanishing)[:, 1:], mode="r", pivoting=True)
            keep = np.delete(keep, 1 + pivots[: np.sum(abs(np.diag(r)) > 1e-9 * abs(r[0, 0]))])
        entries = Affine.stack([Affine.constant(1), edge, inner])
        self.program.semidefinite(entries[place[np.ix_(keep, keep)].ravel()])


def _real_basis(k: int) -> np.ndarray:
    """The map from z_a conj(z_c) to k^2 real quantities: its real part if a <= c, else its imaginary part."""
    a, c = np.divmod(np.arange(k * k), k)
    same, swapped = np.eye(k * k), np.eye(k * k)[c * k + a]
    return np.where((a <= c)[:, None], (same + swapped) / 2, (same - swapped) / 2j)


def _cliques(size: int, groups: list[list[int]]) -> list[np.ndarray]:
    def work(k: int) -> float:
        return 2 * (block_work(k * k + 1) + block_work(k * (k + 1)))

    return maximal_cliques(size, groups, work, "moment2", "sdp, or soc on a large grid")
