"""Forecast what gate errors do to each observable, from the errors in the light cone of each bit.

Each bit of the ideal shots is randomised with the chance that its exposure gives, and the shots are
read again. How many bits an error spoils is fitted. A plain sum over sites feels only half as
many, since many errors move a fork and make none.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qlattice.analysis.tally import Tally
from qlattice.simulation.noise.exposure import SPOILED_BITS

_SUMS_OVER_SITES = ("forks", "volume_profile", "energy")
_LEAST_SHOTS = 20_000


def forecast_bias(
    ideal: Tally, exposure: Sequence[float], read: Callable[[Tally], Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """``read`` gives the means of some shots, and nothing if none is valid."""
    counts = ideal.counts * np.ceil(_LEAST_SHOTS / ideal.counts.sum())
    clean, bias = read(ideal), dict[str, np.ndarray]()
    for share in (1, 0.5):
        chances = -np.expm1(-share * SPOILED_BITS * np.array([exposure, exposure])) / 2
        noisy = read(
            Tally(ideal.packed, counts, ideal.width).flipped(chances, np.random.default_rng(0))
        )
        bias |= {
            name: noisy[name] - clean[name]
            for name in noisy.keys() & clean
            if (name in _SUMS_OVER_SITES) == (share < 1)
        }
    return bias
