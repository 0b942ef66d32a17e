"""A 3×3 quench under FakeBoston's noise: qlattice's circuit against the generic one.

    python benchmarks/noise.py

Both have the same steps and shots, discard shots with an empty slice, and get no other mitigation.
"""

from collections import Counter

from common import hamiltonian, pauli_circuit, print_header, print_machine, print_row
from qiskit import transpile
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qlattice as ql
from qlattice.backends.fake import FakeDevice
from qlattice.backends.profiles import load_profile
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.simulation.samples import measured

START, SHOTS = {"000000111": 1}, 20_000


def distribution(lattice, counts):
    return Counter(ql.Ensemble.from_counts(lattice, counts).distribution())


def distance(first, second):
    return sum(abs(first[t] - second[t]) for t in first | second) / 2


def compare(h, time, steps, order):
    device = FakeBoston()
    backend, sector = FakeDevice(load_profile("fake_heron"), device, 1), h.sector()
    state = sector.evolve(sector.vector(START), time)
    exact = distribution(h.lattice, {f"{s:09b}": abs(a) ** 2 for s, a in zip(sector.states, state)})
    start = ql.superposition_circuit(h.lattice, START)
    ours, pauli = (
        measured(start.compose(build(h, time, steps, order)), 9)
        for build in (ql.trotter_circuit, pauli_circuit)
    )
    # The peer keeps the best of five seeds, by expected fidelity.
    generic = (
        transpile(pauli, device, optimization_level=3, seed_transpiler=seed) for seed in range(5)
    )
    circuits = [
        ql.compile_circuit(use_known_bits(ours), device),
        max(generic, key=lambda c: ql.circuit_cost(c, device.target).fidelity),
    ]
    distances = [
        distance(distribution(h.lattice, backend.sample(c, SHOTS, 10**9 * i).counts), exact)
        for i, c in enumerate(circuits, 1)
    ]
    gates = [circuit.count_ops()["cz"] for circuit in circuits]
    print_row(
        f"time {time}, {steps} steps of order {order}",
        *gates,
        *(f"{d:.3f}" for d in distances),
        f"{distances[0] / distances[1]:.2f}",
    )


if __name__ == "__main__":
    print_machine("qiskit", "qiskit-aer")
    print_header("quench", "our CZs", "generic CZs", "our distance", "generic distance", "ratio")
    for case in ((0.5, 2, 1), (1.0, 4, 1), (1.0, 2, 2)):
        compare(hamiltonian(3, 3), *case)
