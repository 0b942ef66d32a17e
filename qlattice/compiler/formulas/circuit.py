"""A product formula as a Qiskit circuit of bond gates."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.formulas.bond_gate import BondGate
from qlattice.compiler.formulas.product_formula import (
    Layer,
    hamiltonian_at,
    trotter_layers,
)
from qlattice.compiler.formulas.steps import trotter_steps
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bond_hamiltonian import BondHamiltonian, Ramp


@names_bad_arguments
def trotter_circuit(
    hamiltonian: BondHamiltonian | Ramp,
    time: float,
    steps: int | None = None,
    order: int = 2,
    *,
    tolerance: float | None = None,
) -> QuantumCircuit:
    """A product formula for e^(−iHt), with qubit m·N + n for site (n, m).

    Args:
        hamiltonian: A Hamiltonian; or for couplings that change, a function from the elapsed
            fraction of the time to one.
        time: In inverse units of the amplitudes, with ħ = 1.
        steps: The number of Trotter steps.
        order: 1, 2 or 4.
        tolerance: In place of ``steps``: the error allowed in the operator, as in
            ``trotter_steps``.

    Returns:
        The evolution alone, with no start state and no measurement.

    Raises:
        InputError: Unless just one of ``steps`` and ``tolerance`` is given, or past 2 million
            bonds.

    >>> from qlattice import ActionHamiltonian, ForkLattice
    >>> h = ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)
    >>> trotter_circuit(h, time=1.0, steps=1, order=1).count_ops()["bond"]
    12
    """
    if (steps is None) == (tolerance is None):
        raise InputError("the number of steps is not fixed; give either steps or tolerance")
    if steps is None:
        steps = trotter_steps(hamiltonian, time, tolerance or 0, order)
    layers = trotter_layers(hamiltonian, time, steps, order)
    return layers_circuit(hamiltonian_at(hamiltonian, 0).lattice, layers)


def _bonds_circuit(layer: Layer, qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for unitaries, bond in layer.gates():
        circuit.append(BondGate(unitaries, bond), bond.qubits[: 1 + len(unitaries)], copy=False)
    return circuit


def layers_circuit(lattice: ForkLattice, layers: list[Layer]) -> QuantumCircuit:
    circuit = QuantumCircuit(lattice.num_qubits, name="evolution")
    made: dict[tuple[int, float], QuantumCircuit] = {}
    # The steps of a formula repeat a few layers, whose gates are made once.
    bond_layers: dict[tuple, QuantumCircuit] = {}
    for layer in layers:
        if layer.bonds:
            same = (layer.bonds, layer.unitaries.tobytes())
            if same not in bond_layers:
                bond_layers[same] = _bonds_circuit(layer, lattice.num_qubits)
            circuit.compose(bond_layers[same], inplace=True, copy=False)
        for block, duration in layer.blocks:
            key = (id(block), duration)
            if key not in made:
                made[key] = block.circuit(duration)
            circuit.compose(made[key], block.qubits, inplace=True)
        if not layer.bonds:
            circuit.global_phase += layer.phase
            for qubit, angle in enumerate(np.broadcast_to(layer.fork_phase, circuit.num_qubits)):
                if angle:
                    circuit.p(float(angle), qubit)
    return circuit
