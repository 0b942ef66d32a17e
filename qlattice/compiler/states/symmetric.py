"""A circuit for the equal superposition of all the arrays of a geometry.

The qubits are set one after another, slice by slice, each by a rotation that depends on earlier
ones. Few of their settings ever occur, so few controls are needed, and few parities of those.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.states.w_states import w_states_circuit
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.placements import arrays_of
from qlattice.geometry.triangulation import Triangulation
from qlattice.model.amplitudes import normalised

# The search for the rotations keeps a square matrix of this size.
MAX_ARRAYS = 2000
_PRECISION = 1e-9
Geometries = Mapping[Triangulation, complex]


def symmetric_amplitudes(lattice: ForkLattice, geometries: Geometries) -> dict[str, complex]:
    """Each geometry shares its amplitude equally among its arrays."""
    found: dict[str, complex] = {}
    for t, amplitude in zip(geometries, normalised(list(geometries.values()))):
        arrays = arrays_of(lattice, t)
        found |= dict.fromkeys(arrays, amplitude / math.sqrt(len(arrays)))
    return found


def _is_smallest(lattice: ForkLattice, geometries: Geometries) -> bool:
    """With one fork on each slice of a cylinder, every placement is the same geometry."""
    return lattice.topology == "cylinder" and [t.forks for t in geometries] == [lattice.slices]


def check_symmetric(lattice: ForkLattice, geometries: Geometries) -> None:
    count = sum(map(lattice.multiplicity, geometries))
    if count > MAX_ARRAYS and not _is_smallest(lattice, geometries):
        raise InputError(
            f"the symmetric state has {count:,} arrays on {lattice}, and the limit is "
            f'{MAX_ARRAYS:,}; use fewer columns, or placement = "packed"'
        )
    if np.imag(list(geometries.values())).any():
        raise InputError(
            'a symmetric state takes real amplitudes; give such, or placement = "packed"'
        )


@names_bad_arguments
def symmetric_circuit(
    lattice: ForkLattice, geometry: Triangulation | Mapping[Triangulation, float]
) -> QuantumCircuit:
    """Prepare the equal superposition of all the arrays of a geometry, from |0…0⟩.

    Args:
        lattice: The lattice whose qubits hold the state.
        geometry: A triangulation; or real amplitudes by triangulation, for a sum of such states.

    Returns:
        The circuit, with no ancillas.

    Raises:
        InputError: If there are over 2,000 arrays. The smallest cylinder has no such limit.

    >>> t = Triangulation.from_string([1, 2, 3])
    >>> symmetric_circuit(ForkLattice(3, 4), t).count_ops()["cx"]
    18
    """
    geometries = {geometry: 1.0} if isinstance(geometry, Triangulation) else dict(geometry)
    check_symmetric(lattice, geometries)
    if _is_smallest(lattice, geometries):
        return w_states_circuit(lattice)
    amplitudes = symmetric_amplitudes(lattice, geometries)
    terms = {int(bits, 2): amplitude.real for bits, amplitude in amplitudes.items() if amplitude}
    by_column = list(range(lattice.num_qubits))
    by_slice = sorted(by_column, key=lambda q: q % lattice.slices)
    circuits = (_real_state(terms, order) for order in (by_slice, by_slice[::-1]))
    return min(circuits, key=lambda circuit: circuit.count_ops().get("cx", 0))


def _real_state(terms: dict[int, float], order: list[int]) -> QuantumCircuit:
    circuit = QuantumCircuit(len(order), name="symmetric")
    angles_by_qubit = []
    for qubit in reversed(order):
        pairs = defaultdict[int, list[float]](lambda: [0.0, 0.0])
        for array, amplitude in terms.items():
            pairs[array & ~(1 << qubit)][array >> qubit & 1] = amplitude
        angles_by_qubit.append(
            {array: 2 * math.atan2(one, zero) for array, (zero, one) in pairs.items()}
        )
        terms = {array: math.hypot(*pair) for array, pair in pairs.items()}
    for done, (qubit, angles) in enumerate(zip(order, angles_by_qubit[::-1])):
        controls, angles = _needed_controls(angles, order[:done])
        bits = np.array([[array >> q & 1 for q in controls] for array in angles], int)
        for flipped, angle in _rotations(1 - 2 * bits, np.array(list(angles.values()))):
            for control in flipped:
                circuit.cx(controls[control], qubit)
            if abs(angle) > 1e-14:
                circuit.ry(angle, qubit)
    return circuit


def _needed_controls(
    angles: dict[int, float], earlier: list[int]
) -> tuple[list[int], dict[int, float]]:
    """Drop each qubit, oldest first, that the others make needless."""
    kept = []
    for q in earlier:
        merged: dict[int, float] = {}
        if all(abs(merged.setdefault(s & ~(1 << q), x) - x) < 1e-12 for s, x in angles.items()):
            angles = merged
        else:
            kept.append(q)
    return kept, angles


def _rotations(signs: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[tuple[int, ...], float]]:
    """Controls of CX gates, then an angle. ``signs[setting, control]`` is −1 where that is set.

    Each rotation turns one way or the other by the parity that the CX gates have built. The walk
    goes to the nearest parity that tells more settings apart, until the angles can be had.
    """
    size, controls = signs.shape
    basis = np.zeros((size, size))
    parities = [np.ones(size)]
    flips = [tuple[int, ...]()]
    basis[0] = size**-0.5
    while True:
        known = basis[: len(parities)]
        last = parities[-1]
        # The CX gates are not undone, which exchanges the two amplitudes where the parity is odd.
        goal = np.where(last < 0, np.pi - wanted, wanted)
        rest = goal - goal @ known.T @ known
        if np.linalg.norm(rest) < _PRECISION:
            yield from zip(flips, np.linalg.lstsq(np.transpose(parities), goal)[0].tolist())
            return
        for count in range(1, controls + 1):
            offers = list(combinations(range(controls), count))
            candidates = last * signs[:, offers].prod(axis=2).T
            new = candidates - candidates @ known.T @ known
            norms = np.linalg.norm(new, axis=1)
            if norms.max() > 1e-2 or count == controls:
                break
        # Of those that are well apart from the known ones, the most useful.
        best = np.argmax((norms > 0.3 * norms.max()) * (1 + abs(new @ rest) / norms.clip(1e-9)))
        fresh = new[best] - new[best] @ known.T @ known
        basis[len(parities)] = fresh / np.linalg.norm(fresh)
        parities.append(candidates[best])
        flips.append(offers[best])
