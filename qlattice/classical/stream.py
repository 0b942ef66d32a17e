"""One Monte Carlo sampler, with its generators and its records."""

from __future__ import annotations

import numpy as np

from qlattice.classical.direct import DirectSampler
from qlattice.classical.exact import ExactSolution
from qlattice.classical.pachner import PachnerChain
from qlattice.classical.recorders import FlatTriangulations, Recorder
from qlattice.classical.result import LENGTHS


class Stream:
    """One sampler and what has been measured on it."""

    def __init__(
        self,
        sampler: PachnerChain | DirectSampler,
        recorders: dict[str, Recorder],
        rng: np.random.Generator,
    ) -> None:
        self.sampler = sampler
        self.recorders = recorders
        self.arrays = sampler.arrays
        self.origins = dict(zip(recorders, rng.spawn(len(recorders))))
        """For each recorder, the generator that picks its vertices."""
        self.generators = [*sampler.generators, *self.origins.values()]
        self.records: dict[str, list[np.ndarray]] = {name: [] for name in [LENGTHS, *recorders]}

    def __len__(self) -> int:
        return sum(map(len, self.records[LENGTHS]))

    def advance(self, count: int, exact: ExactSolution, radius: int, keep: bool) -> None:
        """Take this many samples, and record them unless they are burn-in."""
        width = exact.largest_volume if self.recorders and keep else 0
        lengths = np.empty((count, exact.measure.slices), np.int32)
        bands = np.zeros((count, width), np.int32)
        self.sampler.fill(lengths, bands)
        if not keep:
            return
        self.records[LENGTHS].append(lengths)
        topology = exact.measure.topology
        for name, recorder in self.recorders.items():
            flat = FlatTriangulations(lengths, bands, topology, radius, self.origins[name])
            self.records[name].append(np.asarray(recorder.measure(flat)))
