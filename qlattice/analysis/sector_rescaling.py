"""Rescale a small ring that starts in one word, from the ``sectors`` of its shots.

On a small ring most errors leave the valid words, so the valid shots are nearly right. The echo
counts the errors that are hidden among them, and so many steps between sectors are taken back. The
echo should give back the start, so it also tests the method.

The shares of the steps were fitted to simulated quenches with the noise of the calibrations.
Errors of phase act unlike those that change the sector, so the doubts were set with more of them.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.sectors import (
    Corrected,
    Outcomes,
    are_too_few,
    counted_errors,
    means_of_all_words,
)
from qlattice.analysis.spin_means import Echoed
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding

# On larger rings so many errors hide among the valid shots that it is better to rescale all shots.
_MOST_QUBITS = 10
# One error scrambles about this many qubits.
_QUBITS_OF_AN_ERROR = 7
# These shares of the steps from sector 0 to 1, and from 1 to 2, make up one hidden error.
_STEPS = (1.3, -0.42)
# The echo is corrected by its first step. This share of what it then lacks, the circuit lacks too.
_SHARE_OF_THE_ECHO = 0.3
# The standard errors for one error on each qubit. They are shares of the observable's spread over
# all words, and of how far its value and the start's lie from the mean of all words.
_DOUBT_IN_THE_SPREAD = 0.23
_DOUBT_IN_THE_VALUE = 1.4
_DOUBT_IN_THE_START = 0.4
# As a share of what the echo lacks.
_DOUBT_IN_THE_ECHO = 0.2


def is_a_small_ring(encoding: Encoding) -> bool:
    """Whether a quench from one word is best rescaled by its sectors."""
    return encoding.ones is not None and encoding.num_qubits <= _MOST_QUBITS


def _steps_back(hidden: np.ndarray, qubits: int) -> np.ndarray:
    """More than the hidden errors, since each leaves less for the next one to take away."""
    patches = qubits / _QUBITS_OF_AN_ERROR
    return patches * np.expm1(hidden / patches)


def rescale_by_sectors(
    encoding: Encoding, shots: Echoed, start_bits: str, rng: np.random.Generator
) -> dict[str, Estimate] | None:
    """Both observables; None if too few shots are left to count the errors."""
    size = encoding.num_qubits
    outcomes = Outcomes(encoding)
    own = outcomes.by_sector(shots.own.distributions(rng), shots.own.count)
    start = int(start_bits, 2)
    # The echo's ones mark the places where it has not come back to the start.
    echoed = shots.echo.distributions(rng)[:, np.arange(2**size) ^ start]
    echo = outcomes.by_sector(echoed, shots.echo.count)
    returned = echoed[:, start]
    if are_too_few(returned[0], echo.shots) or are_too_few(own.valid_share[0], own.shots):
        return None
    errors = counted_errors(own, returned, echo.shots, shots.power)
    steps_back = _steps_back(errors.hidden, size)
    most_errors = max(abs(errors.seen[0]), errors.hidden[0])
    centres = means_of_all_words(encoding)

    estimates = {}
    for name, values in outcomes.centred.items():
        mean = own.valid_mean(name)
        lacking = values[start] - echo.valid_mean(name) - steps_back * echo.fall(name, _STEPS[:1])
        draws = mean + steps_back * own.fall(name, _STEPS) + _SHARE_OF_THE_ECHO * lacking
        doubts = [
            _DOUBT_IN_THE_SPREAD * values[outcomes.sectors == 0].std() * most_errors / size,
            _DOUBT_IN_THE_VALUE * mean[0] * steps_back[0] / size,
            _DOUBT_IN_THE_START * values[start] * steps_back[0] / size,
            _DOUBT_IN_THE_ECHO * lacking[0],
        ]
        estimates[name] = Corrected(centres[name] + draws, doubts).estimate(own.shots)
    return estimates
