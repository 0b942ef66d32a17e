"""The sectors of a ring's shots, with and without a table of all outcomes."""

from itertools import combinations
from unittest import mock

import numpy as np
import pytest

import qlattice as ql
from qlattice.analysis import sectors
from qlattice.analysis.readout import Readout
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.tally import Tally
from qlattice.geometry.shots import encoding_of
from qlattice.simulation.samples import tally_of


@pytest.fixture(autouse=True)
def exact_calibration():
    with mock.patch.object(Readout, "resampled", lambda readout, _: readout):
        yield


def ring(forks):
    return encoding_of(ql.TriangleRing(forks))


@pytest.mark.parametrize("forks", [1, 2, 3, 6])
def test_the_means_of_all_words_are_those_of_a_list_of_them(forks):
    places = combinations(range(2 * forks), forks)
    words = np.uint8([np.isin(range(2 * forks), ones) for ones in places])
    listed = ring(forks).values_of_any_shot(words)
    for name, mean in sectors.means_of_all_words(ring(forks)).items():
        assert mean == pytest.approx(listed[name].mean())


@pytest.mark.parametrize("forks", [2, 3, 4, 5])
def test_sums_over_pairs_give_the_same_as_the_table_in_every_draw(forks, monkeypatch):
    rng = np.random.default_rng(forks)
    bits = rng.random((500, 2 * forks)) < rng.random(2 * forks)
    shots = Measured(Tally.of(tally_of(bits)), Readout(rng.uniform(0, 0.2, (2, 2 * forks))))

    def found():
        own = sectors.sectors_of(ring(forks), shots, np.random.default_rng(0))
        returned = sectors.returned_share(shots, np.random.default_rng(0))
        return np.column_stack([own.shares, *own.sums.values(), returned])

    by_table = found()
    monkeypatch.setattr(sectors, "MAX_DENSE_QUBITS", 0)
    assert found() == pytest.approx(by_table, abs=1e-9)


def test_a_wide_ring_is_corrected_for_a_lopsided_readout():
    rng = np.random.default_rng(1)
    flips = rng.uniform(0, 1, (2, 40)) * [[0.01], [0.04]]
    # The second has a one too many, which makes one peak more.
    read = Tally.of({"00001111" * 5: 15_000, "01001111" + "00001111" * 4: 5000}).flipped(flips, rng)
    centre = sectors.means_of_all_words(ring(20))["peaks"]

    def are_right(readout):
        found = sectors.sectors_of(ring(20), Measured(read, readout), rng)
        shares_are_right = found.shares[0] == pytest.approx([0.75, 0.25, 0], abs=0.03)
        return shares_are_right and abs(centre + found.valid_mean("peaks")[0] - 5) < 0.05

    assert are_right(Readout(flips))
    assert not are_right(Readout(flips / 2))
    assert not are_right(None)
