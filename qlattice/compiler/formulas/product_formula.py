"""Product formulas that exponentiate each bond whole, in parallel layers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from qlattice.compiler.formulas.extra_terms import Block, blocks_of
from qlattice.compiler.synthesis.fitted_patterns import unitaries_of
from qlattice.compiler.synthesis.gate_list import apply_matrix
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bond_hamiltonian import BondHamiltonian, Ramp
from qlattice.model.bonds import Bond, controlled_matrix, lattice_bonds
from qlattice.model.paulis import PauliString

# Each is an object in a Qiskit circuit, so more would fill the memory.
BONDS_PER_STEP = {1: 1.0, 2: 1.5, 4: 7.5}
"""By order, about how many a step has for each site."""
MAX_BOND_GATES = 2_000_000
_PHASES = "phases"
_BLOCKS = "blocks"
# Suzuki's (1991) five second-order steps make one of fourth order.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_SUBSTEPS = {1: [1.0], 2: [1.0], 4: [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]}


@dataclass(frozen=True)
class Layer:
    """Bonds that share no qubit and their unitaries by k; or the phases of forks; or blocks."""

    bonds: tuple[Bond, ...]
    unitaries: np.ndarray
    """[k] for all bonds, or [bond, k]."""
    fork_phase: Any = 0.0
    """For all qubits, or for each."""
    phase: float = 0.0
    blocks: tuple[tuple[Block, float], ...] = ()
    """In time order, with their durations. A layer with blocks has no phases."""

    def inverse(self) -> Layer:
        blocks = tuple((block, -duration) for block, duration in self.blocks[::-1])
        unitaries = self.unitaries.conj().swapaxes(-1, -2)
        return Layer(self.bonds, unitaries, -self.fork_phase, -self.phase, blocks)

    def does_the_same_as(self, other: Layer) -> bool:
        """Whether the two have the same gates, whatever their global phases."""
        return (
            self.bonds == other.bonds
            and self.blocks == other.blocks
            and np.array_equal(self.fork_phase, other.fork_phase)
            and (not self.bonds or np.array_equal(self.unitaries, other.unitaries))
        )

    def gates(self) -> Iterator[tuple[np.ndarray, Bond]]:
        """Each bond with the unitaries that it can see; just one if the controls do not matter."""
        for number, bond in enumerate(self.bonds):
            by_k = self.unitaries[number] if self.unitaries.ndim > 3 else self.unitaries
            seen = by_k[: bond.controls + 1]
            seen = seen[:1] if abs(seen - seen[0]).max() < 1e-15 else seen
            if abs(seen - np.eye(4)).max() > 1e-15:
                yield seen, bond


def hamiltonian_at(hamiltonian: BondHamiltonian | Ramp, fraction: float) -> BondHamiltonian:
    return hamiltonian if isinstance(hamiltonian, BondHamiltonian) else hamiltonian(fraction)


def check_formula(lattice: ForkLattice, steps: int, order: int, strings: int = 0) -> None:
    """``strings`` counts the extra Pauli strings that need gates of their own."""
    if order not in _SUBSTEPS or isinstance(order, bool):
        raise InputError(f"order is {order!r}; use 1, 2 or 4")
    traversals = len(_SUBSTEPS[order]) * min(order, 2)
    per_step = (lattice.num_qubits + strings) * traversals
    check_int("steps", steps, most=MAX_BOND_GATES // per_step)


def trotter_layers(
    hamiltonian: BondHamiltonian | Ramp,
    time: float,
    steps: int,
    order: int,
    until: Fraction = Fraction(1),
) -> list[Layer]:
    """The layers in time order, with those that meet between half-steps multiplied together.

    With ``until`` they stop at that fraction of the time, and only the last step is shortened. So
    the formulas for several times begin alike.
    """
    lattice = hamiltonian_at(hamiltonian, 0).lattice
    check_formula(lattice, steps, order, len(hamiltonian_at(hamiltonian, 0.5).terms.paulis))
    every = lattice_bonds(lattice)
    runs = groupby(range(len(every)), lambda i: (every[i].pairing, every[i].layer))
    groups: list[list[int] | str] = [list(numbers) for _, numbers in runs]
    # The other terms go inside the traversal, so that its two ends are bonds and can merge.
    groups[len(groups) // 2 : len(groups) // 2] = [_PHASES, _BLOCKS]
    traversal = [
        (group, tuple(every[i] for i in group if isinstance(i, int)), direction)
        for direction in (1, -1)[: min(order, 2)]
        for group in groups[::direction]
    ]
    layers: list[Layer] = []
    elapsed = 0.0
    time = check_real("time", time)
    whole, rest = divmod(steps * until, 1)
    shares = _SUBSTEPS[order] * int(whole)
    if rest:
        shares += [share * float(rest) for share in _SUBSTEPS[order]]
    for share in shares:
        h = hamiltonian_at(hamiltonian, (elapsed + share / 2) / steps)
        if h.lattice != lattice:
            raise InputError("the ramp changes the lattice; keep it the same throughout")
        elapsed += share
        duration = time * share / steps / min(order, 2)
        terms = h.terms
        blocks = _blocks(tuple(h.terms.paulis.items()))
        unitaries = unitaries_of(terms.tables.reshape(-1, 4, 4) * duration).reshape(-1, 3, 4, 4)
        for group, bonds, direction in traversal:
            if group == _PHASES:
                phases = -terms.fork_energies.squeeze() * duration
                _add(layers, Layer((), unitaries[0], phases, -terms.constant * duration))
            elif bonds:
                _add(layers, Layer(bonds, unitaries[group if len(unitaries) > 1 else 0]))
            elif blocks:
                timed = tuple((block, duration) for block in blocks[::direction])
                layers.append(Layer((), unitaries[0], blocks=timed))
    return layers


@lru_cache(maxsize=8)
def _blocks(strings: tuple[tuple[PauliString, float], ...]) -> list[Block]:
    return blocks_of(dict(strings))


def _add(layers: list[Layer], layer: Layer) -> None:
    if layers and layers[-1].bonds == layer.bonds and not layers[-1].blocks:
        last = layers.pop()
        layer = Layer(
            layer.bonds,
            layer.unitaries @ last.unitaries,
            layer.fork_phase + last.fork_phase,
            layer.phase + last.phase,
        )
    layers.append(layer)


def apply_layers(layers: list[Layer], state: np.ndarray) -> np.ndarray:
    """Apply a product formula to a full state vector."""
    indices = np.arange(len(state))
    forks = np.bitwise_count(indices)
    for layer in layers:
        for unitaries, bond in layer.gates():
            matrix = controlled_matrix(unitaries, len(unitaries) - 1)
            state = apply_matrix(state, matrix, bond.qubits[: 1 + len(unitaries)])
        for block, duration in layer.blocks:
            state = block.apply(state, duration)
        if np.ndim(layer.fork_phase):
            angles = sum(x * (indices >> q & 1) for q, x in enumerate(layer.fork_phase))
            state = state * np.exp(1j * (layer.phase + angles))
        elif not layer.bonds:
            state = state * np.exp(1j * (layer.phase + layer.fork_phase * forks))
    return state
