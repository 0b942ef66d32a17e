"""What the benchmarks share."""

import os
import platform
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import psutil
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

import qlattice as ql
from qlattice.model.bonds import controlled_matrix, lattice_bonds

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
EXTENDED = {"hop": [1, 1, 1], "split": [1, 0.5, 0.25]}


def use_test_helpers():
    sys.path.append(str(ROOT / "tests"))


def hamiltonian(slices, columns):
    return ql.ActionHamiltonian(
        ql.ForkLattice(slices, columns), -0.5, hop=(1, 0.7, 0), split=(0.5, 0, 0)
    )


def pauli_terms(h, grouped):
    """The Pauli sum, with the bonds in parallel order.

    Within a bond the terms are sorted, or grouped by what they do to a and b. The first order suits
    routing, and the second lets more gates cancel where any two qubits are coupled.
    """
    if not grouped:
        return h.to_sparse_pauli_op()
    terms = []
    for bond in lattice_bonds(h.lattice):
        local = SparsePauliOp.from_operator(
            controlled_matrix(h.bond_table(), bond.controls)
        ).to_sparse_list()
        local.sort(key=lambda term: [(letter, q) for letter, q in zip(*term[:2]) if q < 2])
        terms += [
            (letters, [bond.qubits[q] for q in qubits], weight) for letters, qubits, weight in local
        ]
    terms += [("Z", [q], -h.fork_energy / 2) for q in range(h.lattice.num_qubits)]
    return SparsePauliOp.from_sparse_list(terms, h.lattice.num_qubits).simplify()


def pauli_circuit(h, time, steps, order, grouped=False):
    """What a generic compiler is given."""
    formula = LieTrotter(reps=steps) if order == 1 else SuzukiTrotter(order, steps)
    circuit = QuantumCircuit(h.lattice.num_qubits)
    circuit.append(
        PauliEvolutionGate(pauli_terms(h, grouped), time, synthesis=formula), circuit.qubits
    )
    return circuit


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def small(kind, slices, columns, topology="cylinder", **keys):
    lattice = {"slices": slices, "columns": columns, "topology": topology}
    return ql.load_experiment({"lattice": lattice, "experiment": {"kind": kind}}).replace(**keys)


def _call_in(folder, action, arguments):
    os.chdir(folder)
    action(*arguments)


def in_fresh_process(action, *arguments, limit=None):
    """The seconds and the peak memory of a call, with start-up and any processes that it starts."""
    with tempfile.TemporaryDirectory() as folder:
        process = get_context("spawn").Process(target=_call_in, args=(folder, action, arguments))
        began, peak = time.perf_counter(), 0
        process.start()
        watched = psutil.Process(process.pid)
        while process.is_alive() and time.perf_counter() - began < (limit or 1e9):
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [watched, *watched.children()]))
            process.join(0.1)
        assert not process.exitcode
        process.kill()
        return time.perf_counter() - began, peak


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
