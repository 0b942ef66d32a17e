"""Bond gates on several state vectors side by side, there and back again for a gradient.

A bond leaves |00⟩ alone, so it is a 3×3 matrix for each k. States are laid out as in ``lanes``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qlattice.geometry.lattice import ForkLattice
from qlattice.kernel_cache import compiled, subroutine
from qlattice.model.bonds import lattice_bonds
from qlattice.simulation.kernels.lanes import PACKED, mix, read, write
from qlattice.simulation.kernels.simd import inlined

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
            rows = _rows(triples, bonds[g], k)
            by_k = gates[g]
            for row in range(len(rows)):
                mix(state, (rows[row, 0], rows[row, 1], rows[row, 2]), by_k, k, LANES)


@compiled(fastmath=True)
def backward(
    state: np.ndarray, image: np.ndarray, triples: Triples, bonds: np.ndarray, inverses: np.ndarray
) -> np.ndarray:
    """Undo the gates on both. [g, k, i, j] sums conj(image_i after) · (state_j before)."""
    overlaps = np.zeros_like(inverses)
    sums = np.zeros((3, 3, 2, PACKED), np.float32)
    for g in range(len(bonds) - 1, -1, -1):
        for k in range(3):
            sums[:] = 0
            rows = _rows(triples, bonds[g], k)
            by_k = inverses[g]
            for row in range(len(rows)):
                triple = (rows[row, 0], rows[row, 1], rows[row, 2])
                mix(state, triple, by_k, k, LANES)
                _add_overlaps(state, image, triple, sums)
                mix(image, triple, by_k, k, LANES)
            for i in range(3):
                for j in range(3):
                    overlaps[g, k, i, j] = complex(sums[i, j, 0].sum(), sums[i, j, 1].sum())
    return overlaps


@subroutine()
def _rows(triples: Triples, bond: int, k: int) -> np.ndarray:
    return triples.states[triples.begins[3 * bond + k] : triples.begins[3 * bond + k + 1]]


@inlined
def _add_overlaps(state: np.ndarray, image: np.ndarray, triple: tuple, sums: np.ndarray) -> None:
    """``sums`` is laid out as a state of nine amplitudes, with the lanes of one pack."""
    for i in range(3):
        for j in range(3):
            real, imag = read(sums, 3 * i + j, 0, PACKED)
            for first in range(0, LANES, PACKED):
                y = read(image, triple[i], first, LANES)
                x = read(state, triple[j], first, LANES)
                real = real + y[0] * x[0] + y[1] * x[1]
                imag = imag + y[0] * x[1] - y[1] * x[0]
            write(sums, 3 * i + j, 0, PACKED, (real, imag))
