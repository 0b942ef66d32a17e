"""Bond gates on several state vectors side by side, there and back again for a gradient.

A bond leaves |00⟩ alone, so it is a 3×3 matrix for each k. States are laid out as in ``lanes``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qlattice.geometry.lattice import ForkLattice
from qlattice.kernel_cache import compiled, subroutine
from qlattice.model.bonds import lattice_bonds
from qlattice.simulation.kernels.lanes import mix

# Sixteen single-precision numbers fill one cache line.
LANES = 16


class Triples(NamedTuple):
    """Rows of the basis states that a bond mixes: only a, only b, and both."""

    states: np.ndarray
    begins: np.ndarray
    """The first row for [3 · bond + k], and then the number of rows."""

    @classmethod
    def of(cls, lattice: ForkLattice) -> Triples:
        index = np.arange(2**lattice.num_qubits)
        parts = []
        for bond in lattice_bonds(lattice):
            a, b, *controls = bond.qubits
            both = index[index >> a & index >> b & 1 > 0]
            counts = np.bitwise_count(both & sum(1 << q for q in controls))
            parts += [both[counts == k, None] ^ np.array([1 << b, 1 << a, 0]) for k in range(3)]
        return cls(np.concatenate(parts), np.cumsum([0, *map(len, parts)]))


def packed(vectors: np.ndarray) -> np.ndarray:
    """From complex [basis state, lane] to [basis state, real or imaginary, lane]."""
    return np.ascontiguousarray(np.stack([vectors.real, vectors.imag], axis=1), np.float32)


@compiled(fastmath=True)
def forward(state: np.ndarray, triples: Triples, bonds: np.ndarray, gates: np.ndarray) -> None:
    for g in range(len(bonds)):
        for k in range(3):
            _apply(state, _rows(triples, bonds[g], k), gates[g], k)


@compiled(fastmath=True)
def backward(
    state: np.ndarray, image: np.ndarray, triples: Triples, bonds: np.ndarray, inverses: np.ndarray
) -> np.ndarray:
    """Undo the gates on both. [g, k, i, j] sums conj(image_i after) · (state_j before)."""
    overlaps = np.zeros_like(inverses)
    for g in range(len(bonds) - 1, -1, -1):
        for k in range(3):
            rows = _rows(triples, bonds[g], k)
            _apply(state, rows, inverses[g], k)
            _overlap(state, image, rows, overlaps[g, k])
            _apply(image, rows, inverses[g], k)
    return overlaps


@subroutine()
def _rows(triples: Triples, bond: int, k: int) -> np.ndarray:
    return triples.states[triples.begins[3 * bond + k] : triples.begins[3 * bond + k + 1]]


@compiled(fastmath=True)
def _apply(state: np.ndarray, rows: np.ndarray, matrices: np.ndarray, k: int) -> None:
    old = np.empty(6 * LANES, np.float32)
    for row in range(len(rows)):
        mix(state, (rows[row, 0], rows[row, 1], rows[row, 2]), matrices, k, old, LANES)


@subroutine(fastmath=True)
def _overlap(state: np.ndarray, image: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    sums = np.zeros(18 * LANES, np.float32)
    for row in range(len(rows)):
        for i in range(3):
            for j in range(3):
                p = np.uint64(rows[row, i] * 2 * LANES)
                q = np.uint64(rows[row, j] * 2 * LANES)
                to = np.uint64((3 * i + j) * 2 * LANES)
                for lane in range(LANES):
                    re = np.uint64(lane)
                    im = np.uint64(lane + LANES)
                    sums[to + re] += image[p + re] * state[q + re] + image[p + im] * state[q + im]
                    sums[to + im] += image[p + re] * state[q + im] - image[p + im] * state[q + re]
    parts = sums.reshape(3, 3, 2, LANES).sum(axis=3)
    out[:] = parts[:, :, 0] + 1j * parts[:, :, 1]
