"""Aer's state vector, driven gate by gate so that it can be stopped, read and branched."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np
from qiskit_aer.quantum_info.states.aer_state import AerState

from qlattice.classical.observables import ENTANGLEMENT
from qlattice.errors import InputError
from qlattice.limits import MAX_EVOLVED_QUBITS, MAX_STATE_VECTOR_QUBITS
from qlattice.model.entanglement import vector_entropies, vector_seconds
from qlattice.resources import Usage, available_memory, in_gigabytes
from qlattice.simulation.kernels.single_bond import apply_bond
from qlattice.simulation.programs import Branch, Gate, Pass, Program
from qlattice.simulation.samples import Sample, SimulationFacts, StateValues
from qlattice.simulation.task import Forecast, Samples, Task
from qlattice.threads import thread_count, thread_pool

# Aer allocates memory for every group of amplitudes that a multiplexer mixes. Idle controls make
# the groups larger and fewer, which pays once the state is large.
_PADDED_WIDTH = 6
_PADDED_FROM_QUBITS = 16
# Measured on one core: for each gate, each amplitude of a gate, and each amplitude of a reading.
_GATE_SECONDS = 6e-5
_AMPLITUDE_SECONDS = 1.1e-8
_READING_SECONDS = 4e-8
# Measured, for each shot that Aer draws.
_SHOT_SECONDS = 3.5e-7
_SHOT_BYTES = 100
_CURE = "use --backend mps, or a smaller lattice"


def check_width(qubits: int) -> None:
    if qubits > MAX_STATE_VECTOR_QUBITS:
        raise InputError(
            f"{qubits} qubits are too many for a state vector, "
            f"which takes {MAX_STATE_VECTOR_QUBITS}; {_CURE}"
        )


def _can_branch(width: int) -> bool:
    return 56 << width < available_memory()


def _has_threads(width: int) -> bool:
    return width >= _PADDED_FROM_QUBITS and thread_count() > 1


def _can_copy(width: int) -> bool:
    return 112 << width < available_memory()


def forecast(passes: list[Pass], shots: int) -> Forecast:
    seconds = 0.0
    reading = 0.0
    memory = 0
    for run in passes:
        width = run.trunk.width
        tails = [gate for branch in run.branches for gate in branch.tail]
        gates = sum(gate.kind != "phase" for gate in run.trunk.gates + tails)
        amplitudes = 2**width / min(thread_count(), 8)
        seconds += gates * (_GATE_SECONDS + _AMPLITUDE_SECONDS * amplitudes)
        for branch in run.branches:
            reading += _READING_SECONDS * amplitudes + _SHOT_SECONDS * shots
            reading += vector_seconds(width, branch.cuts)
        copies = 1 + (bool(tails) and _can_branch(width)) + (width <= MAX_EVOLVED_QUBITS)
        copies += len(run.branches) > 1 and _has_threads(width) and _can_copy(width)
        memory = max(memory, (copies * 16 << width) + _SHOT_BYTES * shots)
    refusal = None
    room = available_memory()
    if memory > room:
        refusal = (
            f"the state vector needs {in_gigabytes(memory)}, and {in_gigabytes(room)} is free; "
            f"{_CURE}"
        )
    return Forecast("statevector", Usage(seconds + reading, memory), refusal, None, reading)


class _Register:
    """A state that Aer holds while gates are applied. Phases wait until a bond takes them in."""

    def __init__(self, width: int, done: Callable[[], None] = lambda: None) -> None:
        self.width = width
        self.done = done
        self.is_fresh = True
        self.vector = np.zeros(2**width, complex)
        self.vector[0] = 1
        self.waiting: dict[int, complex] = {}
        self.padding = range(_PADDED_WIDTH if width >= _PADDED_FROM_QUBITS else 0)

    @contextmanager
    def held(self, threaded: bool = False) -> Iterator[AerState]:
        """Aer uses one thread on our array, and all of them on a copy of its own."""
        aer = AerState(
            method="statevector", fusion_enable=False, max_parallel_threads=thread_count()
        )
        if threaded:
            aer.allocate_qubits(self.width)
            aer.initialize()
            if not self.is_fresh:
                aer.apply_initialize(list(range(self.width)), self.vector)
            self.vector = np.empty(0, complex)
        else:
            aer.initialize(self.vector, copy=False)
        try:
            yield aer
        finally:
            if threaded:
                self.vector = aer.move_to_ndarray()
            aer.close()  # Or Aer would free the memory of our array.

    def apply(self, gates: list[Gate]) -> None:
        is_worth_a_copy = self.is_fresh or (len(gates) > 16 and _can_copy(self.width))
        with self.held(is_worth_a_copy and _has_threads(self.width)) as aer:
            self._apply(aer, gates)
        self.is_fresh = False

    def _apply(self, aer: AerState, gates: list[Gate]) -> None:
        for gate in gates:
            qubits = list(gate.qubits)
            if gate.kind == "phase":
                low, high = gate.matrix.diagonal()
                self.waiting[qubits[0]] = self.waiting.get(qubits[0], 1) * high / low
                continue
            targets = qubits[:2] if gate.kind == "bond" else qubits
            phases = np.ones(1)
            for q in targets:
                phases = np.concatenate([phases, phases * self.waiting.pop(q, 1)])
            unitaries = gate.unitaries * phases
            if gate.kind == "bond":
                self._apply_bond(aer, qubits, unitaries)
            else:
                aer.apply_unitary(qubits, unitaries[0])
            aer.flush()
            self.done()

    def _apply_bond(self, aer: AerState, qubits: list[int], unitaries: np.ndarray) -> None:
        spare = [q for q in self.padding if q not in qubits]
        idle = spare[: max(0, _PADDED_WIDTH - len(qubits))]
        controls = qubits[2:] + idle
        if controls:
            table = [unitaries[s.bit_count()] for s in range(2 ** (len(qubits) - 2))]
            aer.apply_multiplexer(controls, qubits[:2], table * 2 ** len(idle))
        else:
            aer.apply_unitary(qubits, unitaries[0])


class _QuickRegister(_Register):
    """For work that is no run on Aer. Our own loop applies a bond several times faster."""

    def __init__(self, start: np.ndarray, width: int, pool: Executor) -> None:
        super().__init__(width)
        self.vector[:] = start
        self._pool = pool

    def apply(self, gates: list[Gate]) -> None:
        with self.held() as aer:
            self._apply(aer, gates)

    def _apply_bond(self, aer: AerState, qubits: list[int], unitaries: np.ndarray) -> None:
        apply_bond(self.vector, qubits, unitaries, self._pool)


def _chances(vector: np.ndarray, program: Program) -> np.ndarray:
    parts = vector.view(float).reshape(-1, 2)
    return measured_chances(np.einsum("ij,ij->i", parts, parts), program)


def measured_chances(chances: np.ndarray, program: Program) -> np.ndarray:
    """From those of each basis state to those of each outcome, with classical bit i as bit i."""
    width = program.width
    if program.measured == list(range(width)):
        return chances
    axes = [width - 1 - q for q in reversed(program.measured)]
    moved = np.moveaxis(chances.reshape([2] * width), axes, range(len(axes)))
    return moved.reshape(2 ** len(axes), -1).sum(axis=1)


def branch_chances(run: Pass, start: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The chances of each outcome for each branch, from a given state."""
    with thread_pool() as pool:
        register = _QuickRegister(start, run.trunk.width, pool)
        for branch in _branches(register, run):
            yield branch.label, _chances(register.vector, run.trunk)


def _branches(register: _Register, run: Pass) -> Iterator[Branch]:
    """Each branch, while the register holds its state."""
    reached = 0
    for branch in run.branches:
        register.apply(run.trunk.gates[reached : branch.shared])
        reached = branch.shared
        returns = bool(branch.tail) and branch is not run.branches[-1]
        saved = (register.vector.copy(), dict(register.waiting)) if returns else None
        register.apply(branch.tail)
        yield branch
        if saved:
            register.vector, register.waiting = saved
            del saved


def outcome_chances(program: Program) -> np.ndarray:
    register = _Register(program.width)
    register.apply(program.gates)
    return _chances(register.vector, program)


def _unbranched(run: Pass) -> Iterator[Pass]:
    """Without room for a copy of the state, a branch with a tail starts afresh."""
    if _can_branch(run.trunk.width):
        yield run
    else:
        yield from (Pass(run.trunk, [branch]) for branch in run.branches)


def simulate(passes: list[Pass], task: Task) -> Samples:
    runs = [
        part for run in passes for part in _unbranched(run.keeping(task.seeds)) if part.branches
    ]
    gates = (
        run.trunk.gates[: run.branches[-1].shared] + [g for b in run.branches for g in b.tail]
        for run in runs
    )
    total = sum(gate.kind != "phase" for some in gates for gate in some)
    count = iter(range(1, total + 1))
    stride = math.ceil(total / 1000)

    def done() -> None:
        number = next(count)
        if number % stride == 0:
            task.progress("Running on aer", number, total)

    for run in runs:
        register = _Register(run.trunk.width, done)
        for branch in _branches(register, run):
            yield branch.label, _sample(register, run.trunk, branch, task)


def _sample(register: _Register, program: Program, branch: Branch, task: Task) -> Sample:
    with register.held() as aer:
        aer.set_seed(task.seeds[branch.label])
        tally = aer.sample_counts(program.measured, task.shots)
    counts = {f"{outcome:0{len(program.measured)}b}": tally[outcome] for outcome in sorted(tally)}
    ideal = {}
    if task.observer and len(program.measured) <= MAX_EVOLVED_QUBITS:
        chances = _chances(register.vector, program)
        ideal = task.observer.of_distribution(branch.label, chances).exact
    if branch.cuts:
        ideal[ENTANGLEMENT] = vector_entropies(register.vector, branch.cuts)
    values = StateValues.model_validate({"ideal": ideal}) if ideal else None
    return Sample(counts, SimulationFacts(method="statevector"), values)
