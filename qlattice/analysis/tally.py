"""One circuit's shots as arrays, and new draws of them from which to take errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlattice.classical.statistics import Estimate
from qlattice.geometry.packing import pack_bitstrings, unpack_bits

# Enough to know an error to 5%.
DRAWS = 200
LEAST_SHOTS = 30
"""With fewer, new draws of the shots do not give the error of a correction for noise."""
Draws = dict[str, np.ndarray]
"""By observable: its value from the shots, and after that from each new draw of them."""


@dataclass(frozen=True)
class Tally:
    packed: np.ndarray
    counts: np.ndarray
    width: int
    group_of: np.ndarray | None = None
    """For each row. Shots of one group share their twirling gates, so are not independent."""

    @classmethod
    def of(cls, counts: Mapping[str, int], groups: Sequence[Mapping[str, int]] = ()) -> Tally:
        parts = groups if len(groups) > 1 else [counts]
        width = len(next(iter(counts)))
        packed = pack_bitstrings((bits for part in parts for bits in part), width)
        numbers = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        return cls(
            packed,
            np.array([n for part in parts for n in part.values()], float),
            width,
            numbers if len(parts) > 1 else None,
        )

    @property
    def bits(self) -> np.ndarray:
        """[row, classical bit]."""
        return unpack_bits(self.packed, self.width)

    def redrawn(self, rng: np.random.Generator) -> np.ndarray:
        """Counts for the same rows. Of n groups n − 1 are drawn, which gets the variance right."""
        if self.group_of is None:
            return 1.0 * rng.multinomial(round(self.counts.sum()), self.counts / self.counts.sum())
        groups = self.group_of[-1] + 1
        times = rng.multinomial(groups - 1, np.full(groups, 1 / groups)) * groups / (groups - 1)
        return self.counts * times[self.group_of]

    def one_by_one(self) -> Tally:
        """With a row for each shot."""
        rows = np.repeat(np.arange(len(self.counts)), self.counts.astype(int))
        groups = None if self.group_of is None else self.group_of[rows]
        return Tally(self.packed[rows], np.ones(len(rows)), self.width, groups)

    def flipped(self, chances: np.ndarray, rng: np.random.Generator) -> Tally:
        """With more errors: ``chances[value, bit]`` is that of a flip."""
        shots = self.one_by_one()
        bits = shots.bits
        for bit in range(self.width):
            bits[:, bit] ^= rng.random(len(bits)) < chances[bits[:, bit], bit]
        return shots.with_bits(bits)

    def with_bits(self, bits: np.ndarray) -> Tally:
        """With other bits in each row. It must have a row for each shot."""
        packed = np.packbits(bits, axis=1, bitorder="little")
        if self.group_of is not None:
            return replace(self, packed=packed)
        # Equal rows are merged, since each new draw takes time for each row.
        distinct, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_counts=True)
        return Tally(distinct.view(np.uint8).reshape(len(counts), -1), 1.0 * counts, self.width)

    def draws(
        self,
        means: Callable[[np.ndarray, bool], Mapping[str, np.ndarray]],
        rng: np.random.Generator,
    ) -> Draws:
        """``means`` takes counts, and whether they are a new draw."""
        found = [means(self.counts, False), *(means(self.redrawn(rng), True) for _ in range(DRAWS))]
        names = [name for name in found[0] if all(name in row for row in found)]
        return {name: np.array([row[name] for row in found], float) for name in names}


def estimates_from(draws: Draws, effective_shots: float) -> dict[str, Estimate]:
    return {
        name: Estimate(x[0], x[1:].std(axis=0, ddof=1), effective_samples=effective_shots)
        for name, x in draws.items()
    }
