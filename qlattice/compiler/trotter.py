"""Product formulas that exponentiate each bond whole, in parallel layers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from scipy.sparse.linalg import expm_multiply

from qlattice.compiler.bond_gate import BondGate
from qlattice.compiler.fitted import unitaries_of
from qlattice.compiler.gate_list import apply_matrix
from qlattice.errors import InputError, check_int, check_real
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import Bond, controlled_matrix, lattice_bonds
from qlattice.model.hamiltonians import Hamiltonian, Ramp

MAX_BOND_GATES = 2_000_000
_PROBE_QUBITS = 12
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


def _at(hamiltonian: Hamiltonian | Ramp, fraction: float) -> Hamiltonian:
    return hamiltonian if isinstance(hamiltonian, Hamiltonian) else hamiltonian(fraction)


def check_formula(lattice: ForkLattice, steps: int, order: int) -> None:
    if order not in _SUBSTEPS or isinstance(order, bool):
        raise InputError(f"order is {order!r}; use 1, 2 or 4")
    per_step = lattice.num_qubits * {1: 1, 2: 2, 4: 10}[order]
    check_int("steps", steps, most=MAX_BOND_GATES // per_step)


def trotter_layers(
    hamiltonian: Hamiltonian | Ramp, time: float, steps: int, order: int
) -> list[Layer]:
    """The layers in time order, with those that meet between half-steps multiplied together."""
    lattice = _at(hamiltonian, 0).lattice
    check_formula(lattice, steps, order)
    groups = [
        tuple(group) for _, group in groupby(lattice_bonds(lattice), lambda b: (b.stage, b.layer))
    ]
    # The phases of the forks go inside the sweep, so that its two ends are bonds and can merge.
    groups.insert(len(groups) // 2, ())
    sweep = groups if order == 1 else groups + groups[::-1]
    layers: list[Layer] = []
    elapsed, time = 0.0, check_real("time", time)
    for share in _SUBSTEPS[order] * steps:
        h = _at(hamiltonian, (elapsed + share / 2) / steps)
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


def trotter_circuit(
    hamiltonian: Hamiltonian | Ramp,
    time: float,
    steps: int | None = None,
    order: int = 2,
    *,
    tolerance: float | None = None,
) -> QuantumCircuit:
    """A circuit for e^(−iHt), of order 1, 2 or 4, with qubit m·N + n for site (n, m).

    Give ``steps``, or a ``tolerance`` for :func:`trotter_steps`. For couplings that change in time,
    pass a function from the elapsed fraction of ``time`` to a Hamiltonian.

    >>> from qlattice import ActionHamiltonian, ForkLattice
    >>> h = ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)
    >>> trotter_circuit(h, time=1.0, steps=1, order=1).count_ops()["bond"]
    12
    """
    if (steps is None) == (tolerance is None):
        raise InputError("the number of steps is not fixed; give either steps or tolerance")
    if steps is None:
        steps = trotter_steps(hamiltonian, time, tolerance or 0, order)
    circuit = QuantumCircuit(_at(hamiltonian, 0).lattice.num_qubits, name="evolution")
    for layer in trotter_layers(hamiltonian, time, steps, order):
        for unitaries, bond in layer.gates():
            circuit.append(BondGate(unitaries, bond), bond.qubits[: 1 + len(unitaries)], copy=False)
        if not layer.bonds:
            circuit.global_phase += layer.phase
            if layer.fork_phase:
                circuit.p(layer.fork_phase, circuit.qubits)
    return circuit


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


def trotter_steps(
    hamiltonian: Hamiltonian | Ramp, time: float, tolerance: float, order: int = 2
) -> int:
    """Steps enough to keep the product formula within ``tolerance`` of the exact evolution.

    The error is measured, not bounded: the operator norm, or on a ramp the error in the state that
    starts with one fork on each slice, spread evenly. Above 12 qubits it is measured on a smaller
    lattice and scaled by the number of sites, which makes it an estimate.
    """
    if not 1e-8 <= check_real("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is {tolerance}; give a number from 1e-8 to below 1")
    lattice = probe = _at(hamiltonian, 0).lattice
    check_formula(lattice, 1, order)
    if lattice.num_qubits > _PROBE_QUBITS:
        slices = min(lattice.slices, max(3, _PROBE_QUBITS // lattice.columns))
        probe = ForkLattice(slices, _PROBE_QUBITS // slices, lattice.topology)
    if isinstance(hamiltonian, Hamiltonian):
        error_at = _operator_error(
            replace(hamiltonian, lattice=probe), check_real("time", time), order
        )
    else:
        error_at = _ramp_error(
            lambda s: replace(hamiltonian(s), lattice=probe), check_real("time", time), order
        )
    steps, allowed = 1, tolerance * probe.num_qubits / lattice.num_qubits
    while (error := error_at(steps)) > allowed:
        # The power law holds only once the error is small.
        growth = (
            (error / allowed) ** (1 / order) if error < 0.3 else min(2, (error / allowed) ** 0.25)
        )
        steps = max(steps + 1, math.ceil(steps * growth * 1.01))
        if steps > 5000:
            raise InputError(
                f"tolerance {tolerance} needs over 5,000 steps; raise it or the order, "
                "or give steps"
            )
    return steps


def _operator_error(h: Hamiltonian, time: float, order: int) -> Callable[[int], float]:
    exponent = -1j * time * h.to_sparse_pauli_op().to_matrix(sparse=True)

    def error_at(steps: int) -> float:
        layers = trotter_layers(h, time, steps, order)
        undo = [
            Layer(x.bonds, x.unitaries.conj().swapaxes(1, 2), -x.fork_phase, -x.phase)
            for x in layers[::-1]
        ]
        # Power iteration on D†D, where D is the difference of the two evolutions.
        vector, norm = np.random.default_rng(0).normal(size=exponent.shape[0]) + 0j, 0.0
        for _ in range(50):
            vector = vector / np.linalg.norm(vector)
            image = apply_layers(layers, vector) - expm_multiply(exponent, vector)
            norm, previous = float(np.linalg.norm(image)), norm
            if norm < 1e-12 or norm > 1 or norm < 1.002 * previous:
                break
            vector = apply_layers(undo, image) - expm_multiply(-exponent, image)
        return 1.1 * norm  # The iteration approaches the norm from below.

    return error_at


def _ramp_error(ramp: Ramp, time: float, order: int) -> Callable[[int], float]:
    lattice = ramp(0).lattice
    start = one_fork_per_slice(lattice)

    def error_at(steps: int) -> float:
        # Halving the steps removes all but 2^-order of the error, which gives its size.
        coarse, fine = (
            apply_layers(trotter_layers(ramp, time, n, order), start) for n in (steps, 2 * steps)
        )
        return float(np.linalg.norm(coarse - fine)) / (1 - 0.5**order)

    return error_at


def one_fork_per_slice(lattice: ForkLattice) -> np.ndarray:
    """The full state vector of one W state on each slice."""
    states, state = np.arange(2**lattice.num_qubits), np.ones(2**lattice.num_qubits, complex)
    for row in range(lattice.slices):
        state *= (
            np.bitwise_count(
                states & sum(1 << lattice.qubit(row, m) for m in range(lattice.columns))
            )
            == 1
        )
    return state / np.linalg.norm(state)
