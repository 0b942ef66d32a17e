"""Allow for errors that flip a whole group of spins, which an echo takes for one flipped bit.

A sum of arrays is made by copying one qubit to all those in which two of them differ. An error in
that qubit flips all the copies that are still to come. The echo undoes the copies, so it does not
show this. The spins of such a group are *tied*: at time 0, each tells the value of the others.
"""

from __future__ import annotations

import numpy as np

from qlattice.analysis.spins import Spins, outer

# The flips of the qubit that is copied, over what all spins together lose to the same gates. It is
# the figure of ``broken_chains`` for one gate.
_FLIPS_OF_THE_SOURCE = 0.21
DOUBT_IN_THE_GROUPS = 0.7
"""As a share of their effect."""
# A flip at a random place reaches a spin half of the time, and two spins a third of the time.
_SHARED_BY_TWO_SPINS = 2 / 3
# Those very errors weaken the ties, so this square of a correlation counts as a full one.
_FULL_TIE = 0.5
# It keeps a spin that never varies from being divided by 0.
_LEAST_VARIANCE = 0.01


class Groups:
    """The ties between the spins of a start, as its own shots show them."""

    def __init__(self, start: Spins) -> None:
        covariances = start.covariances()
        variances = covariances.diagonal().clip(_LEAST_VARIANCE)
        self._ties = (covariances**2 / outer(variances) / _FULL_TIE).clip(0, 1)
        np.fill_diagonal(self._ties, 0)
        uncertain_spins = variances.sum() / variances.max()
        self._shares_of_the_gates = self._ties.sum(axis=1) / uncertain_spins

    def factors(self, loss: float) -> Spins:
        """By how much the moments shrink, if making the start costs all spins together so much."""
        losses = _FLIPS_OF_THE_SOURCE * max(loss, 0) * self._shares_of_the_gates
        singles = np.exp(-losses)
        shared = _SHARED_BY_TWO_SPINS * self._ties * np.sqrt(outer(losses))
        return Spins(singles, outer(singles) * np.exp(2 * shared))
