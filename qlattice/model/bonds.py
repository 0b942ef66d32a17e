"""The bonds of a lattice, and an order in which they run in parallel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np

from qlattice.geometry.lattice import ForkLattice


@dataclass(frozen=True)
class Bond:
    """Joins a = (row, column) to b on its right. The controls are u above a and d below b."""

    row: int
    column: int
    qubits: tuple[int, ...]
    """a, b, and then those of u and d that exist."""
    pairing: int
    """Which way of pairing off neighbouring columns it belongs to: 0, 1, or on an odd ring 2."""
    layer: int
    """Bonds of one pairing and layer share no qubit."""

    @property
    def controls(self) -> int:
        return len(self.qubits) - 2


def _colour(index: int, size: int, periodic: bool) -> int:
    return 2 if periodic and size % 2 and index == size - 1 else index % 2


@lru_cache(maxsize=64)
def lattice_bonds(lattice: ForkLattice) -> tuple[Bond, ...]:
    """All bonds, by pairing and then by layer.

    The bonds between two columns act on runs of four sites along the zigzag line ... d a b u ...,
    so a pairing needs no more of a device than paths.
    """
    slices = lattice.slices
    columns = lattice.columns
    ring = lattice.topology != "strip" and columns > 1
    torus = lattice.topology == "torus"
    bonds = []
    for m in range(columns if ring else columns - 1):
        for n in range(slices):
            sites = [(n, m), (n, m + 1), (n + 1, m), (n - 1, m + 1)]
            qubits = tuple(
                j % columns * slices + i % slices for i, j in sites if torus or 0 <= i < slices
            )
            bonds.append(Bond(n, m, qubits, _colour(m, columns, ring), _colour(n, slices, torus)))
    return tuple(sorted(bonds, key=lambda bond: (bond.pairing, bond.layer)))


def bonds_by_layer(lattice: ForkLattice) -> list[tuple[Bond, ...]]:
    """The layers of one pass through all the bonds, in time order."""
    runs = groupby(lattice_bonds(lattice), lambda bond: (bond.pairing, bond.layer))
    return [tuple(bonds) for _, bonds in runs]


def controlled_matrix(table: np.ndarray, controls: int) -> np.ndarray:
    """The matrix on a bond's qubits that applies ``table[k]`` when k of the controls are set."""
    matrix = np.zeros((2**controls, 4, 2**controls, 4), table.dtype)
    for setting in range(2**controls):
        matrix[setting, :, setting] = table[setting.bit_count()]
    return matrix.reshape(4 << controls, 4 << controls)
