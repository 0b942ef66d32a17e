"""Observables of decoded geometries. Shots, states and quantum Monte Carlo all read them here.

Each gives a value for every geometry, and its mean under the chances p is the observable. One that
is not linear in p, such as a covariance, gives its first-order change, so that errors follow too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qlattice.errors import check_choice
from qlattice.geometry.shots import DecodedShots
from qlattice.geometry.topology import band_count


def _length_covariance(decoded: DecodedShots, p: np.ndarray) -> np.ndarray:
    """[n]: of the lengths of slice n and the next."""
    centred = decoded.slice_lengths - p @ decoded.slice_lengths
    pairs = band_count(decoded.lattice.slices, decoded.lattice.topology)
    return (centred * np.roll(centred, -1, axis=1))[:, :pairs]


_BUILT_IN: dict[str, Callable[[DecodedShots, np.ndarray], np.ndarray]] = {
    "forks": lambda decoded, p: decoded.forks,
    "volume_profile": lambda decoded, p: decoded.slice_lengths,
    "curvature": lambda decoded, p: decoded.curvature,
    "entropy": lambda decoded, p: -np.log(np.where(p > 0, p, 1)),
    "length_covariance": _length_covariance,
}


def geometry_values(name: str, decoded: DecodedShots, p: np.ndarray) -> np.ndarray:
    """[geometry] or [geometry, component]."""
    return _BUILT_IN[check_choice("observable", name, _BUILT_IN)](decoded, p)
