"""Rescale the spins of a fork lattice, which has no sum rule to help the echo."""

from __future__ import annotations

import numpy as np

from qlattice.analysis.spins import Spins, outer

# The echo is a perfect guide only while the forks stay where they began. As they move away, these
# shares of its pattern and of its shrinking no longer apply to the circuit.
# Both were set on 114 simulated quenches of 6 to 9 qubits.
_PATTERN_LOST = 0.5
_SHRINKING_LOST = 0.25


def spin_by_spin(noisy: Spins, factors: Spins) -> Spins:
    """The moments without noise, if each spin and each pair has shrunk as the echo's has."""
    singles = noisy.singles / factors.singles
    by_pair = np.sqrt(factors.pairs * outer(factors.singles))
    return Spins(singles, outer(singles) + noisy.beyond_their_spins(factors) / by_pair)


def lattice_from_one_array(noisy: Spins, factors: Spins, start: np.ndarray) -> Spins:
    """The moments without noise, of a quench that begins with the spins ``start``.

    ``motion`` is 0 while they are as they began, and 1 once they have forgotten it.
    """
    mean = factors.singles.mean()
    # An error also keeps the echo from bringing the forks back, so its spins shrink unevenly.
    pattern = start * (mean - factors.singles)
    motion = np.clip(1 - np.mean(start * (noisy.singles + pattern)) / mean, 0, 1)
    singles = noisy.singles + (1 - _PATTERN_LOST * motion) * pattern
    singles /= mean ** (1 - _SHRINKING_LOST * motion)
    # Errors that spread add covariances of their own, and the echo has only those.
    added = (factors.pairs - outer(factors.singles)) * outer(singles)
    covariances = noisy.pairs - outer(noisy.singles) - added
    # The gates keep making covariances, so these see about half the errors of their two spins.
    return Spins(singles, outer(singles) + covariances / mean)
