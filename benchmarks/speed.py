"""Trotter error, compile time and Aer time against Qiskit's `PauliEvolutionGate`.

python benchmarks/speed.py

Each time is the least of three runs, in which the two sides take turns.
"""

from itertools import product

import numpy as np
from common import hamiltonian, pauli_circuit, print_header, print_machine, print_row, timed
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBoston
from scipy.sparse.linalg import expm_multiply

import qlattice as ql
from qlattice.backends.local import NoiselessAer
from qlattice.backends.profiles import load_profile
from qlattice.simulation.samples import measured


def infidelities(steps, order):
    h, start = hamiltonian(3, 4), Statevector.from_int(7, 2**12)
    exact = expm_multiply(-1j * h.to_sparse_pauli_op().to_matrix(sparse=True), start.data)
    circuits = [ql.trotter_circuit(h, 1, steps, order)]
    circuits += [
        pauli_circuit(h, 1, steps, order, grouped).decompose() for grouped in (True, False)
    ]
    return [1 - abs(np.vdot(exact, start.evolve(circuit).data)) ** 2 for circuit in circuits]


def trotter_error():
    print_header(
        "infidelity on 3×4 at time 1", "whole bonds", "Pauli terms, grouped", "Pauli terms, sorted"
    )
    for steps, order in ((8, 1), (4, 2), (8, 2)):
        print_row(
            f"{steps} steps of order {order}", *(f"{x:.2g}" for x in infidelities(steps, order))
        )


def fastest(*actions):
    return np.min([[timed(action)[0] for action in actions] for _ in range(3)], axis=0)


def compile_time(steps, order, with_peer):
    h, device, cells = hamiltonian(8, 12), FakeBoston(), ["", ""]
    ql.compile_circuit(ql.trotter_circuit(hamiltonian(2, 4), 0.1, 1), device)  # Load the kernels.
    sides = [lambda: ql.compile_circuit(ql.trotter_circuit(h, steps / 8, steps, order), device)]
    if with_peer:
        circuit = pauli_circuit(h, steps / 8, steps, order)
        sides.append(lambda: transpile(circuit, device, optimization_level=3, seed_transpiler=1))
    ours, *peers = fastest(*sides)
    for theirs in peers:
        cells = [f"{theirs:.0f} s", f"{theirs / ours:.1f}"]
    print_row(f"{steps} steps of order {order}", f"{ours:.1f} s", *cells)


def aer_time(shape, steps, settings):
    """The peer tries each (term order, width of gate fusion), and its best is returned."""
    h = hamiltonian(*shape)
    start = QuantumCircuit(h.lattice.num_qubits)
    start.x(range(shape[0]))
    ours = measured(start.compose(ql.trotter_circuit(h, 1, steps, 2)), start.num_qubits)

    def peer(grouped, width):
        circuit = measured(start.compose(pauli_circuit(h, 1, steps, 2, grouped)), start.num_qubits)
        ready = transpile(circuit, AerSimulator(), optimization_level=2)  # Not timed.
        simulator = AerSimulator(method="statevector", fusion_max_qubit=width)
        return lambda: simulator.run(ready, shots=1000).result()

    seconds, *peers = fastest(
        lambda: NoiselessAer(load_profile("aer"), 1).sample(ours, 1000, 1),
        *(peer(*setting) for setting in settings),
    )
    theirs, best = min(zip(peers, settings))
    label = f"{start.num_qubits} qubits, {steps} steps of order 2"
    print_row(label, f"{seconds:.1f} s", f"{theirs:.1f} s", f"{theirs / seconds:.1f}")
    return best


if __name__ == "__main__":
    print_machine("qiskit", "qiskit-aer")
    trotter_error()
    print_header("8×12 for FakeBoston", "qlattice", "Qiskit level 3", "ratio")
    for case in ((5, 1, False), (20, 1, True), (80, 1, False), (20, 2, True)):
        compile_time(*case)
    print_header("Aer", "qlattice", "`PauliEvolutionGate`", "ratio")
    best = aer_time((4, 5), 4, list(product((True, False), (3, 4, 5))))
    aer_time((4, 6), 2, [best])
