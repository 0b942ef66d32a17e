"""What a compiled circuit costs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, CircuitInstruction, Instruction
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.compile import compile_circuit
from qlattice.compiler.formulas.bond_gate import BondGate
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges
from qlattice.errors import InputError

_DIRECTIVES = ("barrier", "store")
_NATIVE = ("cz", "cx", "ecr", "rzz", "barrier", *CONTROL_FLOW_OP_NAMES)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class Cost:
    """What ``circuit_cost`` finds."""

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


def error_chance(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """A calibration gives a gate's average infidelity, which is d/(d + 1) of the chance."""
    prices = target.get(name) or {}
    infidelity = getattr(prices.get(qubits) or prices.get(None), "error", None) or 0.0
    factor = 1 if name in ("measure", "reset") else 1 + 0.5 ** len(qubits)
    return min(factor * infidelity, 1 - 1e-12)


def duration_of(item: CircuitInstruction, qubits: tuple[int, ...], target: Target) -> float:
    """Of a gate, a measurement or a delay, in seconds."""
    if item.name != "delay":
        prices = target[item.name]
        return getattr(prices.get(qubits) or prices.get(None), "duration", None) or 0.0
    unit = target.dt if item.operation.unit == "dt" else _SECONDS.get(item.operation.unit)
    length = item.operation.duration
    if unit is None or not isinstance(length, int | float):
        raise InputError(
            "a delay has no known length in seconds; give it a number and a unit such as us"
        )
    return length * unit


def _schedule(circuit: QuantumCircuit, target: Target) -> tuple[float, np.ndarray]:
    """The duration of a shot, and how long each qubit waits once it holds anything but |0⟩."""
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    durations: dict[tuple, float] = {}
    clock = [0.0] * len(index)
    idle = [0.0] * len(index)
    is_live = [False] * len(index)
    is_turned = [False] * len(index)
    for item in circuit.data:
        name = item.name
        qubits = tuple([index[q] for q in item.qubits])
        is_wait = name in ("barrier", "delay")
        if is_wait or (name, qubits) not in durations:
            durations[name, qubits] = (
                0 if name in _DIRECTIVES else duration_of(item, qubits, target)
            )
        start = max([clock[q] for q in qubits], default=0.0)
        length = durations[name, qubits]
        for q in qubits:
            # A device runs the first gates on a lone qubit as late as it can, but not past a delay.
            is_live[q] |= name == "delay" and is_turned[q]
            if is_live[q]:
                idle[q] += start - clock[q] + (length if is_wait else 0)
            is_live[q] |= len(qubits) == 2 and not is_wait
            is_turned[q] |= not is_wait and length > 0
            clock[q] = start + length
    return max(clock, default=0.0), np.array(idle)


def idle_errors(circuit: QuantumCircuit, target: Target) -> np.ndarray:
    """For each qubit, the mean number of errors while it waits."""
    _, waits = _schedule(circuit, target)
    return _errors_in(waits, target)


def _errors_in(waits: np.ndarray, target: Target) -> np.ndarray:
    """A qubit that waits for a time t has t / 4T1 + t / 2T2 errors."""
    known = (target.qubit_properties or [])[: len(waits)]
    rates = [
        0.25 / (getattr(q, "t1", None) or math.inf) + 0.5 / (getattr(q, "t2", None) or math.inf)
        for q in known
    ]
    return waits * (rates or 0)


def _check_fits(target: Target | None, used: Iterable[tuple[str, tuple[int, ...]]]) -> None:
    for name, qubits in used:
        if name in CONTROL_FLOW_OP_NAMES:
            raise InputError(
                f"the circuit has control flow ({name}), so its cost depends on the shot; "
                "cost its blocks apart"
            )
        if target is not None and not target.instruction_supported(name, qubits):
            raise InputError(
                f"the target cannot run {name} on qubits {list(qubits)}, so this circuit has "
                "no cost there; pass it through compile_circuit first"
            )


@names_bad_arguments
def circuit_cost(circuit: QuantumCircuit, target: Target | BackendV2 | None = None) -> Cost:
    """Count gates; with a calibrated target, also schedule them and multiply up their errors.

    Args:
        circuit: With a target, one that it can run. Without, a gate on several qubits that is no
            native gate, such as a bond, counts as the CZs that ``compile_circuit`` gives it.
        target: The device, or its target.

    Returns:
        An object with ``qubits``, ``two_qubit_gates``, ``two_qubit_depth``, ``gates`` and
        ``depth``. With a calibration it also has the ``duration`` of a shot in seconds, and the
        ``fidelity``, which is the chance of a shot with no error.

    Raises:
        InputError: If the target cannot run the circuit, or the circuit has control flow.
    """
    target = target.target if isinstance(target, BackendV2) else target
    if target is None and any(len(x.qubits) > 1 and x.name not in _NATIVE for x in circuit.data):
        circuit = compile_circuit(circuit)
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    used = Counter[tuple[str, tuple[int, ...]]]()
    levels = [0] * len(index)
    for item in (item for item in circuit.data if item.name not in _DIRECTIVES):
        qubits = tuple(index[q] for q in item.qubits)
        used[item.name, qubits] += 1
        if len(qubits) == 2:
            levels[qubits[0]] = levels[qubits[1]] = 1 + max(levels[q] for q in qubits)
    _check_fits(target, used)
    wide = [name for name, qubits in used if len(qubits) > 2]
    if wide:
        raise InputError(
            f"{wide[0]} acts on more than two qubits, so it has no count of two-qubit gates; "
            "compile for a target without it"
        )
    counts = (
        len({q for name, qubits in used if name != "delay" for q in qubits}),
        sum(count for (_, qubits), count in used.items() if len(qubits) == 2),
        max(levels, default=0),
        sum(count for (name, _), count in used.items() if name not in ("measure", "delay")),
        circuit.depth(),
    )
    if target is None or not target.qubit_properties:
        return Cost(*counts)
    log_fidelity = sum(
        count * math.log1p(-error_chance(target, *key)) for key, count in used.items()
    )
    duration, waits = _schedule(circuit, target)
    return Cost(*counts, duration, log_fidelity - float(_errors_in(waits, target).sum()))


def all_to_all_cost(circuit: QuantumCircuit) -> dict[str, int]:
    """Qubits, CZ gates and their depth, without compiling the whole circuit.

    A long ramp has thousands of different bonds, so one of each kind is synthesised and stands for
    the others: those with the same zero entries.
    """
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    synthesizer = Synthesizer()
    pairs_of: dict[object, list[tuple[int, ...]]] = {}
    levels = [0] * len(index)
    count = 0
    for item in circuit.data:
        if len(item.qubits) < 2 or item.name == "barrier":
            continue
        gate = item.operation
        if isinstance(gate, BondGate):
            kind = _pattern_of(gate.unitaries.tobytes())
            if kind not in pairs_of:
                steps = synthesizer.bond(gate.unitaries, all_edges(gate.num_qubits)).steps
                pairs_of[kind] = [on for name, on, _ in steps if name != "u"]
            pairs = pairs_of[kind]
        else:
            pairs = _unrolled_pairs(gate)
        qubits = [index[q] for q in item.qubits]
        for first, second in pairs:
            a = qubits[first]
            b = qubits[second]
            levels[a] = levels[b] = 1 + max(levels[a], levels[b])
        count += len(pairs)
    return {"qubits": len(index), "two_qubit_gates": count, "two_qubit_depth": max(levels)}


@lru_cache(maxsize=1024)
def _pattern_of(unitaries: bytes) -> bytes:
    """Which entries of a bond differ from those of the identity."""
    matrices = np.frombuffer(unitaries, complex).reshape(-1, 4, 4)
    return (abs(matrices - np.eye(4)) > 1e-12).tobytes()


def _unrolled_pairs(gate: Instruction) -> list[tuple[int, ...]]:
    if gate.name in ("cx", "cz"):
        return [(0, 1)]
    pairs: list[tuple[int, ...]] = []
    for item in gate.definition.data:
        if len(item.qubits) > 1:
            wires = [gate.definition.find_bit(q).index for q in item.qubits]
            pairs += [(wires[a], wires[b]) for a, b in _unrolled_pairs(item.operation)]
    return pairs
