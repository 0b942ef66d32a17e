"""What the benchmarks share."""

import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter, SuzukiTrotter

import qlattice as ql

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def hamiltonian(slices, columns):
    return ql.ActionHamiltonian(
        ql.ForkLattice(slices, columns), -0.5, hop=(1, 0.7, 0), split=(0.5, 0, 0)
    )


def pauli_circuit(h, time, steps, order):
    """What a generic compiler is given: the Pauli terms, with the bonds in parallel order."""
    formula = LieTrotter(reps=steps) if order == 1 else SuzukiTrotter(order, steps)
    circuit = QuantumCircuit(h.lattice.num_qubits)
    circuit.append(
        PauliEvolutionGate(h.to_sparse_pauli_op(), time, synthesis=formula), circuit.qubits
    )
    return circuit


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}"
    )
