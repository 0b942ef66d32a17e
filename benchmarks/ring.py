"""The triangle ring: gates on devices, what a budget buys, decoding, and whole runs.

python benchmarks/ring.py [gates] [budget] [decoding] [sampling] [runs]
"""

import sys
import warnings

import numpy as np
from common import in_fresh_process, print_header, print_machine, print_row, timed
from qiskit import transpile

import qlattice as ql
from qlattice.experiments.experiment import kind_of
from qlattice.model.free_fermions import SlaterState
from qlattice.simulation.noise.fake_devices import fake_device
from qlattice.threads import thread_count

BUDGET = 2000
STEPS = 4


def gates():
    header = ["CZs with no swap", "qlattice", "Qiskit", "fidelity", "Qiskit's", "ratio"]
    print_header("device", "qubits", "rigidity", *header)
    for name in ("fake_boston", "fake_berlin"):
        device = fake_device(name)
        for qubits, rigidity in ((20, 1), (48, 0), (48, 1), (100, 0), (100, 1), (50, 1)):
            h = ql.RingHamiltonian(ql.TriangleRing(qubits // 2), rigidity)
            circuit = ql.trotter_circuit(h, 0.2 * STEPS, STEPS, order=1)
            circuit.measure_all()
            ours = ql.circuit_cost(ql.compile_circuit(circuit, device), device)
            plain = ql.compile_circuit(circuit)
            tries = (
                transpile(plain, device, optimization_level=3, seed_transpiler=seed)
                for seed in (1, 2, 3)
            )
            theirs = max((ql.circuit_cost(x, device) for x in tries), key=lambda x: x.fidelity)
            counts = [plain.count_ops()["cz"], ours.two_qubit_gates, theirs.two_qubit_gates]
            fidelities = [ours.fidelity, theirs.fidelity, ours.fidelity / theirs.fidelity]
            print_row(name, qubits, rigidity, *counts, *(f"{x:.3g}" for x in fidelities))


def within_budget(tables):
    """Of the order that gets furthest: the steps that fit, their CZs, and the time reached."""
    experiment = ql.load_experiment(tables).replace(snapshots=1)
    found = (furthest(experiment.replace(order=order)) for order in (1, 2))
    time, order, steps, count = max(filter(None, found))
    return f"{steps} of order {order}", f"{count:,}", f"{time:.2f}"


def furthest(experiment):
    device = fake_device("fake_boston")

    def count(steps):
        circuit = kind_of(experiment.replace(steps=steps)).batch([], 0).circuits["time-1"]
        return ql.compile_circuit(circuit, device).count_ops()["cz"]

    steps = 0
    while count(steps + 1) <= BUDGET:
        steps += 1
    if not steps:
        return None
    times = np.arange(0.05, 4, 0.05)
    errors = (kind_of(experiment.replace(time=t)).trotter_error().at(steps) for t in times)
    first_too_coarse = next(time for time, error in zip(times, errors) if error > 0.01)
    return first_too_coarse - 0.05, experiment.settings.order, steps, count(steps)


def budget():
    print_header("encoding", "qubits", "forks", "slices", "steps", "CZs", "time reached")
    large = ql.load_experiment("quench_large").to_dict()
    print_row("fork lattice, 3×34 strip", 102, "27 at the start", 3, *within_budget(large))
    for rigidity in (1, 0):
        keys = {"kind": "quench", "start": {"flat": 5}, "rigidity": rigidity}
        found = within_budget({"ring": {"forks": 50}, "experiment": keys})
        print_row(f"ring, rigidity {rigidity}", 100, 50, "5 at the start", *found)


def random_words(qubits, shots):
    """Packed, and made in parts to bound the memory."""
    rng = np.random.default_rng(1)
    half_filled = np.tile(np.arange(qubits) % 2 == 0, (10_000, 1))
    parts = (rng.permuted(half_filled, axis=1) for _ in range(shots // 10_000))
    return np.concatenate([np.packbits(part, axis=1, bitorder="little") for part in parts])


def decoding():
    print_header("qubits", "shots", "time", "ratio")
    for shots, sizes in ((1_000_000, [120]), (200_000, [120, 1200])):
        first = None
        for qubits in sizes:
            ring = ql.TriangleRing(qubits // 2)
            words = random_words(qubits, shots)
            seconds = min(
                timed(lambda: ql.decode_shots(ring, words, byte_order="little"))[0]  # noqa: B023
                for _ in range(3)
            )
            first = first or seconds
            print_row(qubits, f"{shots:,}", f"{seconds:.2f} s", f"{seconds / first:.1f}")


def sampling():
    import ffsim

    state = SlaterState.of_word(ql.TriangleRing(60).flat(6)).hopped(20.0)
    state.shots(10, 1)
    ours = timed(lambda: state.shots(10_000, 1))[0]
    # The first 60 columns are the occupied orbitals.
    rotation = np.linalg.qr(state.orbitals, mode="complete")[0]
    theirs = timed(lambda: ffsim.sample_slater(120, range(60), rotation, shots=10_000, seed=1))[0]
    print_header(
        f"10,000 shots of 120 qubits, {thread_count()} cores", "qlattice", "ffsim", "ratio"
    )
    print_row("time", f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}")


def runs():
    print_header("run", "time", "memory")
    for name in ("ring_quench", "ring_relaxation", "ring_path_integral", "ring_hardware"):
        seconds, memory = in_fresh_process(ql.run_experiment, name)
        print_row(f"`{name}`", f"{seconds:.0f} s", f"{memory / 1e9:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ql.QlatticeWarning)
    print_machine("qiskit", "numba")
    for part in sys.argv[1:] or ["gates", "budget", "decoding", "sampling", "runs"]:
        globals()[part]()
