"""The stand-in of benchmarks/wide_starts.py, against a fake device on a ring that both can run."""

import faults
import numpy as np
import pytest
import rescaling as bench
from wide_starts import stand_in

from qlattice.analysis.sectors import sectors_of
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.tally import Tally
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request

pytestmark = [pytest.mark.long, pytest.mark.short_annealing]
SHOTS = 8000
# Any two of its words differ in six places, so they do not interfere in pairs of spins.
QUENCH = bench.ring(6, 1, 6, 0.5).replace(start=[{"state": {"flat": n}} for n in (1, 2)])


def test_it_gives_the_same_sectors_and_the_same_returns_of_the_echo():
    planned = Planned(Request.checked(QUENCH, "fake_nighthawk", noise_extrapolation=False))
    circuits = planned.plan([], 0).circuits
    task = planned.task(0, ["time-1", "time-1-echo"], SHOTS)

    def means_and_errors():
        samples = dict(planned.backend.samples(circuits, task))
        own, echo = (Measured(Tally.of(sample.counts), None) for sample in samples.values())
        rng = np.random.default_rng(0)
        found = sectors_of(planned.kind.encoding, own, rng)
        draws = np.column_stack([found.shares, *found.sums.values(), echo.all_zeros(rng)])
        return draws[0], draws[1:].std(axis=0)

    expected, errors = means_and_errors()

    def sigmas():
        with stand_in():
            found, _ = means_and_errors()
        return abs(found - expected) / (np.sqrt(2) * errors)

    assert sigmas().max() < 3.5
    # The control has a third more errors on its couplers.
    with faults.changed_couplers(lambda channel, _: np.eye(16) + 4 / 3 * (channel - np.eye(16))):
        assert sigmas()[[0, -1]].min() > 3.5
