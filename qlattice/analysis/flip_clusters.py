"""Count each error of an echo once, however many bits it flips.

An echo undoes what its circuit did, and that spreads each error over a cluster of bits. In the
circuit itself the same error spoils fewer spins. Bits that flip together in the echo show the size
of the clusters, and so what share of the echo's loss the circuit has too.

A *loss* is minus the logarithm of a factor, so the losses from independent errors add up.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from qlattice.analysis.spins import Spins, outer

# In the circuit an error costs as much as this many flipped bits, if it flips more in the echo.
# Each was set on about 600 simulated circuits.
FLIPS_ON_A_LATTICE = 1.5
FLIPS_ON_A_RING = 1.7


def _losses(factors: np.ndarray) -> np.ndarray:
    return -np.log(np.minimum(factors, 1))


def shared_losses(factors: Spins) -> np.ndarray:
    """Of each two spins, from errors that flip both. The diagonal has each spin's whole loss."""
    losses = _losses(factors.singles)
    shared = (losses[:, None] + losses - _losses(factors.pairs)) / 2
    np.fill_diagonal(shared, losses)
    return shared


def circuit_shares(factors: Spins, flips_of_an_error: float) -> np.ndarray:
    """The share of each spin's loss in the echo that it has in the circuit."""
    shared = shared_losses(factors)
    losses = shared.diagonal()
    cluster_sizes = np.divide(shared.sum(axis=1), losses, out=0 * losses, where=losses > 0)
    return flips_of_an_error / cluster_sizes.clip(flips_of_an_error)


def circuit_factors(factors: Spins, flips_of_an_error: float) -> Spins:
    """From those of the echo. Where its bits flip one by one, they are the same."""
    shares = circuit_shares(factors, flips_of_an_error)
    singles = np.exp(-shares * _losses(factors.singles))
    shared = outer(shares) * shared_losses(factors)
    return Spins(singles, outer(singles) * np.exp(2 * shared))


def factors_of_products(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The circuit's factors for each subset of some qubits, from the echo's.

    Both are [draw, subset], with the first qubit as the highest bit of a subset. ``shares`` are
    the qubits' own, from ``circuit_shares``.
    """
    members = np.array(list(product((0, 1), repeat=len(shares))))
    losses = -np.log(factors)
    of_singles = losses[:, 1 << np.arange(len(shares))[::-1]]
    shared = of_singles @ members.T - losses
    mean_shares = members @ shares / members.sum(axis=1).clip(1)
    return np.exp(mean_shares**2 * shared - (of_singles * shares) @ members.T)
