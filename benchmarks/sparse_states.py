"""Noisy shots of a compiled circuit whose state is always a sum of few words.

The compiler leaves each qubit in a turned *frame* between its blocks. After each block, the two
frames are found in which the ideal state has the fewest terms. As in the package's trajectories,
each block's error is replaced by its Pauli twirl.
"""

from dataclasses import dataclass

import numba
import numpy as np

from qlattice.simulation.noise.channels import PAULIS, channel_of
from qlattice.simulation.noise.trajectories import error_chances

MAX_QUBITS = 62
MAX_TERMS = 1024
# Below this, the square of an amplitude is rounding.
ROUNDING = 1e-10
NO_ERROR = np.ones(16)


class TooManyTerms(Exception):
    """The ideal state is no sum of few words, or its frames were not found."""


@dataclass(frozen=True)
class Step:
    """A block in its frames."""

    pair: tuple[int, int]
    unitary: np.ndarray
    fidelities: np.ndarray
    """Of each Pauli string after it."""

    def undone(self):
        """Its inverse, with the same errors."""
        fidelities = self.fidelities @ channel_of(self.unitary) ** 2
        return Step(self.pair, self.unitary.conj().T, fidelities)


def frame_along(axis):
    """The gate that takes Z to this axis."""
    return np.linalg.eigh(-np.tensordot(axis, PAULIS[2][1:], 1))[1]


def _main_axis(vectors):
    return np.linalg.eigh(vectors.T @ vectors)[1][:, -1]


def _sparsest_frames(rows):
    """For the low and the high qubit. Each row has their amplitudes for one word of the others."""
    strings = np.einsum("ri,pij,rj->rp", rows.conj(), PAULIS[4], rows).real
    # The pair's own state settles ties, such as that between the two forms of a cat state.
    strings = np.vstack([strings / np.linalg.norm(rows, axis=1)[:, None], strings.sum(axis=0)])
    strings = strings.reshape(-1, 4, 4)
    together = strings[:, 1:, 1:]

    def from_guess(high):
        for _ in range(10):
            low = _main_axis(np.vstack([strings[:, 0, 1:], high @ together]))
            high = _main_axis(np.vstack([strings[:, 1:, 0], together @ low]))
        return frame_along(low), frame_along(high)

    def size(frames):
        sizes = abs(rows @ np.kron(*frames[::-1]).conj())
        return sizes.sum() + np.linalg.norm(sizes, axis=0).sum()

    return min(map(from_guess, np.eye(3)), key=size)


def in_frames(blocks, qubits):
    """The steps on the places of these qubits, and the last frame of each qubit."""
    frames = {qubit: np.eye(2) for qubit in qubits}
    state = _vacuum()
    steps = []
    for block in blocks:
        low, high = block.qubits
        pair = qubits.index(low), qubits.index(high)
        before = np.kron(frames[high], frames[low])
        rests, rows = _by_rest(*state, *pair)
        rows = rows @ (block.unitary @ before).T
        frames[low], frames[high] = _sparsest_frames(rows)
        after = np.kron(frames[high], frames[low])
        state = _as_terms(rests, rows @ after.conj(), *pair)
        if len(state[0]) > MAX_TERMS:
            raise TooManyTerms
        unitary = after.conj().T @ block.unitary @ before
        channel = channel_of(after).T @ block.channel @ channel_of(before)
        steps.append(Step(pair, unitary, (channel * channel_of(unitary)).sum(axis=1)))
    return steps, frames


def sparse_shots(steps, width, count, rng):
    """[shot, place]."""
    pairs = np.array([step.pair for step in steps])
    unitaries = np.array([step.unitary for step in steps], complex)
    chances = error_chances(np.array([step.fidelities for step in steps]))
    words = _draw(pairs, unitaries, chances, PAULIS[4].astype(complex), count, rng)
    return (words[:, None] >> np.arange(width) & 1).astype(np.uint8)


@numba.njit
def _vacuum():
    return np.zeros(1, np.int64), np.ones(1, np.complex128)


@numba.njit
def _by_rest(words, amplitudes, low, high):
    """The distinct words of all other qubits, and for each the four amplitudes of the pair."""
    mask = 1 << low | 1 << high
    rests = np.empty_like(words)
    rows = np.zeros((len(words), 4), np.complex128)
    count = 0
    for term in np.argsort(words & ~mask):
        word = words[term]
        if not count or rests[count - 1] != word & ~mask:
            rests[count] = word & ~mask
            count += 1
        rows[count - 1, (word >> low & 1) + 2 * (word >> high & 1)] = amplitudes[term]
    return rests[:count], rows[:count]


@numba.njit
def _as_terms(rests, rows, low, high):
    kept, outcomes = np.nonzero(rows.real**2 + rows.imag**2 > ROUNDING)
    words = rests[kept] | (outcomes & 1) << low | (outcomes >> 1) << high
    return words, rows.ravel()[4 * kept + outcomes]


@numba.njit
def _applied(state, pair, unitary):
    rests, rows = _by_rest(state[0], state[1], pair[0], pair[1])
    return _as_terms(rests, rows @ unitary.T, pair[0], pair[1])


@numba.njit
def _measured(state, rng):
    chances = np.cumsum(np.abs(state[1]) ** 2)
    return state[0][np.searchsorted(chances, rng.random() * chances[-1])]


@numba.njit
def _thinned(state, rng):
    """Errors can make too many terms. Random qubits of such a shot are then measured early."""
    while len(state[0]) > MAX_TERMS:
        agrees = (state[0] ^ _measured(state, rng)) >> rng.integers(0, MAX_QUBITS) & 1 == 0
        state = state[0][agrees], state[1][agrees] / np.linalg.norm(state[1][agrees])
    return state


@numba.njit
def _draw(pairs, unitaries, chances, paulis, count, rng):
    ideal = [_vacuum()]
    for step in range(len(pairs)):
        ideal.append(_applied(ideal[-1], pairs[step], unitaries[step]))
    words = np.empty(count, np.int64)
    for shot in range(count):
        picks = rng.random(len(pairs))
        errs = picks >= chances[:, 0]
        first = errs.argmax() if errs.any() else len(pairs)
        state = ideal[first]
        for step in range(first, len(pairs)):
            state = _thinned(_applied(state, pairs[step], unitaries[step]), rng)
            if errs[step]:
                error = np.searchsorted(chances[step, :15], picks[step])
                state = _applied(state, pairs[step], paulis[error])
        words[shot] = _measured(state, rng)
    return words
