"""One Monte Carlo sampler, with its generators and its records."""

from __future__ import annotations

from typing import Any

import numpy as np

from qlattice.classical.direct import DirectSampler
from qlattice.classical.exact import ExactSolution
from qlattice.classical.pachner import PachnerChain
from qlattice.classical.recorders import Batch


class Stream:
    """One sampler and what has been measured on it."""

    def __init__(
        self,
        sampler: PachnerChain | DirectSampler,
        recorders: dict[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self.sampler = sampler
        self.recorders = recorders
        self.arrays = sampler.arrays
        self.origins = dict(zip(recorders, rng.spawn(len(recorders))))
        self.generators = [*sampler.generators, *self.origins.values()]
        self.records: dict[str, list[np.ndarray]] = {
            name: [] for name in ["volume_profile", *recorders]
        }

    def __len__(self) -> int:
        return sum(map(len, self.records["volume_profile"]))

    def advance(self, count: int, exact: ExactSolution, radius: int, keep: bool) -> None:
        width = exact.largest_volume if self.recorders and keep else 0
        lengths = np.empty((count, exact.measure.slices), np.int32)
        bands = np.zeros((count, width), np.int32)
        self.sampler.fill(lengths, bands)
        if keep:
            self.records["volume_profile"].append(lengths)
            for name, recorder in self.recorders.items():
                batch = Batch(lengths, bands, exact.measure.topology, radius, self.origins[name])
                self.records[name].append(np.asarray(recorder(batch)))
