"""From shots to the means of products of spins, corrected for the readout and drawn anew."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qlattice.analysis.crosstalk import Crosstalk
from qlattice.analysis.readout import Readout
from qlattice.analysis.rules import Preparation
from qlattice.analysis.spins import SPINS, TO_PRODUCTS, Spins, outer
from qlattice.analysis.tally import DRAWS, Tally
from qlattice.model.settings import LocalTerm

LEAST_FACTOR = 0.1
"""If a typical product that is needed has shrunk by more, no number is given."""

# Shots that were not twirled are dealt into this many batches, which are drawn anew for the errors.
_BATCHES = 64


@dataclass(frozen=True)
class Measured:
    """The shots of one circuit. Its means come as they were, and then for each new draw."""

    tally: Tally
    readout: Readout | None

    @property
    def count(self) -> float:
        """The number of its shots."""
        return float(self.tally.counts.sum())

    def _in_batches(self, rng: np.random.Generator) -> list[np.ndarray]:
        """The bits of each batch. Batches are independent of each other."""
        shots = self.tally.one_by_one()
        numbers = shots.group_of
        if numbers is None:
            numbers = rng.permutation(len(shots.counts))
        batches = numbers % _BATCHES
        bits = shots.bits
        return [bits[batches == batch] for batch in np.unique(batches)]

    @property
    def _calibration(self) -> Readout:
        """Where there is none, that of a perfect readout."""
        return self.readout or Readout(np.zeros((2, self.tally.width)))

    @property
    def _readouts(self) -> list[Readout]:
        """For each draw."""
        return self.readout.draws if self.readout else [self._calibration] * (1 + DRAWS)

    def _inverses(self) -> np.ndarray:
        """[draw, qubit, true bit, read bit]."""
        return np.array([readout.inverses() for readout in self._readouts])

    def _crosstalks(self) -> list[Crosstalk]:
        """For each draw; or none at all."""
        return [readout.crosstalk for readout in self._readouts if readout.crosstalk]

    def moments(self, rng: np.random.Generator) -> list[Spins]:
        """⟨Z_i⟩ and ⟨Z_i Z_j⟩, for each draw."""
        batches = self._in_batches(rng)
        weights = _batch_weights(batches, rng)
        spins = [1 - 2 * bits.astype(np.float32) for bits in batches]
        singles = weights @ [x.sum(axis=0) for x in spins]
        pairs = np.tensordot(weights, [x.T @ x for x in spins], 1)
        if_read_0, if_read_1 = np.moveaxis(SPINS @ self._inverses(), -1, 0)
        offsets = (if_read_0 + if_read_1) / 2
        slopes = (if_read_0 - if_read_1) / 2
        covariances = (pairs - outer(singles)) * outer(slopes)
        singles = offsets + slopes * singles
        pairs = covariances + outer(singles)
        for draw, crosstalk in enumerate(self._crosstalks()):
            pairs[draw] /= crosstalk.pair_factors
        return list(map(Spins, singles, pairs))

    def products(self, terms: Sequence[LocalTerm], rng: np.random.Generator) -> np.ndarray:
        """[draw, subset]: the mean product of the spins in each subset of each term's qubits."""
        # [draw, qubit, in the subset or not, read bit]
        as_spins = TO_PRODUCTS @ self._inverses()
        means = self._transformed([term.qubits for term in terms], as_spins, rng)
        for draw, crosstalk in enumerate(self._crosstalks()):
            means[draw] /= np.concatenate([crosstalk.product_factors(x.qubits) for x in terms])
        return means

    def distributions(self, rng: np.random.Generator) -> np.ndarray:
        """[draw, outcome], with qubit 0 as the lowest bit. Some may be slightly negative."""
        highest_first = range(self.tally.width)[::-1]
        chances = self._transformed([highest_first], self._inverses(), rng)
        for draw, crosstalk in enumerate(self._crosstalks()):
            chances[draw] = crosstalk.undone(chances[draw], highest_first)
        return chances

    def _true_bits(self, bits: np.ndarray) -> np.ndarray:
        """[true bit, shot, qubit]: the weights by which each reading is corrected on its own.

        Only one calibration is used, so its shot noise is not in the draws. That changes the errors
        in a shot by about 0.01, which is far inside the doubt of any method that counts them.
        """
        inverses = self._calibration.inverses()
        return np.moveaxis(inverses[np.arange(self.tally.width), :, bits], -1, 0)

    def all_zeros(self, rng: np.random.Generator) -> np.ndarray:
        """The chance that every bit is 0, for each draw."""
        batches = self._in_batches(rng)
        sums = [self._true_bits(bits)[0].prod(axis=1).sum() for bits in batches]
        return _batch_weights(batches, rng) @ sums

    def pairs_by_ones(
        self, ones: Sequence[int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each of these numbers of ones, and its part of each ⟨Z_i Z_j⟩.

        They are [draw, number] and [draw, number, qubit, qubit].
        """
        batches = self._in_batches(rng)
        weights = _batch_weights(batches, rng)
        chances, pairs = zip(*(_sums_by_ones(self._true_bits(bits), ones) for bits in batches))
        return weights @ chances, np.tensordot(weights, pairs, 1)

    def _transformed(
        self, groups: Sequence[Sequence[int]], matrices: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The frequencies of each group's outcomes, end to end, with a matrix on each qubit."""
        batches = self._in_batches(rng)
        weights = _batch_weights(batches, rng)
        bits = np.concatenate(batches)
        batch_of = np.repeat(np.arange(len(batches)), list(map(len, batches)))
        found = []
        for qubits in groups:
            size = 2 ** len(qubits)
            outcomes = bits[:, list(qubits)] @ (1 << np.arange(len(qubits)))[::-1]
            counts = np.bincount(batch_of * size + outcomes, minlength=len(batches) * size)
            means = weights @ counts.reshape(-1, size)
            for place, qubit in enumerate(qubits):
                means = matrices[:, qubit, None] @ means.reshape(len(weights), 2**place, 2, -1)
            found.append(means.reshape(len(weights), size))
        return np.hstack(found)


@dataclass(frozen=True)
class Echoed:
    """The shots of a circuit, with those that measure its noise."""

    own: Measured
    echo: Measured
    power: float
    """The errors of the circuit over those of its echo."""
    folds: Mapping[int, Measured] = field(default_factory=dict)
    """The circuit with its noise amplified, by rising scale."""
    exposure: Sequence[float] | None = None
    """The errors in each bit's light cone, if the device has a calibration."""
    gates: int = 0
    """The circuit's two-qubit gates, as compiled."""
    preparation: Preparation = field(default_factory=Preparation)
    start: Measured | None = None
    """The shots at time 0, if this circuit is of a later time."""
    echoed_start: Echoed | None = None
    """Those shots with their own echo, if they have one and their exact values are known."""
    share_of_the_start: float = 0.0
    """The share of its two-qubit gates that make the start; or all, if nothing evolves."""

    @property
    def error_pattern(self) -> np.ndarray:
        """The exposure; or where none is known, the same number for each bit."""
        is_known = self.exposure and any(self.exposure)
        return np.array(self.exposure) if is_known else np.ones(self.own.tally.width)

    def folds_left(self, shrinking: float) -> list[int]:
        """The scales that leave some signal, if the circuit's own noise leaves this share."""
        return [scale for scale in self.folds if shrinking**scale >= LEAST_FACTOR]


def _sums_by_ones(true_bits: np.ndarray, ones: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Over some shots, whose readings count with these weights, as [true bit, shot, qubit].

    If each 1 takes a phase, the sum over all true outcomes is a product over the qubits. A Fourier
    transform over that phase then picks out each number of ones.
    """
    as_zero, as_one = true_bits
    size = as_zero.shape[1]
    totals = []
    pairs = []
    # The other phases are the conjugates of these.
    for phase in np.exp(-2j * np.pi * np.fft.rfftfreq(size + 1)):
        either = as_zero + phase * as_one
        spins = (as_zero - phase * as_one) / either
        weights = either.prod(axis=1)
        totals.append(weights.sum())
        pairs.append(spins.T @ (weights[:, None] * spins))
    return np.fft.irfft(totals, size + 1)[ones], np.fft.irfft(pairs, size + 1, axis=0)[ones]


def _batch_weights(batches: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """[draw, batch], by which sums over batches become means. The first draw has each once."""
    count = len(batches)
    times = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), DRAWS)])
    return times / (times @ [len(bits) for bits in batches])[:, None]
