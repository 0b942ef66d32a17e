"""Random numbers for the annealers, which would spend much of their time in NumPy's."""

from __future__ import annotations

import numpy as np
from numba import njit

_EXPONENTIAL = -np.log((np.arange(1024) + 0.5) / 1024)


def new_dice(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**63, size=1, dtype=np.uint64)


@njit(cache=True, nogil=True)
def roll(dice: np.ndarray, faces: int) -> int:
    """A whole number below ``faces``, from Knuth's 64-bit linear congruential generator."""
    dice[0] = dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(dice[0] >> np.uint64(33)) * faces >> 31  # type: ignore[return-value]


@njit(cache=True, nogil=True)
def tolerance(dice: np.ndarray, heat: float) -> float:
    """The most that a move may cost and still pass the Metropolis test."""
    return heat * _EXPONENTIAL[roll(dice, len(_EXPONENTIAL))]
