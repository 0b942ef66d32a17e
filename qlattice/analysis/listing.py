"""What result.json lists of an ensemble's geometries."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.result import Geometry, Shown

# This keeps result.json small. The counts still have every shot.
MAX_LISTED_GEOMETRIES = 1000
_MOST_LISTED_FORKS = 6000
_TYPICAL = 4


def list_geometries(ensemble: Ensemble, inflation: float = 1.0) -> list[Geometry]:
    """The likeliest, where ``inflation`` is a factor on the variance of their chances."""
    encoding = ensemble.decoded.encoding
    most = MAX_LISTED_GEOMETRIES
    if encoding.has_fixed_volume:
        most = min(most, max(_TYPICAL, _MOST_LISTED_FORKS // encoding.max_forks))
    return [
        Geometry.of(t, chance, error * inflation**0.5)
        for t, chance, error in ensemble.likeliest(most)
    ]


def typical_geometries(ensemble: Ensemble) -> list[Shown]:
    """A few that are drawn at random. Among many, the likeliest are not typical."""
    chances = ensemble.probabilities
    drawn = np.random.default_rng(0).choice(len(chances), _TYPICAL, p=chances)
    found = map(ensemble.decoded.triangulation, drawn)
    return [Shown(slice_lengths=t.slice_lengths, bands=t.bands) for t in found]


def slices_distribution(ensemble: Ensemble) -> np.ndarray:
    """P(N), indexed by N, up to the most slices that were seen."""
    slices = np.count_nonzero(ensemble.decoded.slice_lengths, axis=1)
    return np.bincount(slices, ensemble.probabilities)
