"""Extrapolate a ring to zero noise from all its shots, valid or not.

The variance in the number of ones shows how much each spin has lost to the noise. Flipped bits
change a pair of spins by a parabola in that loss, however large it is. So the three values are
fitted against the loss, and not against the scale of the noise.

The number of slices is the span of a walk, which is no parabola. Noise shrinks the walk's mean
shape but adds random wiggles, and the two can cancel in all three values. So the means and the
covariances of the steps are extrapolated, and the span of a Gaussian walk with those moments is the
guide. Only what the shots differ from such a walk is extrapolated directly. But rare errors are far
from Gaussian and change the span in proportion to their number, so there it is all fitted directly.

The shares here were set on 332 simulated quenches of 6 to 100 qubits, on 13 fake devices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from qlattice.analysis.gaussian_walk import GaussianWalk
from qlattice.analysis.ring_rescaling import factor_from_the_ones
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.spins import Spins
from qlattice.analysis.tally import Tally
from qlattice.backends.plan import NOISE_SCALES
from qlattice.classical.statistics import Estimate
from qlattice.geometry.encoding import Encoding

_SCALES = np.array([1, *NOISE_SCALES])
# With less loss the two parabolas are the same, and shot noise could make the loss negative.
_MOST_SIGNAL = 0.9999
# As a share of the difference from a parabola in the scale of the noise. The span takes all of it.
_DOUBT_IN_A_SUM = 0.35
# A walk strays from a Gaussian fastest at no noise, so that part goes so much further than its fit.
# A walk with one tall peak does not, so all of the further step is in doubt.
_FURTHER_FROM_A_GAUSSIAN = 1.5
# This share of the wiggles from noise may be left. It matters most where many peaks are level.
_DOUBT_IN_THE_WIGGLES = 0.2
# Shot noise in the moments passes for wiggles too. A new draw of the shots adds as much again, but
# a span grows ever more slowly, so the shots' own noise has added this many times what that shows.
_OWN_SHOT_NOISE = 2.0
# The direct fit gives way to the guide at about this many flipped bits in a shot.
_FEW_FLIPS = 0.8
_DRAWS_OF_THE_GUIDE = 12
_LEAST_SIGMAS = 2.0


def _weights(noise: np.ndarray) -> np.ndarray:
    """Of values at these amounts of noise, in the value at 0 of the parabola through them."""
    return np.linalg.inv(np.vander(noise / noise[0], increasing=True))[0]


def _losses(least_noisy: Spins) -> np.ndarray:
    """The share of its mean that a spin has lost, at each scale."""
    signal = min(np.sqrt(factor_from_the_ones(least_noisy)), _MOST_SIGNAL)
    return 1 - signal**_SCALES


def _error(series: np.ndarray, weights: np.ndarray, hidden: float, *doubts: float) -> float:
    """``series`` is [scale, draw], and gives the shot noise."""
    shot_noise = (weights @ series)[1:].std(ddof=1)
    return float(np.linalg.norm([shot_noise, hidden * series[0, 1:].std(ddof=1), *doubts]))


def extrapolate_sums(
    encoding: Encoding, scaled: Sequence[Measured], hidden: float, rng: np.random.Generator
) -> dict[str, Estimate]:
    """The observables that are sums over pairs of spins. ``hidden`` is from ``hidden_bias``.

    Their readout errors are corrected at each scale, which leaves less noise to extrapolate.
    """
    moments = [shots.moments(rng) for shots in scaled]
    weights = _weights(_losses(moments[0][0]))
    values = [[drawn.values(encoding, ()) for drawn in draws] for draws in moments]
    found = {}
    for name in values[0][0]:
        series = np.array([[drawn[name] for drawn in draws] for draws in values])
        doubt = _DOUBT_IN_A_SUM * (weights - _weights(_SCALES)) @ series[:, 0]
        error = _error(series, weights, hidden, doubt)
        found[name] = Estimate(weights @ series[:, 0], error, effective_samples=scaled[0].count)
    return found


def _raised_by_shot_noise(weights: np.ndarray, moments: Sequence[Sequence[Spins]]) -> float:
    """How much higher the guide is from new draws of the moments, which are [scale, draw]."""
    by_draw = islice(zip(*moments), 1 + _DRAWS_OF_THE_GUIDE)
    walks = ([GaussianWalk.of(steps) for steps in drawn] for drawn in by_draw)
    own, *redrawn = (GaussianWalk.combined(weights, x).span() for x in walks)
    return float(np.mean(redrawn) - own)


def _raised_by_wiggles(noiseless: GaussianWalk, noisy: GaussianWalk) -> float:
    """How much higher the guide is if a share of the wiggles from noise is left in it."""
    left = _DOUBT_IN_THE_WIGGLES * (noisy.covariances - noiseless.covariances)
    return replace(noiseless, covariances=noiseless.covariances + left).span() - noiseless.span()


def extrapolate_slices(
    spans: np.ndarray, scaled: Sequence[Tally], hidden: float, rng: np.random.Generator
) -> dict[str, Estimate]:
    """The number of slices; or nothing, if it could not be told from 0.

    ``spans`` is [scale, draw], and has the mean span of those shots.
    """
    moments = [Measured(tally, None).moments(rng) for tally in scaled]
    walks = [GaussianWalk.of(draws[0]) for draws in moments]
    remainders = spans[:, 0] - [walk.span() for walk in walks]

    def span(weights: np.ndarray) -> float:
        change = _FURTHER_FROM_A_GAUSSIAN * (weights @ remainders - remainders[0])
        return GaussianWalk.combined(weights, walks).span() + remainders[0] + change

    losses = _losses(moments[0][0])
    weights = _weights(losses)
    fitted = span(weights)
    by_shot_noise = _raised_by_shot_noise(weights, moments)
    by_wiggles = _raised_by_wiggles(GaussianWalk.combined(weights, walks), walks[0])
    by_the_fit = fitted - span(_weights(_SCALES))
    guided = fitted - _OWN_SHOT_NOISE * by_shot_noise
    flips = scaled[0].width * losses[0] / 2
    direct_share = np.exp(-((flips / _FEW_FLIPS) ** 2))
    mean = guided + direct_share * (weights @ spans[:, 0] - guided)
    further_step = (_FURTHER_FROM_A_GAUSSIAN - 1) * (weights @ remainders - remainders[0])
    by_the_step = (1 - direct_share) * further_step
    error = _error(spans, weights, hidden, by_the_fit, by_shot_noise, by_wiggles, by_the_step)
    if mean < _LEAST_SIGMAS * error:
        return {}
    return {"slices": Estimate(mean, error, effective_samples=scaled[0].counts.sum())}
