"""Aer's matrix product state: one site for each qubit, in the order of the qubits."""

from __future__ import annotations

import re
from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetMatrixProductState

from qlattice.classical.observables import ENTANGLEMENT
from qlattice.compiler.synthesis.gate_list import apply_matrix
from qlattice.model.entanglement import entropy_of
from qlattice.simulation.aer import run_circuit
from qlattice.simulation.programs import Gate, Pass, Program
from qlattice.simulation.samples import Sample, SimulationFacts, StateValues
from qlattice.simulation.task import Samples, Task
from qlattice.simulation.worker import isolated
from qlattice.threads import thread_count

METHOD = "matrix_product_state"
WIDEST_BLOCK = 10
# Aer keeps one log for all the matrix product runs of a process, and only ever adds to it.
_log_read = 0


def qubit_order(program: Program) -> list[int]:
    """The qubits in their order for Aer, with each ancilla beside the qubits that it serves."""
    index = {q: float(q) for q in range(program.width)}
    ancillas = set(index) - set(program.measured)
    unplaced = set(ancillas)
    for gate in program.gates:
        partners = [q for q in gate.qubits if q not in ancillas]
        for q in unplaced.intersection(gate.qubits) if partners else ():
            index[q] = max(partners) + 0.5
            unplaced.remove(q)
    return sorted(index, key=index.__getitem__)


def _circuit(gates: list[Gate], place: dict[int, int], start: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(len(place))
    if start is not None:
        circuit.append(SetMatrixProductState(start), circuit.qubits)
    for gate in gates:
        # Aer transposes a matrix that is read-only, so it gets a copy.
        qubits = [place[q] for q in gate.qubits]
        matrix = gate.matrix.copy()
        low = min(qubits)
        span = max(qubits) - min(qubits) + 1
        # As one block on neighbours, a multiplexed rotation needs no swaps.
        if gate.kind == "dense" and len(qubits) > 1 and span <= WIDEST_BLOCK:
            matrix = apply_matrix(np.eye(2**span), matrix, tuple(q - low for q in qubits))
            qubits = list(range(low, low + span))
        circuit.append(UnitaryGate(matrix, check_input=False), qubits, copy=False)
    return circuit


def _truncation(result: Any, before: SimulationFacts) -> SimulationFacts:
    global _log_read
    log = result.metadata["MPS_log_data"]
    start = _log_read
    _log_read = len(log) - 1
    log = log[start:]
    bonds = [int(size) for sizes in re.findall(r"BD=\[([\d ]*)\]", log) for size in sizes.split()]
    lost = sum(
        map(float, re.findall(r"discarded_value=([\d.e+-]+)", log)), before.discarded_weight or 0.0
    )
    return SimulationFacts(
        method=METHOD,
        bond_dimension=max([*bonds, before.bond_dimension or 1]),
        discarded_weight=lost,
    )


def _entanglement(state: Any, cuts: tuple[int, ...], place: dict[int, int]) -> StateValues:
    """Ancillas are back in |0⟩, so it does not matter on which side of a cut they lie."""
    _, schmidt_values = state
    entropies = [entropy_of(schmidt_values[place[cut - 1]] ** 2) for cut in cuts]
    return StateValues(ideal={ENTANGLEMENT: entropies})


def _samples(passes: list[Pass], shots: int, seeds: dict[str, int], most: int) -> Samples:
    simulator = AerSimulator(
        method=METHOD,
        max_parallel_threads=thread_count(),
        fusion_enable=False,
        matrix_product_state_max_bond_dimension=most,
        mps_sample_measure_algorithm="mps_probabilities",
        mps_log_data=True,
        max_memory_mb=-1,  # Its own estimate takes no account of the cap, and the forecast does.
    )
    for run in passes:
        place = {q: i for i, q in enumerate(qubit_order(run.trunk))}
        state = None
        reached = 0
        facts = SimulationFacts()
        for branch in run.branches:
            gates = run.trunk.gates[reached : branch.shared]
            if gates and branch is not run.branches[-1]:
                circuit = _circuit(gates, place, state)
                circuit.save_matrix_product_state("state")
                result = run_circuit(simulator, circuit, shots=1)[1]
                state = result.data.state
                facts = _truncation(result, facts)
                reached = branch.shared
                gates = []
            circuit = _circuit(gates + branch.tail, place, state)
            if branch.cuts:
                circuit.save_matrix_product_state("state")
            circuit.measure_all()  # With the ancillas left out, Aer samples ten times more slowly.
            whole, result = run_circuit(
                simulator, circuit, shots=shots, seed_simulator=seeds[branch.label]
            )
            pick = itemgetter(*(-1 - place[q] for q in run.trunk.measured[::-1]))
            counts = Counter[str]()
            for bits, count in whole.items():
                counts["".join(pick(bits))] += count
            values = _entanglement(result.data.state, branch.cuts, place) if branch.cuts else None
            sorted_counts = dict(sorted(counts.items()))
            yield branch.label, Sample(sorted_counts, _truncation(result, facts), values)


def simulate(passes: list[Pass], task: Task, most: int, seconds: float) -> Samples:
    wanted = [run.keeping(task.seeds) for run in passes]
    return isolated(
        _samples,
        (wanted, task.shots, task.seeds, most),
        seconds,
        lambda share: task.progress("Running on aer", round(1000 * share), 1000),
    )
