"""Follow errors through a circuit of bonds, before it is compiled.

Each gate on a pair gets a share of the circuit's exposure, by the CZs that it will take, and an
error is a random Pauli operator on that pair. There is no routing and a bond is one gate, so this
takes far less time than simulating the device. Nothing is fitted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.states.path_integral import MultiplexedRY
from qlattice.compiler.synthesis.gate_list import IDENTITY, pair_cost
from qlattice.kernel_cache import compiled
from qlattice.simulation.noise.trajectories import LANES, apply_pair, apply_pauli, as_real
from qlattice.simulation.programs import Program
from qlattice.simulation.state_vector import measured_chances
from qlattice.threads import thread_pool

_MAX_QUBITS, _CZS_BY_CONTROLS = 16, {1: 8, 2: 16}
# Work is counted in amplitudes that pass a gate; 10⁹ take about a second on one core.
_USUAL_WORK, _MOST_WORK, _FEWEST_BATCHES, _MOST_BATCHES = 3e8, 4e9, 16, 128


@dataclass(frozen=True)
class _PairGates:
    masks: np.ndarray
    """[gate]: of a, of b and of the controls."""
    matrices: np.ndarray
    """[gate, k], as ``apply_pair`` takes them."""
    loads: np.ndarray
    """In proportion to each gate's errors."""

    @classmethod
    def of(cls, program: Program, exposure: np.ndarray) -> _PairGates:
        """One-qubit gates are taken into the next gate that changes their qubit, where they can."""
        waiting, rows = dict[int, np.ndarray](), list[tuple[list[int], np.ndarray, float]]()

        def add(qubits: Sequence[int], unitaries: np.ndarray, czs: int) -> None:
            a, b, *controls = qubits
            before = np.kron(waiting.pop(b, IDENTITY), waiting.pop(a, IDENTITY))
            masks = [1 << a, 1 << b, sum(1 << q for q in controls)]
            matrices = as_real(np.resize(unitaries @ before, (3, 4, 4)))
            rows.append((masks, matrices, czs * exposure[list(qubits)].mean()))

        def release(qubits: Sequence[int]) -> None:
            for q in qubits:
                if waiting.get(q, IDENTITY)[0, 1]:
                    add([q, int(q == 0)], np.eye(4), 0)

        for gate in program.gates:
            if len(qubits := gate.qubits) == 1:
                waiting[qubits[0]] = gate.matrix @ waiting.get(qubits[0], IDENTITY)
                continue
            release(qubits[2:])
            czs = _CZS_BY_CONTROLS.get(len(qubits) - 2) or pair_cost(gate.matrix)
            add(qubits, gate.unitaries, czs)
        release(list(waiting))
        return cls(*(np.array([row[i] for row in rows]) for i in range(3)))


def propagated(
    circuit: QuantumCircuit, exposure: Sequence[float]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The chance of each outcome without errors and with them; None if that would take long."""
    if not 2 <= circuit.num_qubits <= _MAX_QUBITS:
        return None
    program = Program.of(circuit.decompose(MultiplexedRY))
    if any(gate.kind == "dense" and len(gate.qubits) > 2 for gate in program.gates):
        return None
    by_qubit = np.full(program.width, np.mean(exposure))
    by_qubit[program.measured] = exposure
    gates = _PairGates.of(program, by_qubit)
    work = LANES * len(gates.loads) << program.width
    if not gates.loads.any() or work * _FEWEST_BATCHES > _MOST_WORK:
        return None
    batches = int(np.clip(_USUAL_WORK / work, _FEWEST_BATCHES, _MOST_BATCHES))
    rates = gates.loads * np.sum(exposure) / gates.loads.sum()
    errors = _some_errors(rates, batches * LANES).reshape(batches, LANES, -1)

    def chances(errors: np.ndarray) -> np.ndarray:
        state = np.zeros((1 << program.width, 2, LANES), np.float32)
        _run(state, gates.masks, gates.matrices, errors)
        return (
            measured_chances(np.einsum("ijk,ijk->i", state, state).astype(float), program) / LANES
        )

    with thread_pool() as pool:
        clean, *spoiled = pool.map(chances, [0 * errors[0], *errors])
    return clean, clean - np.expm1(-rates.sum()) * (np.mean(spoiled, axis=0) - clean)


def _some_errors(rates: np.ndarray, count: int) -> np.ndarray:
    """[trajectory, gate]: a Pauli operator or 0, given that there is at least one error.

    First errors are spread evenly over their places and letters, which lowers the variance.
    """
    rng, numbers = np.random.default_rng(0), np.arange(count)
    by_then = -np.expm1(-rates.cumsum())
    first = np.searchsorted(by_then, by_then[-1] * (numbers + 0.5) / count)
    is_later = np.arange(len(rates)) > first[:, None]
    is_hit = is_later & (rng.random(is_later.shape) < -np.expm1(-rates))
    errors = is_hit * rng.integers(1, 16, is_hit.shape, np.uint8)
    errors[numbers, first] = 1 + numbers % 15
    return errors


@compiled(fastmath=True)
def _run(state: np.ndarray, masks: np.ndarray, matrices: np.ndarray, errors: np.ndarray) -> None:
    size, inputs = len(state), np.empty(8 * LANES, np.float32)
    state[0, 0] = 1
    for gate in range(len(masks)):
        a, b, controls = masks[gate]
        apply_pair(state.reshape(-1), size, a, b, controls, matrices[gate], inputs)
        for lane in range(LANES):
            apply_pauli(state, size, lane, a, errors[lane, gate] & 3)
            apply_pauli(state, size, lane, b, errors[lane, gate] >> 2)
