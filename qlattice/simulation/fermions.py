"""Exact shots of circuits that are free fermions on a ring, at any size and depth."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qlattice.classical.observables import ENTANGLEMENT
from qlattice.errors import InputError
from qlattice.geometry.encoding import Encoding
from qlattice.model.free_fermions import SlaterState, closing_sign, seconds_per_shot
from qlattice.resources import Usage
from qlattice.simulation.programs import Gate, Pass, Program
from qlattice.simulation.samples import Sample, SimulationFacts, StateValues, tally_of
from qlattice.simulation.task import Forecast, Samples, Task
from qlattice.threads import thread_count

METHOD = "free_fermions"
NOT_FREE = (
    "these circuits are not free fermions, which needs a quench on a [ring] from one spacetime, "
    "with rigidity 0, no other interaction and no energy to measure; use --backend mps"
)
_ROUNDING = 1e-12
_FLIP = np.array([[0, 1], [1, 0]], complex).tobytes()
# Measured on one core.
_SECONDS_PER_GATE = 6e-6


@lru_cache(maxsize=4096)
def _one_particle(data: bytes) -> np.ndarray | None:
    """What a gate on one or two qubits does to one fermion; None if it is not free."""
    entries = np.frombuffer(data, complex)
    if entries.size == 4:
        return None if entries[1] else entries[3:].reshape(1, 1) / entries[0]
    if entries.size != 16:
        return None
    matrix = entries.reshape(4, 4)
    empty = matrix[0, 0]
    inner = matrix[1:3, 1:3]
    keeps_the_number = abs(abs(empty) - 1) < _ROUNDING
    if not keeps_the_number or abs(empty * matrix[3, 3] - np.linalg.det(inner)) > _ROUNDING:
        return None
    return inner / empty


def _start_of(program: Program) -> list[int]:
    """The qubits that its first gates set."""
    flipped: list[int] = []
    for gate in program.gates:
        if gate.data != _FLIP or gate.qubits[0] in flipped:
            break
        flipped.append(gate.qubits[0])
    return flipped


def _are_free(gates: Sequence[Gate], width: int) -> bool:
    return all(
        _one_particle(gate.data) is not None
        and (gate.qubits[-1] - gate.qubits[0]) % width in (0, 1, width - 1)
        for gate in gates
    )


def is_free(run: Pass, encoding: Encoding) -> bool:
    """Whether it sets the right number of qubits, and then only moves them between neighbours."""
    trunk = run.trunk
    start = len(_start_of(trunk))
    if start != encoding.ones or trunk.measured != list(range(trunk.width)):
        return False
    if any(branch.shared < start for branch in run.branches):
        return False
    parts = [trunk.gates[start:], *(branch.tail for branch in run.branches)]
    return all(_are_free(gates, trunk.width) for gates in parts)


def _evolve(orbitals: np.ndarray, gates: Sequence[Gate]) -> None:
    width, fermions = orbitals.shape
    sign = closing_sign(fermions)
    for gate in gates:
        matrix = _one_particle(gate.data)
        assert matrix is not None
        rows = list(gate.qubits)
        if width > 2 and abs(rows[0] - rows[-1]) == width - 1:
            matrix = matrix * [[1, sign], [sign, 1]]
        orbitals[rows] = matrix @ orbitals[rows]


def forecast(passes: list[Pass], encoding: Encoding, task: Task) -> Forecast:
    """It has the refusal, if the circuits are not free."""
    if not all(is_free(run, encoding) for run in passes):
        return Forecast(METHOD, Usage(), NOT_FREE)
    qubits = encoding.num_qubits
    gates = sum(len(run.trunk.gates) for run in passes)
    shots = task.shots * sum(len(run.branches) for run in passes)
    sampling = shots * seconds_per_shot(qubits, encoding.ones or 0) / thread_count()
    memory = 64 * qubits**2 + 4 * task.shots * qubits
    usage = Usage(gates * _SECONDS_PER_GATE + sampling, memory)
    return Forecast(METHOD, usage, reading_seconds=sampling)


def simulate(passes: list[Pass], encoding: Encoding, task: Task) -> Samples:
    """The state's own values are those that the encoding can read from pairs of qubits."""
    done = 0
    for run in passes:
        if not is_free(run, encoding):
            raise InputError(NOT_FREE)
        start = _start_of(run.trunk)
        orbitals = np.eye(run.trunk.width, dtype=complex)[:, start].copy()
        reached = len(start)
        for branch in run.keeping(task.seeds).branches:
            _evolve(orbitals, run.trunk.gates[reached : branch.shared])
            reached = branch.shared
            state = SlaterState(orbitals.copy())
            _evolve(state.orbitals, branch.tail)
            counts = tally_of(state.shots(task.shots, task.seeds[branch.label]))
            ideal = encoding.state_values(state, encoding.main_observables)
            if branch.cuts:
                ideal[ENTANGLEMENT] = state.entropies(branch.cuts)
            values = StateValues.model_validate({"ideal": ideal})
            yield branch.label, Sample(counts, SimulationFacts(method=METHOD), values)
            done += 1
            task.progress("Running on free_fermions", done, len(task.seeds))
