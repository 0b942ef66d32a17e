"""The improved formula: the gates of second order, with about 0.7 of its error.

Nothing in it depends on the start state. It changes three things:

- The energy of the forks is exponentiated with the bonds, and not between them.
- The first and the last half step are shortened, which lessens the error that does not grow.
- The amplitudes get counterterms, which remove as much of the error that grows as they can.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache, lru_cache
from itertools import groupby

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qlattice.compiler.formulas.product_formula import Layer, check_formula
from qlattice.compiler.synthesis.fitted_patterns import unitaries_of
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import Bond, bonds_by_layer, lattice_bonds
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.terms import HOP, SPLIT, local_strings

Bonds = tuple[Bond, ...]
# On the sites a and b of a bond.
_FORKS = np.array([0.0, 1, 1, 2])
# The least that has bonds with one control and with two, and neighbours on both sides of each.
_WINDOW_SLICES = 3
_WINDOW_COLUMNS = 4
# Half steps of length t leave a term t²/2 · Σ [H_i, H_j], with signs that alternate. Its running
# sum swings around 0, and not around t²/4, if the first two have the lengths 7t/8 and 9t/8.
# The error that grows offsets some of that sum, so a smaller shift is better by a few percent.
# This one was fitted to 100 random quenches, and benchmarks/formulas.py tries it on others.
_SHIFT = 0.075


def _operator(lattice: ForkLattice, bonds: Bonds, table: np.ndarray) -> SparsePauliOp:
    strings = [
        (letters, [bond.qubits[i] for i in places], weight)
        for bond in bonds
        for letters, places, weight in local_strings(table.tobytes(), bond.controls)
    ]
    return SparsePauliOp.from_sparse_list(strings, lattice.num_qubits).simplify(atol=0)


def _commutator(first: SparsePauliOp, second: SparsePauliOp) -> SparsePauliOp:
    return (first @ second - second @ first).simplify(atol=1e-12)


def _overlap(first: SparsePauliOp, second: SparsePauliOp) -> float:
    """The trace of A†B, over that of the identity."""
    weights = dict(first.to_list())
    return sum(np.conj(weights.get(label, 0)) * x for label, x in second.to_list()).real


@lru_cache(maxsize=16)
def counterterms(h: Hamiltonian) -> tuple[float, float]:
    """The c for the hops and for the splits: steps of length τ multiply each by 1 + cτ².

    Such steps evolve with H + τ²E, where E is a sum of double commutators of the layers. The
    counterterms cancel the parts of E that lie along the hops and along the splits.
    """
    window = ForkLattice(min(h.lattice.slices, _WINDOW_SLICES), _WINDOW_COLUMNS)
    terms = h.strongest_part(window).terms
    unit = terms.largest_amplitude or 1.0
    table = terms.tables[0] / unit
    with_forks = table + np.diag(_FORKS) * terms.site_energies.mean() / unit / 2
    layers = [_operator(window, bonds, with_forks) for bonds in bonds_by_layer(window)]
    whole = SparsePauliOp.sum(layers)

    # E is a sum of [left, [outer, inner]], over each layer and the sum of those inside it. The
    # Baker-Campbell-Hausdorff formula gives the first two parts of left, and _SHIFT the third.
    parts = []
    for depth, outer in enumerate(layers[:-1], 1):
        inner = SparsePauliOp.sum(layers[depth:])
        left = outer / 24 + inner / 12 - whole * _SHIFT / 2
        parts.append((left.simplify(atol=0), _commutator(outer, inner)))

    def cancelling(move: np.ndarray) -> float:
        moves = _operator(window, lattice_bonds(window), table * move)
        along = sum(_overlap(_commutator(left, moves), right) for left, right in parts)
        return -(unit**2) * along / (_overlap(moves, moves) or 1.0)

    return cancelling(HOP), cancelling(SPLIT)


def _half_steps(total: Fraction) -> list[float]:
    """Lengths that add up to ``total``. All but the last two are the same for any total."""
    count = math.ceil(total)
    if count <= 2:
        return [float(total) / 2] * 2
    last_two = float(total - (count - 2))
    lengths = [1.0] * (count - 2) + [last_two / 2] * 2
    lengths[0] -= _SHIFT
    lengths[1] += _SHIFT
    # The difference of their squares is then that of the first two.
    lengths[-2] += 2 * _SHIFT / last_two
    lengths[-1] -= 2 * _SHIFT / last_two
    return lengths


def _bare_unitaries(tables: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """[bond, k]: exp(−i(table + energy · forks)), with half of the forks' phase off each side.

    Those phases take no two-qubit gate, and what is left takes as many as a bond without them.
    """
    diagonals = np.multiply.outer(energies, _FORKS)[:, None]
    unitaries = unitaries_of((tables + diagonals[..., None] * np.eye(4)).reshape(-1, 4, 4))
    halves = np.exp(0.5j * diagonals)
    bare = halves[..., :, None] * unitaries.reshape(-1, 3, 4, 4) * halves[..., None, :]
    # Only a split changes the number of forks. Elsewhere the phases cancel, but for rounding.
    has_split = (tables * SPLIT).any(axis=(1, 2))
    return np.where(has_split[:, None, None], bare, unitaries_of(tables))


def improved_layers(
    h: Hamiltonian, time: float, steps: int, until: Fraction = Fraction(1)
) -> list[Layer]:
    """The layers in time order, for a Hamiltonian with no extra terms.

    With ``until`` they stop at that fraction of the time. The formulas for several times begin
    alike.
    """
    lattice = h.lattice
    check_formula(lattice, steps, 2)
    half_step = time / steps / 2
    lengths = _half_steps(2 * steps * until)
    step = half_step * min(2, sum(lengths))
    of_hops, of_splits = counterterms(h)
    table = h.terms.tables[0] * (1 + step**2 * (of_hops * HOP + of_splits * SPLIT))
    energies = h.terms.site_energies

    # Each bond takes half the energy of its two sites. At the edge of a strip some is left over.
    left_over = energies.copy()
    for bond in lattice_bonds(lattice):
        pair = list(bond.qubits[:2])
        left_over[pair] -= energies[pair] / 2
    traversal = bonds_by_layer(lattice)
    # That is a layer with no bonds. It goes in the middle, so that the two ends can merge.
    traversal.insert(len(traversal) // 2, ())
    visits = [
        (number, length * half_step)
        for index, length in enumerate(lengths)
        for number in range(len(traversal))[:: (-1) ** index]
    ]

    @cache
    def layer_of(number: int, duration: float) -> Layer:
        """Only the first and the last steps differ from the others."""
        bonds = traversal[number]
        first_sites = [bond.qubits[0] for bond in bonds]
        shares, of_bond = np.unique(energies[first_sites] / 2, return_inverse=True)
        return Layer(bonds, _bare_unitaries(table * duration, shares * duration)[of_bond])

    layers = []
    waiting = np.zeros(lattice.num_qubits)
    identity = np.broadcast_to(np.eye(4), (3, 4, 4))
    for number, together in groupby(visits, lambda visit: visit[0]):
        duration = sum(length for _, length in together)
        bonds = traversal[number]
        if not bonds:
            waiting -= left_over * duration
            continue
        sites = [site for bond in bonds for site in bond.qubits[:2]]
        phases = np.zeros(lattice.num_qubits)
        phases[sites] = waiting[sites] - energies[sites] * duration / 4
        waiting[sites] = -energies[sites] * duration / 4
        layers += [Layer((), identity, phases), layer_of(number, duration)]
    return [*layers, Layer((), identity, waiting, -h.terms.constant * time * float(until))]
