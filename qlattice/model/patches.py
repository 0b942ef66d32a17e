"""A patch: a small part of a large Hamiltonian, on which local errors can be measured."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from qlattice.geometry.couplings import Kappa, by_slice
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.paulis import PauliString, PauliSum

Corner = tuple[int, int]
"""The first row and column of a patch, on the large lattice."""


def strong_corners(
    lattice: ForkLattice, kappa: Kappa, extra: PauliSum, patch: ForkLattice, most: int
) -> list[Corner]:
    """Where the couplings are strongest, and then where extra terms lie outside those patches.

    The Trotter error grows with the square of a coupling, so that is the measure of strength.
    """
    of_terms = np.zeros((lattice.slices, lattice.columns))
    for string, weight in extra.items():
        for qubit in string.qubits:
            of_terms[qubit % lattice.slices, qubit // lattice.slices] += weight**2
    of_kappa = by_slice(kappa, lattice.slices)[:, None] ** 2
    height = patch.slices
    width = min(patch.columns, lattice.columns)
    corners: list[Corner] = []
    while not corners or (len(corners) < most and of_terms.any()):
        strength = of_terms if corners else of_terms + of_kappa
        views = np.lib.stride_tricks.sliding_window_view(strength, (height, width))
        totals = views.sum(axis=(2, 3))
        row, column = divmod(int(totals.argmax()), totals.shape[1])
        corners.append((row, column))
        of_terms[row : row + height, column : column + width] = 0
    return corners


def strings_from(
    corner: Corner, lattice: ForkLattice, extra: PauliSum, patch: ForkLattice
) -> dict[PauliString, float]:
    """All that touch the patch. One that leaves it wraps around, or if it cannot, is cut.

    Cutting keeps the size of its commutator with each bond inside.
    """
    wrapped = defaultdict[PauliString, float](float)
    entering: dict[PauliString, float] = {}
    cut = defaultdict[PauliString, float](float)
    for string, weight in extra.items():
        columns, rows = np.divmod(np.array(string.qubits, int), lattice.slices)
        rows -= corner[0]
        columns -= corner[1]
        is_inside = (rows >= 0) & (rows < patch.slices) & (columns >= 0) & (columns < patch.columns)
        if not is_inside.any():
            continue
        qubits = columns % patch.columns * patch.slices + rows % patch.slices
        if len(set(qubits)) < len(qubits):
            letters = "".join(np.array(list(string.letters))[is_inside])
            # Parts of different strings must not cancel.
            cut[PauliString.of(letters, qubits[is_inside])] += abs(weight)
        elif is_inside[0]:
            wrapped[PauliString.of(string.letters, qubits)] += weight
        else:
            entering[PauliString.of(string.letters, qubits)] = weight
    # Of a term that repeats along the lattice, what enters is what has left and wrapped around.
    for string, weight in entering.items():
        wrapped[string] = max(wrapped[string], weight, key=abs)
    for string, size in cut.items():
        wrapped[string] += np.copysign(size, wrapped[string])
    return dict(wrapped)
