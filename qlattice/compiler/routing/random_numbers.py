"""Random numbers for the annealers, which would spend much of their time in NumPy's."""

from __future__ import annotations

import numpy as np

from qlattice.kernel_cache import subroutine

# Quantiles of the exponential distribution, which spare a logarithm in each move.
_EXPONENTIAL = -np.log((np.arange(1024) + 0.5) / 1024)


def new_rng_state(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**63, size=1, dtype=np.uint64)


@subroutine()
def random_below(rng_state: np.ndarray, bound: int) -> int:
    """A whole number below ``bound``, from Knuth's 64-bit linear congruential generator."""
    rng_state[0] = rng_state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(rng_state[0] >> np.uint64(33)) * bound >> 31  # type: ignore[return-value]


@subroutine()
def metropolis_limit(rng_state: np.ndarray, temperature: float) -> float:
    """The most that a move may cost and still pass the Metropolis test."""
    return temperature * _EXPONENTIAL[random_below(rng_state, len(_EXPONENTIAL))]
