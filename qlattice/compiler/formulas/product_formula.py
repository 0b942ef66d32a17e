"""Product formulas that exponentiate each bond whole, in parallel layers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

import numpy as np

from qlattice.compiler.synthesis.fitted_patterns import unitaries_of
from qlattice.compiler.synthesis.gate_list import apply_matrix
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import Bond, controlled_matrix, lattice_bonds
from qlattice.model.hamiltonians import Hamiltonian, Ramp

MAX_BOND_GATES = 2_000_000
_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_SUBSTEPS = {1: [1.0], 2: [1.0], 4: [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]}


@dataclass(frozen=True)
class Layer:
    """Bonds that share no qubit and their unitaries by k; with no bonds, the phase of each fork."""

    bonds: tuple[Bond, ...]
    unitaries: np.ndarray
    fork_phase: float = 0.0
    phase: float = 0.0

    def gates(self) -> Iterator[tuple[np.ndarray, Bond]]:
        """Each bond with the unitaries that it can see; just one if the controls do not matter."""
        for bond in self.bonds:
            seen = self.unitaries[: bond.controls + 1]
            seen = seen[:1] if abs(seen - seen[0]).max() < 1e-15 else seen
            if abs(seen - np.eye(4)).max() > 1e-15:
                yield seen, bond


def hamiltonian_at(hamiltonian: Hamiltonian | Ramp, fraction: float) -> Hamiltonian:
    return hamiltonian if isinstance(hamiltonian, Hamiltonian) else hamiltonian(fraction)


def check_formula(lattice: ForkLattice, steps: int, order: int) -> None:
    if order not in _SUBSTEPS or isinstance(order, bool):
        raise InputError(f"order is {order!r}; use 1, 2 or 4")
    per_step = lattice.num_qubits * {1: 1, 2: 2, 4: 10}[order]
    check_int("steps", steps, most=MAX_BOND_GATES // per_step)


def trotter_layers(
    hamiltonian: Hamiltonian | Ramp,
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
    check_formula(lattice, steps, order)
    groups = [
        tuple(group) for _, group in groupby(lattice_bonds(lattice), lambda b: (b.stage, b.layer))
    ]
    # The phases of the forks go inside the sweep, so that its two ends are bonds and can merge.
    groups.insert(len(groups) // 2, ())
    sweep = groups if order == 1 else groups + groups[::-1]
    layers: list[Layer] = []
    elapsed, time = 0.0, check_real("time", time)
    whole, rest = divmod(steps * until, 1)
    for share in _SUBSTEPS[order] * int(whole) + [
        x * float(rest) for x in _SUBSTEPS[order] if rest
    ]:
        h = hamiltonian_at(hamiltonian, (elapsed + share / 2) / steps)
        if h.lattice != lattice:
            raise InputError("the ramp changes the lattice; keep it the same throughout")
        elapsed, duration = elapsed + share, time * share / steps / min(order, 2)
        unitaries = unitaries_of(h.bond_table() * duration)
        for bonds in sweep:
            layer = Layer(bonds, unitaries, -h.fork_energy * duration, -h.constant * duration)
            if layers and layers[-1].bonds is bonds:
                last = layers.pop()
                layer = Layer(
                    bonds,
                    unitaries @ last.unitaries,
                    layer.fork_phase + last.fork_phase,
                    layer.phase + last.phase,
                )
            layers.append(layer)
    return layers


def apply_layers(layers: list[Layer], state: np.ndarray) -> np.ndarray:
    """Apply a product formula to a full state vector."""
    forks = np.bitwise_count(np.arange(len(state)))
    for layer in layers:
        for unitaries, bond in layer.gates():
            matrix = controlled_matrix(unitaries, len(unitaries) - 1)
            state = apply_matrix(state, matrix, bond.qubits[: 1 + len(unitaries)])
        if not layer.bonds:
            state = state * np.exp(1j * (layer.phase + layer.fork_phase * forks))
    return state
