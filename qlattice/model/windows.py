"""A small part of a large Hamiltonian, on which local errors can be measured."""

from __future__ import annotations

import numpy as np

from qlattice.geometry.couplings import Kappa, by_slice
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.paulis import PauliString, PauliSum


def _sites(string: PauliString, lattice: ForkLattice) -> list[tuple[int, int]]:
    return [(q % lattice.slices, q // lattice.slices) for q in string.qubits]


def strongest_corner(
    lattice: ForkLattice, kappa: Kappa, extra: PauliSum, window: ForkLattice
) -> tuple[int, int]:
    """The first row and column of the window in which the couplings are strongest."""
    strength = np.outer(abs(by_slice(kappa, lattice.slices)), np.ones(lattice.columns))
    for string, weight in extra.items():
        for site in _sites(string, lattice)[:1]:
            strength[site] += abs(weight)
    shape = (window.slices, min(window.columns, lattice.columns))
    totals = np.lib.stride_tricks.sliding_window_view(strength, shape).sum(axis=(2, 3))
    return divmod(int(totals.argmax()), totals.shape[1])


def strings_from(
    corner: tuple[int, int], lattice: ForkLattice, extra: PauliSum, window: ForkLattice
) -> dict[PauliString, float]:
    """Those that begin in the window. One that leaves it wraps around."""
    moved: dict[PauliString, float] = {}
    for string, weight in extra.items():
        sites = [(n - corner[0], m - corner[1]) for n, m in _sites(string, lattice)]
        qubits = [m % window.columns * window.slices + n % window.slices for n, m in sites]
        is_inside = sites and 0 <= sites[0][0] < window.slices and 0 <= sites[0][1] < window.columns
        if is_inside and len(set(qubits)) == len(qubits):
            small = PauliString.of(string.letters, qubits)
            moved[small] = moved.get(small, 0.0) + weight
    return moved
