"""Zero-noise extrapolation, from an observable at one, three and five times the noise.

A parabola through the three values usually corrects too little, and an exponential too much. The
estimate is their mean. Its error holds the shot noise, half their difference, a share of the whole
correction for what both could miss, and an allowance for effects of the noise that cancel.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.tally import Draws, Tally
from qlattice.classical.observables import facts_of
from qlattice.classical.statistics import Estimate

# With a smaller ratio of the second change to the first, the value is all noise at three times.
_LEAST_RATIO = 0.15
_UNMODELLED_SHARE = 0.05
# A square root is steepest at no noise, where neither fit can see it.
_UNMODELLED_SHARE_OF_AN_EXTREME = 0.6
_SURE_SIGMAS = 3.0
# Of a value's spread over the shots. It was set on about 250 simulated quenches of 6 to 9 qubits.
_HIDDEN_SHARE = 0.7
_QUBITS_OF_THAT_SHARE = 8
# Variances and correlations of the slice lengths lose their signal sooner, and hide so many times
# as much. It was set on 136 simulated circuits, on 12 fake devices.
_SPREADS_HIDE_MORE = 2.0


def _fits(one: np.ndarray, three: np.ndarray, five: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = three - one
    second = five - three
    ratio = np.divide(second, first, out=np.ones_like(first), where=first != 0)
    root = np.sqrt(ratio.clip(_LEAST_RATIO, 1))
    return (15 * one - 10 * three + 3 * five) / 8, one - first / (root * (1 + root))


def _is_saturated(one: np.ndarray, three: np.ndarray, five: np.ndarray) -> bool:
    first = three - one
    shortfall = np.sign(first[0]) * (_LEAST_RATIO * first - (five - three))
    is_sure = (abs(x[0]) > _SURE_SIGMAS * x[1:].std(axis=0) for x in (first, shortfall))
    return bool(np.any((shortfall[0] > 0) & np.logical_and(*is_sure)))


def hidden_bias(signal: float, shots: Tally) -> float:
    """The bias that both fits may miss, in units of a value's shot noise at the least noise.

    One effect of the noise can die out early while another pulls the other way. The three values
    then lie close together, and far from the truth. A parabola misses this from the third order on.
    A bias adds up over the qubits, while the spread of the shots grows only as their square root.
    """
    spread = np.sqrt(shots.counts.sum())
    width = np.sqrt(shots.width / _QUBITS_OF_THAT_SHARE)
    return float(_HIDDEN_SHARE * (1 - signal) ** 3 * spread * width)


def extrapolate(
    scaled: list[Draws], effective_shots: float, hidden: float = 0.0
) -> dict[str, Estimate]:
    """Those observables whose signal is strong enough. ``hidden`` is from ``hidden_bias``."""
    found = {}
    for name in scaled[0]:
        series = [draws[name] for draws in scaled if name in draws]
        if len(series) == len(scaled) and not _is_saturated(*series):
            parabola, exponential = _fits(*series)
            means = (parabola + exponential) / 2
            facts = facts_of(name)
            share = _UNMODELLED_SHARE_OF_AN_EXTREME if facts.is_extreme else _UNMODELLED_SHARE
            own_hidden = _SPREADS_HIDE_MORE * hidden if facts.is_a_spread_of_lengths else hidden
            parts = [
                means[1:].std(axis=0, ddof=1),
                (parabola[0] - exponential[0]) / 2,
                share * (means[0] - series[0][0]),
                own_hidden * series[0][1:].std(axis=0, ddof=1),
            ]
            found[name] = Estimate(
                means[0], np.linalg.norm(parts, axis=0), effective_samples=effective_shots
            )
    return found
