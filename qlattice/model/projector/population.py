"""A population of walkers that branch in imaginary time, and the records that it leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qlattice.model.projector.walkers import Walk, advance, survivors

GENERATIONS = 4
"""Times that the walkers branch between two records."""


@dataclass(frozen=True)
class History:
    """Each array begins with the axes (population, record)."""

    arrays: np.ndarray
    """The packed array of each walker."""
    parents: np.ndarray
    """For each walker, its ancestor at the record before."""
    log_growth: np.ndarray
    """Of the population's weight, over each generation since the record before."""
    energies: np.ndarray
    """The mixed estimate at the end of each of those generations."""

    @classmethod
    def empty(cls, populations: int, records: int, walkers: int, sites: int) -> History:
        """With room for all the records."""
        return cls(
            arrays=np.empty((populations, records, walkers, -(-sites // 8)), np.uint8),
            parents=np.empty((populations, records, walkers), np.int32),
            log_growth=np.empty((populations, records, GENERATIONS)),
            energies=np.empty((populations, records, GENERATIONS)),
        )


@dataclass
class Population:
    """Walkers that share a guide."""

    walk: Walk
    arrays: np.ndarray
    """[walker, site]."""
    symmetries: np.ndarray
    rng: np.random.Generator
    interval: float = 1.0
    """The imaginary time between two records."""

    def record_next(self, history: History, number: int, record: int) -> None:
        """Go on for one interval, and fill in this record of the population ``number``."""
        count = len(self.arrays)
        parents = np.arange(count)
        duration = self.interval / GENERATIONS
        for generation in range(GENERATIONS):
            integrals, energies = advance(self.walk, self.arrays, duration, self.rng)
            least = integrals.min()
            weights = np.exp(least - integrals)
            total = weights.sum()
            history.log_growth[number, record, generation] = np.log(total / count) - least
            history.energies[number, record, generation] = weights @ energies / total
            chosen = survivors(weights, self.rng)
            self.arrays = self.arrays[chosen]
            parents = parents[chosen]
        history.parents[number, record] = parents
        history.arrays[number, record] = np.packbits(self._images(), axis=1, bitorder="little")

    def _images(self) -> np.ndarray:
        """The walkers take the symmetries in turn, so that the records have them all."""
        order = len(self.symmetries)
        first = self.rng.integers(order)
        images = np.empty_like(self.arrays)
        for turn in range(min(order, len(images))):
            places = self.symmetries[(first + turn) % order]
            images[turn::order] = self.arrays[turn::order, places]
        return images
