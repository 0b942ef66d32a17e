"""Undo noise by dividing each product of spins by the factor by which the echo's has shrunk.

A spin is Z = 1 − 2n. Pauli errors pull the mean of any product of spins toward 0. In the echo all
such means should be 1, so it shows by how much. This is the renormalisation of arXiv:2401.08044,
but that the mean spins and their covariances are rescaled apart. It uses all shots, valid or not.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.mitigation import Readout
from qlattice.analysis.ring_rescaling import doubted_rings, rescaled_ring
from qlattice.analysis.spins import LEAST_MEAN, Spins, outer
from qlattice.analysis.tally import DRAWS, Tally
from qlattice.classical.observables import OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding
from qlattice.model.settings import LocalTerm

LEAST_FACTOR = 0.1
"""If a typical product that is needed has shrunk by more, no number is given."""
# Shots that were not twirled are dealt into this many batches, which are drawn anew for the errors.
_BATCHES = 64
# On fewer qubits one error reaches all of them, and pairs at all distances are off alike.
_SMALL_RING_QUBITS = 24
# On the fork lattice the echo is a perfect guide only while the forks stay where they began. As
# they move away, these shares of its pattern and of its shrinking no longer apply to the circuit.
# Both were set on 114 simulated quenches of 6 to 9 qubits.
_PATTERN_LOST = 0.5
_SHRINKING_LOST = 0.25
_SPINS = np.array([1.0, -1.0])


@dataclass(frozen=True)
class Allowance:
    """For the method's own bias. The shares were set on simulated noise."""

    of_the_correction: float
    of_the_reach: float
    """Corrections can cancel. The reach is the change if each spin were off by its shrinking."""

    def bias(self, correction: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        """Its likely size, as one standard error."""
        return np.hypot(self.of_the_correction * correction, self.of_the_reach * reach)


WITH_A_SUM_RULE = Allowance(0.15, 0.02)
# On the fork lattice an error makes a fork that then splits, which is more than a shrinking.
BY_THE_ECHO_ALONE = Allowance(0.4, 0.05)
FROM_ONE_ARRAY = Allowance(0.15, 0.07)


@dataclass(frozen=True)
class Measured:
    """The shots of a circuit or of its echo."""

    tally: Tally
    readout: Readout | None

    def in_batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        """The bits of each batch. Batches are independent of each other."""
        shots = self.tally.one_by_one()
        numbers = shots.group_of
        if numbers is None:
            numbers = rng.permutation(len(shots.counts))
        batches = numbers % _BATCHES
        bits = shots.bits
        return [bits[batches == batch] for batch in np.unique(batches)]

    def inverses(self, rng: np.random.Generator) -> np.ndarray:
        """[draw, qubit, true bit, read bit]. The first is from the calibration as it was."""
        if not self.readout:
            return np.broadcast_to(np.eye(2), (1 + DRAWS, self.tally.width, 2, 2))
        drawn = (self.readout.resampled(rng) for _ in range(DRAWS))
        return np.array([readout.inverses() for readout in (self.readout, *drawn)])


def _batch_weights(batches: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """[draw, batch], by which sums over batches become means. The first draw has each once."""
    count = len(batches)
    times = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), DRAWS)])
    return times / (times @ [len(bits) for bits in batches])[:, None]


def _moments(measured: Measured, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """⟨Z_i⟩ and ⟨Z_i Z_j⟩ for each draw, corrected for the readout."""
    rng = np.random.default_rng(seed)
    batches = measured.in_batches(rng)
    weights = _batch_weights(batches, rng)
    spins = [1 - 2 * bits.astype(np.float32) for bits in batches]
    singles = weights @ [x.sum(axis=0) for x in spins]
    pairs = np.tensordot(weights, [x.T @ x for x in spins], 1)
    # A circuit and its echo share one calibration, and so its draws.
    if_read_0, if_read_1 = np.moveaxis(_SPINS @ measured.inverses(np.random.default_rng(0)), -1, 0)
    offsets = (if_read_0 + if_read_1) / 2
    slopes = (if_read_0 - if_read_1) / 2
    covariances = (pairs - outer(singles)) * outer(slopes)
    singles = offsets + slopes * singles
    return singles, covariances + outer(singles)


def _rescaled(noisy: Spins, factors: Spins) -> Spins:
    """Spin by spin, and pair by pair."""
    singles = noisy.singles / factors.singles
    by_pair = np.sqrt(factors.pairs * outer(factors.singles))
    return Spins(singles, outer(singles) + noisy.beyond_their_spins(factors) / by_pair)


def _rescaled_after_motion(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """For a quench of the fork lattice that begins with the spins ``start``.

    ``motion`` is 0 while they are as they began, and 1 once they have forgotten it.
    """
    mean = factors.singles.mean()
    # An error also keeps the echo from bringing the forks back, so its spins shrink unevenly.
    pattern = start * (mean - factors.singles)
    motion = np.clip(1 - np.mean(start * (noisy.singles + pattern)) / mean, 0, 1)
    singles = noisy.singles + (1 - _PATTERN_LOST * motion) * pattern
    singles /= mean ** (1 - _SHRINKING_LOST * motion)
    # Errors that spread add covariances of their own, and the echo has only those.
    added = (factors.pairs - outer(factors.singles)) * outer(singles)
    covariances = noisy.pairs - outer(noisy.singles) - added
    # The gates keep making covariances, so these see about half the errors of their two spins.
    return Spins(singles, outer(singles) + covariances / mean)


def _estimate(draws: np.ndarray, bias: np.ndarray, own: Measured) -> Estimate:
    error = np.hypot(draws[1:].std(axis=0, ddof=1), bias)
    return Estimate(draws[0], error, effective_samples=float(own.tally.counts.sum()))


def rescale(
    encoding: Encoding,
    names: Sequence[str],
    own: Measured,
    echo: Measured,
    power: float,
    start_bits: str | None = None,
) -> dict[str, Estimate] | None:
    """Those observables that can be rescaled; None if too little signal is left.

    ``power`` is the errors of the circuit over those of its echo. ``start_bits`` is the array or
    the word from which a quench starts, if it is a single one.
    """
    noisy = list(map(Spins, *_moments(own, 1)))
    factors = list(map(Spins, *(x.clip(LEAST_MEAN) ** power for x in _moments(echo, 2))))
    shrinking = factors[0].singles
    if np.mean(shrinking) ** 2 < LEAST_FACTOR or shrinking.min() < LEAST_FACTOR / 2:
        return None
    start = _SPINS[[int(bit) for bit in reversed(start_bits)]] if start_bits else None
    doubted = []
    if encoding.ones is not None:
        states = [rescaled_ring(*pair, start) for pair in zip(noisy, factors)]
        doubted = doubted_rings(noisy[0], factors[0], start)
        allowance = WITH_A_SUM_RULE
    elif start is not None:
        states = [_rescaled_after_motion(*pair, start) for pair in zip(noisy, factors)]
        allowance = FROM_ONE_ARRAY
    else:
        states = [_rescaled(*pair) for pair in zip(noisy, factors)]
        allowance = BY_THE_ECHO_ALONE
    draws = [state.values(encoding, names) for state in states]
    before = noisy[0].values(encoding, names)
    reach = _reach(states[0], factors[0], lambda state: state.values(encoding, names))
    others = [state.values(encoding, names) for state in doubted]
    estimates = {}
    for name in before:
        found = np.array([x[name] for x in draws])
        bias = allowance.bias(found[0] - before[name], reach[name])
        for other in others:
            bias = np.hypot(bias, other[name] - found[0])
        estimates[name] = _estimate(found, bias, own)
    return estimates


def _reach(
    state: Spins, factors: Spins, values: Callable[[Spins], Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each spin is moved, and its covariance with the next. Far pairs shrink the whole value.

    Errors that spread can correlate any two slices, so in a table the largest entry counts for all.
    """
    singles = state.singles + 1 - factors.singles
    next_pairs = np.eye(len(singles), k=1) + np.eye(len(singles), k=-1)
    covariances = state.pairs - outer(state.singles)
    with_pairs = Spins(state.singles, state.pairs + next_pairs * (1 - factors.pairs))
    with_singles = Spins(singles, covariances + outer(singles))
    usual = values(state)
    lost = (1 - np.mean(factors.singles) ** 2) * max(1, _SMALL_RING_QUBITS / len(singles))
    by_pairs = {
        name: np.maximum(abs(x - usual[name]), lost * abs(usual[name]).max(initial=0))
        for name, x in values(with_pairs).items()
    }
    is_linear = {name: OBSERVABLES[name].of_profile is not None for name in usual}
    return {
        name: abs(x - usual[name]) if is_linear[name] else by_pairs[name]
        for name, x in values(with_singles).items()
    }


def _products(measured: Measured, terms: Sequence[LocalTerm], seed: int) -> list[np.ndarray]:
    """For each term, [draw, subset of its qubits]: the mean product of those spins."""
    rng = np.random.default_rng(seed)
    batches = measured.in_batches(rng)
    weights = _batch_weights(batches, rng)
    bits = np.concatenate(batches)
    batch_of = np.repeat(np.arange(len(batches)), list(map(len, batches)))
    # [draw, qubit, in the subset or not, read bit]
    as_spins = np.array([[1.0, 1.0], _SPINS]) @ measured.inverses(np.random.default_rng(0))
    found = []
    for term in terms:
        size = term.values.size
        outcomes = bits[:, list(term.qubits)] @ (1 << np.arange(len(term.qubits)))[::-1]
        counts = np.bincount(batch_of * size + outcomes, minlength=len(batches) * size)
        means = weights @ counts.reshape(-1, size)
        for place, qubit in enumerate(term.qubits):
            means = as_spins[:, qubit, None] @ means.reshape(len(weights), 2**place, 2, -1)
        found.append(means.reshape(len(weights), size))
    return found


def rescale_sum(
    parts: Sequence[tuple[Sequence[LocalTerm], Measured, Measured, float]],
) -> Estimate | None:
    """A sum of terms, of which each circuit measures some; None if too little signal is left.

    Each part has its terms, the shots of the circuit and of its echo, and the ``power``.
    """
    draws = np.zeros(1 + DRAWS)
    before = 0.0
    reach = 0.0
    sizes = 0.0
    for number, (terms, own, echo, power) in enumerate(parts):
        measured = _products(own, terms, 2 * number)
        echoed = _products(echo, terms, 2 * number + 1)
        for term, means, factors in zip(terms, measured, echoed):
            weights = term.values
            for _ in term.qubits:
                weights = np.tensordot(weights, [[0.5, 0.5], [0.5, -0.5]], (0, 0))
            weights = np.ravel(weights)
            factors = factors.clip(LEAST_MEAN) ** power
            draws += means / factors @ weights
            before += means[0] @ weights
            reach += abs(weights) @ (1 - factors[0])
            sizes += abs(weights[1:]).sum()
    if reach > (1 - LEAST_FACTOR) * sizes:
        return None
    return _estimate(draws, BY_THE_ECHO_ALONE.bias(draws[0] - before, reach), own)
