"""Follow errors through a circuit of bonds, before it is compiled.

Each gate on a pair gets a share of the circuit's exposure, by the CZs that it will take, and an
error is a random Pauli operator on that pair. There is no routing and a bond is one gate, so this
takes far less time than simulating the device. Nothing is fitted. A reset error is an X before a
qubit's first gate.

On few qubits each trajectory gives the chances of all outcomes. On many it gives one shot, in the
order of the light cones, and its random numbers are used again without the errors: the two shots
then differ only near an error, so their difference has little noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.states.path_integral import MultiplexedRY
from qlattice.compiler.states.ring_states import HandOn
from qlattice.compiler.states.staircase import Stair
from qlattice.compiler.synthesis.gate_list import IDENTITY, pair_cost
from qlattice.kernel_cache import compiled
from qlattice.simulation.noise.trajectories import (
    ADD,
    GATE,
    LANES,
    MEASURE,
    apply_pair,
    apply_pauli,
    collapse,
    schedule,
)
from qlattice.simulation.programs import Program
from qlattice.simulation.state_vector import measured_chances
from qlattice.threads import thread_pool

# Up to here a trajectory keeps the whole state.
_MAX_WHOLE_QUBITS = 16
_MAX_GATES = 5000
# About what a bond takes, with one control and with two.
_CZS_BY_CONTROLS = {1: 8, 2: 16}
# Work is counted in amplitudes that pass a gate; 10⁹ take about a second on one core.
_USUAL_WORK = 3e8
_MOST_WORK = 8e9
# The fewest and the most batches of trajectories.
_FOR_CHANCES = (16, 128)
_FOR_SHOTS = (128, 1024)
_PAULIS_OF_A_PAIR = 15


@dataclass(frozen=True)
class Propagated:
    bits: np.ndarray
    """[outcome, classical bit]. An outcome may be listed twice."""
    clean: np.ndarray
    noisy: np.ndarray
    """The chance of each outcome, without errors and with them."""


@dataclass(frozen=True)
class _PairGates:
    supports: list[tuple[int, ...]]
    """The pair, and then any controls."""
    matrices: np.ndarray
    """[gate, k], as ``apply_pair`` takes them."""
    loads: np.ndarray
    """In proportion to each gate's errors."""
    letters: int = _PAULIS_OF_A_PAIR
    """An error is one of so many Pauli operators, of which the first is X on the first qubit."""

    @classmethod
    def of(cls, program: Program, exposure: np.ndarray) -> _PairGates:
        """One-qubit gates are taken into the next gate that changes their qubit, where they can."""
        waiting: dict[int, np.ndarray] = {}
        partners: dict[int, int] = {}
        supports = []
        matrices = []
        loads = []

        def add(qubits: tuple[int, ...], unitaries: np.ndarray, czs: int) -> None:
            a, b = qubits[:2]
            partners.update({a: b, b: a})
            before = np.kron(waiting.pop(b, IDENTITY), waiting.pop(a, IDENTITY))
            supports.append(qubits)
            matrices.append(np.resize(unitaries @ before, (3, 4, 4)).astype(np.complex64))
            loads.append(czs * exposure[list(qubits)].mean())

        def release(qubits: Sequence[int]) -> None:
            for q in qubits:
                if waiting.get(q, IDENTITY)[0, 1]:
                    add((q, partners.get(q, abs(q - 1))), np.eye(4), 0)

        for gate in program.gates:
            qubits = gate.qubits
            if len(qubits) == 1:
                waiting[qubits[0]] = gate.matrix @ waiting.get(qubits[0], IDENTITY)
                continue
            release(qubits[2:])
            czs = _CZS_BY_CONTROLS.get(len(qubits) - 2) or pair_cost(gate.matrix)
            add(qubits, gate.unitaries, czs)
        release(list(waiting))
        return cls(supports, np.array(matrices), np.array(loads))

    def after_resets(self, chances: np.ndarray) -> _PairGates:
        """With no error but an X at the start of each qubit, on an added gate that does nothing."""
        nothing = np.resize(np.eye(4, dtype=np.complex64), (3, 4, 4))
        idle = sorted(set(range(len(chances))).difference(*self.supports))
        rows: list[tuple[tuple[int, ...], np.ndarray, float]]
        rows = [((q, abs(q - 1)), nothing, chances[q]) for q in idle]
        started: set[int] = set()
        for support, matrix in zip(self.supports, self.matrices):
            # The partner is of the same gate, so no light cone grows.
            partners = support[1:] + support[:1]
            pairs = [pair for pair in zip(support, partners) if pair[0] not in started]
            rows += [(pair, nothing, chances[pair[0]]) for pair in pairs]
            rows.append((support, matrix, 0.0))
            started.update(support)
        supports, matrices, loads = zip(*rows)
        return _PairGates(list(supports), np.array(matrices), np.array(loads), letters=1)


def _program_of(circuit: QuantumCircuit) -> Program | None:
    """None if its errors cannot be followed."""
    if not 0 < circuit.num_nonlocal_gates() <= _MAX_GATES:
        return None
    program = Program.of(circuit.decompose([MultiplexedRY, HandOn, Stair]))
    if any(gate.kind == "dense" and len(gate.qubits) > 2 for gate in program.gates):
        return None
    return program


def _by_qubit(program: Program, by_bit: Sequence[float]) -> np.ndarray:
    """A qubit that is not measured gets the mean."""
    by_qubit = np.full(program.width, np.mean(by_bit))
    by_qubit[program.measured] = by_bit
    return by_qubit


def propagated(circuit: QuantumCircuit, exposure: Sequence[float]) -> Propagated | None:
    """None if it would take long, or if the circuit has no gate on a pair."""
    program = _program_of(circuit)
    if program is None:
        return None
    gates = _PairGates.of(program, _by_qubit(program, exposure))
    return _followed(program, gates, np.sum(exposure))


def propagated_resets(circuit: QuantumCircuit, chances: Sequence[float]) -> Propagated | None:
    """The same, if the only errors are that the qubit of each bit starts in 1 with its chance."""
    program = _program_of(circuit)
    if program is None:
        return None
    by_qubit = _by_qubit(program, chances)
    gates = _PairGates.of(program, by_qubit).after_resets(by_qubit)
    return _followed(program, gates, by_qubit.sum())


def _followed(program: Program, gates: _PairGates, errors_in_a_shot: float) -> Propagated | None:
    if not gates.loads.any():
        return None
    rates = gates.loads * errors_in_a_shot / gates.loads.sum()
    follow = _as_chances if program.width <= _MAX_WHOLE_QUBITS else _as_shots
    found = follow(program, gates, rates)
    if found is None:
        return None
    bits, clean, spoiled = found
    return Propagated(bits, clean, clean - np.expm1(-rates.sum()) * (spoiled - clean))


_Outcomes = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Their bits, their chances with no error, and their chances given some error."""


def _as_chances(program: Program, gates: _PairGates, rates: np.ndarray) -> _Outcomes | None:
    errors = _some_errors(rates, gates.letters, len(rates) << program.width, *_FOR_CHANCES)
    if errors is None:
        return None
    steps = np.array(
        [
            (GATE, a, b, i, sum(1 << q for q in rest))
            for i, (a, b, *rest) in enumerate(gates.supports)
        ]
    )

    def chances(errors: np.ndarray) -> np.ndarray:
        state = np.zeros((1 << program.width, 2, LANES), np.float32)
        _run(steps, gates.matrices, errors, state, len(state), np.empty((0, LANES)))
        return measured_chances(np.einsum("ijk,ijk->i", state, state) / np.float64(LANES), program)

    with thread_pool() as pool:
        clean, *spoiled = pool.map(chances, [0 * errors[0], *errors])
    bits = np.arange(len(clean))[:, None] >> np.arange(len(program.measured)) & 1
    return bits.astype(np.uint8), clean, np.mean(spoiled, axis=0)


def _as_shots(program: Program, gates: _PairGates, rates: np.ndarray) -> _Outcomes | None:
    order = schedule(gates.supports)
    errors = _some_errors(rates, gates.letters, 2 * order.work, *_FOR_SHOTS)
    if errors is None:
        return None

    def both(errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        picks = rng.random((len(order.qubits), LANES))
        bits = np.zeros((2, program.width, LANES), np.uint8)
        for found, some in zip(bits, (0 * errors, errors)):
            state = np.zeros((1 << order.widths.max(), 2, LANES), np.float32)
            found[order.qubits] = _run(order.steps, gates.matrices, some, state, 1, picks)
        return bits[:, program.measured].swapaxes(1, 2)

    with thread_pool() as pool:
        pairs = np.hstack(list(pool.map(both, errors, np.random.default_rng(1).spawn(len(errors)))))
    clean, spoiled = np.eye(2).repeat(pairs.shape[1], axis=1) / pairs.shape[1]
    return np.vstack(list(pairs)), clean, spoiled


def _some_errors(
    rates: np.ndarray, letters: int, work: float, fewest: int, most: int
) -> np.ndarray | None:
    """[batch, lane, gate]: a Pauli operator or 0, given that each trajectory has some error.

    First errors are spread evenly over their places and letters, which lowers the variance.
    """
    if fewest * LANES * work > _MOST_WORK:
        return None
    count = LANES * int(np.clip(_USUAL_WORK / (LANES * work), fewest, most))
    rng = np.random.default_rng(0)
    numbers = np.arange(count)
    by_then = -np.expm1(-rates.cumsum())
    first = np.searchsorted(by_then, by_then[-1] * (numbers + 0.5) / count)
    is_later = np.arange(len(rates)) > first[:, None]
    is_hit = is_later & (rng.random(is_later.shape, np.float32) < -np.expm1(-rates))
    errors = is_hit * rng.integers(1, 1 + letters, is_hit.shape, np.uint8)
    errors[numbers, first] = 1 + numbers % letters
    return errors.reshape(-1, LANES, len(rates))


@compiled(fastmath=True)
def _run(
    steps: np.ndarray,
    matrices: np.ndarray,
    errors: np.ndarray,
    state: np.ndarray,
    size: int,
    picks: np.ndarray,
) -> np.ndarray:
    """The bits, as [qubit, lane], of a ``Schedule``. It starts with ``size`` amplitudes in use."""
    bits = np.zeros(picks.shape, np.uint8)
    state[0, 0] = 1
    for step in range(len(steps)):
        what, a, b, number, controls = steps[step]
        if what == ADD:
            state[size : 2 * size] = 0
            size *= 2
        elif what == MEASURE:
            collapse(state, size, 1 << a, bits[number], picks[number])
            size //= 2
        else:
            apply_pair(state.reshape(-1), size, 1 << a, 1 << b, controls, matrices[number])
            for lane in range(LANES):
                apply_pauli(state, size, lane, 1 << a, errors[lane, number] & 3)
                apply_pauli(state, size, lane, 1 << b, errors[lane, number] >> 2)
    return bits
