"""Rescale a ring of any width that starts in a superposition, from the ``sectors`` of its shots.

One error in making that state can flip a large share of the bits, which is no shrinking. But most
such errors leave the valid words, so the valid shots are corrected, and not all shots. The echo
counts the errors that are hidden among them, and so many steps between sectors are taken back.

The start of a quench is known, so at time 0 the method's own miss shows. Part of that lasts.

The shares and the doubts were set on about 470 simulated quenches of 6 to 48 qubits. Some had
errors while qubits wait, or added errors of phase. Past 12 qubits, all were at rigidity 0 and began
in a sum of two or three spacetimes.
"""

from __future__ import annotations

import math

import numpy as np

from qlattice.analysis.sectors import (
    Corrected,
    are_too_few,
    counted_errors,
    means_of_all_words,
    returned_share,
    sectors_of,
)
from qlattice.analysis.spin_means import Echoed
from qlattice.analysis.tally import Tally
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding

LEAST_FIDELITY = 0.001
"""With a lower forecast, so many errors hide among the valid shots that no number is given."""

# These shares of the steps from sector 0 to 1, and from 1 to 2, make up one hidden error. Such an
# error flips at least two bits, which harms neighbours more than long waves.
_STEPS = {"peaks": (1.15, -0.38), "time_variance": (0.9, -0.38)}
# On so few qubits, no wave is much longer than the stretch that an error scrambles.
_FEW_QUBITS = 16
_STEPS_ON_FEW_QUBITS = dict.fromkeys(_STEPS, (1.2, -0.35))
# With many errors the sectors become alike, so their steps miss some shrinking. For h hidden
# errors that is this many times h² / qubits.
_MISSED_SHRINKING = 2.0
# The constants were not set on more.
_MOST_HIDDEN_ERRORS = 3.0
_DOUBT_IN_THE_CORRECTION = 0.3
# For one hidden error, as shares of the spread of the valid shots, and of that of all words. The
# first can be next to 0 at the start.
_DOUBT_IN_THE_SPREAD = 0.05
_DOUBT_IN_THE_USUAL_SPREAD = 0.025
# An error can move weight from one spacetime to another, which no sector shows. This is a share of
# the spread that the valid shots have beyond that of all words.
_DOUBT_IN_THE_WEIGHTS = 0.12
# These shares of the miss at time 0 last to later times. Long waves change most slowly.
_LASTING_SHARES = {"peaks": 0.25, "time_variance": 0.5}
_DOUBT_IN_THE_LASTING_SHARE = 0.3
_RANDOM_WORDS = 4000


def is_a_superposed_ring(encoding: Encoding, start_bits: str | None) -> bool:
    """Whether it is a ring whose state does not begin as one word."""
    return encoding.ones is not None and not start_bits


def _variances_of_valid_shots(encoding: Encoding, tally: Tally) -> dict[str, float]:
    bits = tally.one_by_one().bits
    words = bits[bits.sum(axis=1) == encoding.ones]
    return {name: x.var() for name, x in encoding.values_of_any_shot(words).items()}


def _variances_of_all_words(encoding: Encoding, rng: np.random.Generator) -> dict[str, float]:
    alternating = np.arange(encoding.num_qubits, dtype=np.uint8) % 2
    words = rng.permuted(np.tile(alternating, (_RANDOM_WORDS, 1)), axis=1)
    return {name: x.var() for name, x in encoding.values_of_any_shot(words).items()}


def _by_sectors(
    encoding: Encoding, shots: Echoed, rng: np.random.Generator
) -> dict[str, Corrected] | None:
    returned = returned_share(shots.echo, rng)
    if are_too_few(returned[0], shots.echo.count):
        return None
    own = sectors_of(encoding, shots.own, rng)
    hidden = counted_errors(own, returned, shots.echo.count, shots.power).hidden
    if are_too_few(own.valid_share[0], own.shots) or hidden[0] > _MOST_HIDDEN_ERRORS:
        return None
    steps = _STEPS_ON_FEW_QUBITS if encoding.num_qubits <= _FEW_QUBITS else _STEPS
    missed = _MISSED_SHRINKING * hidden**2 / encoding.num_qubits
    centres = means_of_all_words(encoding)
    own_variances = _variances_of_valid_shots(encoding, shots.own.tally)
    usual_variances = _variances_of_all_words(encoding, rng)

    found = {}
    for name, shares_of_steps in steps.items():
        mean = own.valid_mean(name)
        correction = hidden * own.fall(name, shares_of_steps) + missed * mean
        draws = centres[name] + mean + correction
        between_spacetimes = max(own_variances[name] - usual_variances[name], 0)
        doubts = [
            _DOUBT_IN_THE_CORRECTION * correction[0],
            _DOUBT_IN_THE_SPREAD * math.sqrt(hidden[0] * own_variances[name]),
            _DOUBT_IN_THE_USUAL_SPREAD * math.sqrt(hidden[0] * usual_variances[name]),
            _DOUBT_IN_THE_WEIGHTS * math.sqrt(hidden[0] * between_spacetimes),
        ]
        found[name] = Corrected(draws, doubts)
    return found


def _misses_at_the_start(
    encoding: Encoding, shots: Echoed, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The draws of what the method lacks there; nothing, if it gives no number at time 0."""
    exact = shots.preparation.exact_values
    found = _by_sectors(encoding, shots.echoed_start, rng) if shots.echoed_start else None
    return {name: exact[name] - x.draws for name, x in found.items()} if found and exact else {}


def rescale_a_superposition(
    encoding: Encoding, shots: Echoed, rng: np.random.Generator
) -> dict[str, Estimate] | None:
    """Both observables; None if too few shots are free of errors."""
    found = _by_sectors(encoding, shots, rng)
    if found is None:
        return None
    for name, miss in _misses_at_the_start(encoding, shots, rng).items():
        draws = found[name].draws + _LASTING_SHARES[name] * miss
        doubts = [*found[name].doubts, _DOUBT_IN_THE_LASTING_SHARE * miss[0]]
        found[name] = Corrected(draws, doubts)
    return {name: x.estimate(shots.own.count) for name, x in found.items()}
