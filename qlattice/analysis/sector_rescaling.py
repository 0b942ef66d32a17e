"""Rescale a small ring from its valid shots, by comparing them with the shots that broke the rule.

A *sector* holds the outcomes whose number of ones is off by the same amount, and sector 0 is the
valid words. On a small ring most errors leave that sector, so the valid shots are nearly right.
The step from one sector to the next shows what one more error does to an observable. The echo
counts the errors that are hidden among the valid shots, and so many steps are taken back.

The shares of the steps were fitted to simulated quenches with the noise of the calibrations.
Errors of phase act unlike those that change the sector, so the doubts were set with more of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qlattice.analysis.spin_means import Echoed
from qlattice.analysis.tally import estimates_from
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.packing import pack_indices, unpack_bits

# On larger rings so many errors hide among the valid shots that it is better to rescale all shots.
MOST_QUBITS_FROM_ONE_WORD = 10
MOST_QUBITS_FROM_A_SUPERPOSITION = 16

_OBSERVABLES = ("peaks", "time_variance")
# One error scrambles about this many qubits.
_QUBITS_OF_AN_ERROR = 7
# These shares of the steps from sector 0 to 1, and from 1 to 2, make up one hidden error.
_STEPS_FROM_ONE_WORD = (1.3, -0.42)
_STEPS_FROM_A_SUPERPOSITION = (1.0,)
# The echo is corrected by its first step. This share of what it then lacks, the circuit lacks too.
_SHARE_OF_THE_ECHO = 0.3
# A sector with fewer shots shows mostly their noise, so its step is scaled down.
_LEAST_SHOTS_IN_A_SECTOR = 20
# With fewer shots that are valid, or that the echo brings back, the errors cannot be counted.
_LEAST_SHOTS = 10


@dataclass(frozen=True)
class _Doubts:
    """The standard errors of the method, for one error on each qubit."""

    of_the_spread: float
    """As a share of the observable's spread over all words."""
    of_the_value: float
    """As a share of its distance from the mean of all words."""


_FROM_ONE_WORD = _Doubts(0.23, 1.4)
_FROM_A_SUPERPOSITION = _Doubts(0.7, 0.9)
# As shares of the start's distance from the mean of all words, and of what the echo lacks.
_DOUBT_IN_THE_START = 0.4
_DOUBT_IN_THE_ECHO = 0.2


@dataclass(frozen=True)
class _BySector:
    """One circuit's outcomes. Its means have an entry for each draw."""

    chances: np.ndarray
    """[draw, outcome]."""
    sectors: np.ndarray
    shots: float

    @property
    def valid_share(self) -> np.ndarray:
        """Of all shots. It is at least that of one shot, whatever the readout's correction does."""
        return self.chances[:, self.sectors == 0].sum(axis=1).clip(1 / self.shots)

    def valid_mean(self, values: np.ndarray) -> np.ndarray:
        """Of one value for each outcome."""
        return self.chances @ (values * (self.sectors == 0)) / self.valid_share

    def fall(self, values: np.ndarray, shares_of_steps: tuple[float, ...]) -> np.ndarray:
        """By how much one more error lowers the mean."""
        mean = self.valid_mean(values)
        least_share = _LEAST_SHOTS_IN_A_SECTOR / self.shots
        total = np.zeros_like(mean)
        for sector, share_of_step in enumerate(shares_of_steps, start=1):
            chances = self.chances * (self.sectors == sector)
            share = chances.sum(axis=1)
            step = (share * mean - chances @ values) / share.clip(least_share)
            total += share_of_step * step
            mean = mean - step
        return total


@dataclass(frozen=True)
class _Errors:
    """The mean numbers of errors in a shot of the circuit, for each draw."""

    seen: np.ndarray
    """Those that leave the valid words."""
    hidden: np.ndarray
    qubits: int

    @property
    def steps_back(self) -> np.ndarray:
        """More than the hidden errors, since each leaves less for the next one to take away."""
        patches = self.qubits / _QUBITS_OF_AN_ERROR
        return patches * np.expm1(self.hidden / patches)

    def doubt(self, spread: float, value: float, doubts: _Doubts, errors: float) -> float:
        """The bias that so many errors may leave, given the spread and the centred value."""
        by_spread = doubts.of_the_spread * errors * spread
        by_value = doubts.of_the_value * self.steps_back[0] * value
        return np.hypot(by_spread, by_value) / self.qubits


def is_a_small_ring(encoding: Encoding, start_bits: str | None) -> bool:
    """Whether it is best rescaled by its sectors."""
    most = MOST_QUBITS_FROM_ONE_WORD if start_bits else MOST_QUBITS_FROM_A_SUPERPOSITION
    return encoding.ones is not None and encoding.num_qubits <= most


def _centred(values: np.ndarray, sectors: np.ndarray) -> np.ndarray:
    """Less the mean of each one's sector, which is where noise takes it."""
    means = np.bincount(sectors, values) / np.bincount(sectors)
    return values - means[sectors]


def _from_a_superposition(
    values: np.ndarray, own: _BySector, errors: _Errors
) -> tuple[np.ndarray, float]:
    """The draws of the rescaled mean of centred values, and the doubt in it."""
    mean = own.valid_mean(values)
    draws = mean + errors.steps_back * own.fall(values, _STEPS_FROM_A_SUPERPOSITION)
    spread = values[own.sectors == 0].std()
    return draws, errors.doubt(spread, mean[0], _FROM_A_SUPERPOSITION, errors.hidden[0])


def _from_one_word(
    values: np.ndarray, own: _BySector, errors: _Errors, echo: _BySector, start: int
) -> tuple[np.ndarray, float]:
    """The same where the echo should give back the start, and so can test the method."""
    mean = own.valid_mean(values)
    draws = mean + errors.steps_back * own.fall(values, _STEPS_FROM_ONE_WORD)
    echo_fall = echo.fall(values, _STEPS_FROM_ONE_WORD[:1])
    lacking = values[start] - echo.valid_mean(values) - errors.steps_back * echo_fall
    spread = values[own.sectors == 0].std()
    most_errors = max(abs(errors.seen[0]), errors.hidden[0])
    doubts = [
        errors.doubt(spread, mean[0], _FROM_ONE_WORD, most_errors),
        _DOUBT_IN_THE_ECHO * lacking[0],
        _DOUBT_IN_THE_START * values[start] * errors.steps_back[0] / errors.qubits,
    ]
    return draws + _SHARE_OF_THE_ECHO * lacking, float(np.linalg.norm(doubts))


def rescale_by_sectors(
    encoding: Encoding, shots: Echoed, start_bits: str | None, rng: np.random.Generator
) -> dict[str, Estimate] | None:
    """Both observables of a small ring; None if too few shots are left to count the errors."""
    size = encoding.num_qubits
    outcomes = np.arange(2**size)
    bits = unpack_bits(pack_indices(outcomes), size)
    sectors = abs(bits.sum(axis=1, dtype=int) - size // 2)
    own = _BySector(shots.own.distributions(rng), sectors, shots.own.count)
    start = int(start_bits or "0", 2)
    # The echo's ones mark the places where it has not come back to the start.
    echoed = shots.echo.distributions(rng)[:, outcomes ^ start]
    echo = _BySector(echoed, sectors, shots.echo.count)
    returned = echo.chances[:, start].clip(1 / echo.shots)
    if min(returned[0] * echo.shots, own.valid_share[0] * own.shots) < _LEAST_SHOTS:
        return None

    seen = -np.log(own.valid_share)
    hidden = (-shots.power * np.log(returned) - seen).clip(0)
    errors = _Errors(seen, hidden, size)

    of_outcomes = encoding.values_of_any_shot(bits)
    draws = {}
    biases = {}
    for name in _OBSERVABLES:
        values = _centred(of_outcomes[name], sectors)
        if start_bits:
            centred, biases[name] = _from_one_word(values, own, errors, echo, start)
        else:
            centred, biases[name] = _from_a_superposition(values, own, errors)
        draws[name] = centred + of_outcomes[name][sectors == 0].mean()
    return {
        name: Estimate(x.mean, np.hypot(x.error, biases[name]), effective_samples=own.shots)
        for name, x in estimates_from(draws, own.shots).items()
    }
