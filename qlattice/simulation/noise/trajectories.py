"""Shots of a noisy circuit, each from a state vector with random Pauli errors of its own.

Gates run in the order of the light cones, and each qubit is measured and dropped once its last gate
has run. So a shallow circuit on a long lattice never has more than a few columns alive. That is
exact. The one approximation is that each block's error is replaced by its Pauli twirl, which keeps
its size but loses the direction of relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qlattice.kernel_cache import compiled, subroutine
from qlattice.simulation.kernels.lanes import mix
from qlattice.simulation.kernels.pairs import next_rest
from qlattice.simulation.noise.channels import PAULIS, NoisyCircuit, channel_of

LANES = 32
"""Shots that run side by side, so that the processor can work on several at once."""
ADD, GATE, MEASURE = range(3)
_COMMUTE = np.array([channel_of(pauli).diagonal() for pauli in PAULIS[4]])
# The beam search: the orders that it keeps, the next cones that it tries for each, and the gates
# for which it expects the live qubits to stay.
_BEAM = 40
_CHOICES = 12
_LOOKAHEAD = 30


@dataclass(frozen=True)
class Schedule:
    steps: np.ndarray
    """Rows of (what, place, other place, number of the gate or of the qubit, mask of controls)."""
    widths: np.ndarray
    """The qubits alive at each step."""
    qubits: list[int]

    @property
    def work(self) -> float:
        return float(np.sum(2.0**self.widths))


def schedule(supports: Sequence[tuple[int, ...]]) -> Schedule:
    """For gates on these qubits: a pair, and then any controls."""
    cones: dict[int, tuple[int, int]] = {}
    for number, support in enumerate(supports):
        gates = 1 << number
        qubits = 0
        for more_gates, more_qubits in (cones.get(q, (0, 1 << q)) for q in support):
            gates = gates | more_gates
            qubits = qubits | more_qubits
        cones.update(dict.fromkeys(support, (gates, qubits)))
    last = {q: i for i, support in enumerate(supports) for q in support}
    used = sorted(cones)
    done = 0
    alive: list[int] = []
    steps: list[tuple[int, ...]] = []
    widths: list[int] = []
    for goal in _finishing_order({q: qubits for q, (_, qubits) in cones.items()}):
        todo = cones[goal][0] & ~done
        done = done | cones[goal][0]
        for number in (i for i, bit in enumerate(bin(todo)[::-1]) if bit == "1"):
            support = supports[number]
            for q in (q for q in support if q not in alive):
                alive.append(q)
                steps.append((ADD, 0, 0, 0, 0))
            a, b, *controls = map(alive.index, support)
            steps.append((GATE, a, b, number, sum(1 << place for place in controls)))
            widths.append(len(alive))
            for q in (q for q in support if last[q] == number):
                steps.append((MEASURE, alive.index(q), 0, used.index(q), 0))
                alive.remove(q)
    return Schedule(np.array(steps), np.array(widths), used)


def _finishing_order(cones: dict[int, int]) -> list[int]:
    """A beam search for an order that keeps few qubits alive. Each cone is a mask of qubits."""
    # By the number of qubits met, and then by their mask: the work so far, and the order.
    beams: list[dict[int, tuple[float, list[int]]]] = [{} for _ in range(len(cones) + 1)]
    beams[0][0] = 0.0, []
    for size, beam in enumerate(beams[:-1]):
        promising = sorted(
            beam.items(), key=lambda x: x[1][0] + _LOOKAHEAD * 2.0 ** (size - len(x[1][1]))
        )
        for met, (work, order) in promising[:_BEAM]:
            left = {q: cone & ~met for q, cone in cones.items() if cone & ~met}
            for new in sorted(set(left.values()), key=int.bit_count)[: _CHOICES if met else None]:
                finished = [q for q, cone in left.items() if not cone & ~new]
                count = size + new.bit_count()
                total = work + new.bit_count() * 2.0 ** (count - len(order))
                if total < beams[count].get(met | new, (np.inf,))[0]:
                    beams[count][met | new] = total, order + finished
    return next(iter(beams[-1].values()))[1]


def tables(circuit: NoisyCircuit) -> tuple[np.ndarray, np.ndarray]:
    """Each block's unitary, and the chances of its errors."""
    unitaries = np.array([block.unitary for block in circuit.blocks])
    fidelities = np.array([(b.channel * channel_of(b.unitary)).sum(axis=1) for b in circuit.blocks])
    return unitaries.astype(np.complex64), error_chances(fidelities)


def error_chances(fidelities: np.ndarray) -> np.ndarray:
    """[block, Pauli string], added up in order; from the share of each string that survives."""
    chances = (fidelities @ _COMMUTE / 16).clip(0)
    return (chances / chances.sum(axis=1, keepdims=True)).cumsum(axis=1)


@compiled(fastmath=True, error_model="numpy")
def run_lanes(
    steps: np.ndarray,
    matrices: np.ndarray,
    chances: np.ndarray,
    state: np.ndarray,
    bits: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill ``bits[lane, qubit]``. ``state`` is room for [amplitude, real or imaginary, lane]."""
    size = 1
    state[0, 0] = 1
    state[0, 1] = 0
    for step in range(len(steps)):
        what = steps[step, 0]
        a = 1 << steps[step, 1]
        b = 1 << steps[step, 2]
        number = steps[step, 3]
        if what == ADD:
            state[size : 2 * size] = 0
            size *= 2
        elif what == MEASURE:
            collapse(state, size, a, bits[:, number], rng.random(LANES))
            size //= 2
        else:
            apply_pair(state.reshape(-1), size, a, b, 0, matrices[number : number + 1])
            for lane in range(LANES):
                pick = rng.random()
                if pick >= chances[number, 0]:
                    error = int(np.searchsorted(chances[number, :15], pick))
                    apply_pauli(state, size, lane, a, error & 3)
                    apply_pauli(state, size, lane, b, error >> 2)


@subroutine(fastmath=True)
def apply_pair(
    flat: np.ndarray, size: int, a: int, b: int, controls: int, by_k: np.ndarray
) -> None:
    """Apply ``by_k[k]`` where k of at most two controls are set. Qubits are given as masks."""
    rest = 0
    while rest < size:
        on = rest & controls
        k = (on > 0) + (on & on - 1 > 0)
        mix(flat, (rest, rest | a, rest | b, rest | a | b), by_k, k, LANES)
        rest = next_rest(rest, a, b)


@subroutine()
def apply_pauli(state: np.ndarray, size: int, lane: int, mask: int, letter: int) -> None:
    """I, X, Y or Z, up to a phase."""
    for i in range(size if letter else 0):
        for part in range(0 if i & mask else 2):
            low = state[i, part, lane]
            high = state[i | mask, part, lane] * (-1 if letter > 1 else 1)
            state[i, part, lane], state[i | mask, part, lane] = (
                (high, low) if letter < 3 else (low, high)
            )


@subroutine(fastmath=True, error_model="numpy")
def collapse(state: np.ndarray, size: int, mask: int, bits: np.ndarray, picks: np.ndarray) -> None:
    """Measure one qubit in each lane by uniform ``picks``, and close its gap in the index."""
    weights = np.zeros((2, LANES))
    keep = np.zeros((2, LANES), np.float32)
    for i in range(size):
        side = int(i & mask > 0)
        for lane in range(LANES):
            weights[side, lane] += state[i, 0, lane] ** 2 + state[i, 1, lane] ** 2
    for lane in range(LANES):
        bits[lane] = picks[lane] * (weights[0, lane] + weights[1, lane]) < weights[1, lane]
        keep[bits[lane], lane] = weights[bits[lane], lane] ** -0.5
    for i in range(size // 2):
        low = 2 * i - (i & mask - 1)
        for part in range(2):
            for lane in range(LANES):
                state[i, part, lane] = (
                    keep[0, lane] * state[low, part, lane]
                    + keep[1, lane] * state[low | mask, part, lane]
                )
