"""What a compiled circuit costs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.transpiler import Target

from qlattice.compiler.formulas.bond_gate import BondGate
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges


@dataclass(frozen=True)
class Cost:
    qubits: int
    """Those that the circuit touches."""
    two_qubit_gates: int
    two_qubit_depth: int
    gates: int
    depth: int
    duration: float | None = None
    """Of one shot, in seconds."""
    log_fidelity: float | None = None

    @property
    def fidelity(self) -> float | None:
        """The chance of a shot with no error in any gate, idle period or readout."""
        return None if self.log_fidelity is None else math.exp(self.log_fidelity)


def circuit_cost(circuit: QuantumCircuit, target: Target | None = None) -> Cost:
    """Count gates; with a calibrated target, also schedule them and multiply up their errors."""
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    calibrated = target is not None and bool(target.qubit_properties)
    prices: dict[tuple, tuple[float, float]] = {}
    clock: dict[int, float] = {}
    busy, first = dict.fromkeys(index.values(), 0.0), dict[int, float]()
    levels, pairs, gates, log_fidelity = [0] * len(index), 0, 0, 0.0
    for item in circuit.data:
        qubits = tuple(index[q] for q in item.qubits)
        if item.name == "barrier":
            continue
        if (key := (item.name, qubits)) not in prices:
            known = target[item.name].get(qubits) if calibrated and target else None
            error = min(getattr(known, "error", None) or 0.0, 1 - 1e-12)
            prices[key] = getattr(known, "duration", None) or 0.0, math.log1p(-error)
        (duration, log_success), start = prices[key], max(clock.get(q, 0.0) for q in qubits)
        gates, log_fidelity = gates + (item.name != "measure"), log_fidelity + log_success
        for q in qubits:
            clock[q] = start + duration
            if len(qubits) == 2 or q in first:
                first.setdefault(q, start)
                busy[q] += duration
        if len(qubits) == 2:
            pairs += 1
            levels[qubits[0]] = levels[qubits[1]] = 1 + max(levels[q] for q in qubits)
    counts = (len(clock), pairs, max(levels), gates, circuit.depth())
    if not calibrated or target is None:
        return Cost(*counts)
    for q, start in first.items():
        # The mean infidelity of idling for a time t is t / 6T1 + t / 3T2.
        qubit = target.qubit_properties[q]
        rate = 1 / (6 * (qubit.t1 or math.inf)) + 1 / (3 * (qubit.t2 or math.inf))
        log_fidelity -= rate * (clock[q] - start - busy[q])
    return Cost(*counts, max(clock.values(), default=0.0), log_fidelity)


def all_to_all_cost(circuit: QuantumCircuit) -> dict[str, int]:
    """Qubits, CZ gates and their depth, without compiling the whole circuit.

    A long ramp has thousands of different bonds, so one of each kind is synthesised and stands for
    the others: those with the same zero entries.
    """
    index, synthesizer = {qubit: i for i, qubit in enumerate(circuit.qubits)}, Synthesizer()
    pairs_of: dict[object, list[tuple[int, ...]]] = {}
    levels, count = [0] * len(index), 0
    for item in circuit.data:
        if len(item.qubits) < 2 or item.name == "barrier":
            continue
        if isinstance(gate := item.operation, BondGate):
            kind = (abs(gate.unitaries - np.eye(4)) > 1e-12).tobytes()
            if kind not in pairs_of:
                steps = synthesizer.bond(gate.unitaries, all_edges(gate.num_qubits)).steps
                pairs_of[kind] = [on for name, on, _ in steps if name != "u"]
            pairs = pairs_of[kind]
        else:
            pairs = _unrolled_pairs(gate)
        qubits = [index[q] for q in item.qubits]
        for first, second in pairs:
            a, b = qubits[first], qubits[second]
            levels[a] = levels[b] = 1 + max(levels[a], levels[b])
        count += len(pairs)
    return {"qubits": len(index), "two_qubit_gates": count, "two_qubit_depth": max(levels)}


def _unrolled_pairs(gate: Instruction) -> list[tuple[int, ...]]:
    if gate.name in ("cx", "cz"):
        return [(0, 1)]
    pairs: list[tuple[int, ...]] = []
    for item in gate.definition.data:
        if len(item.qubits) > 1:
            wires = [gate.definition.find_bit(q).index for q in item.qubits]
            pairs += [(wires[a], wires[b]) for a, b in _unrolled_pairs(item.operation)]
    return pairs
