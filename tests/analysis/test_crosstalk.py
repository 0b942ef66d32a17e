"""Readout errors that fall on several qubits at once."""

from dataclasses import replace
from itertools import combinations
from unittest import mock

import faults
import numpy as np
import pytest
import rescaling as bench
from stat_checks import Z_LIMIT

from qlattice.analysis.crosstalk import Crosstalk
from qlattice.analysis.energy import _corrected
from qlattice.analysis.readout import Readout
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.tally import Tally
from qlattice.model.settings import LocalTerm, Setting
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
]
BITS = np.array([1, 0, 0, 1, 1], np.uint8)
SHOTS = 60_000
# [value, qubit]
ALONE = np.array([[0.01, 0.02, 0.0, 0.03, 0.01], [0.04, 0.02, 0.05, 0.01, 0.06]])
TOGETHER = {(0, 1): 0.04, (1, 2): 0.02, (0, 4): 0.03}


def misread(bits, rng, together=TOGETHER):
    bits = bits.copy()
    for pair, chance in together.items():
        bits[:, list(pair)] ^= rng.random((len(bits), 1)) < chance
    return bits ^ (rng.random(bits.shape) < np.where(bits, ALONE[1], ALONE[0]))


def read(bits, rng, shots=SHOTS, **keys):
    prepared = np.full((shots, len(BITS)), bits, np.uint8)
    return Tally.of(tally_of(misread(prepared, rng, **keys)))


def calibrated(rng, **keys):
    return Readout.from_shots(read(0, rng, **keys), read(1, rng, **keys), list(range(len(BITS))))


@pytest.fixture(scope="module")
def shots_and_readouts():
    """The second readout is the control, and corrects each qubit on its own."""
    rng = np.random.default_rng(0)
    readout = calibrated(rng)
    return read(BITS, rng), (readout, replace(readout, crosstalk=None))


def worst_sigmas(draws, right):
    draws = np.array(draws)
    return np.max(abs(draws[0] - right) / draws[1:].std(axis=0).clip(1e-6))


@pytest.mark.parametrize("seed", range(10))
def test_flips_of_pairs_are_undone_exactly(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 7))
    qubits = rng.permutation(size)[: rng.integers(1, size + 1)].tolist()
    truth = rng.dirichlet(np.ones(2 ** len(qubits))).reshape([2] * len(qubits))
    factors = np.ones((size, size))
    table = truth
    for first, second in combinations(range(len(qubits)), 2):
        chance = rng.uniform(0, 0.1)
        table = (1 - chance) * table + chance * np.flip(table, (first, second))
        # What the correction of single qubits takes off.
        for axis in (first, second):
            table = ((1 - chance) * table - chance * np.flip(table, axis)) / (1 - 2 * chance)
        pair = [qubits[first], qubits[second]]
        factors[pair, pair[::-1]] = (1 - 2 * chance) ** -2
    assert Crosstalk(factors).undone(table, qubits) == pytest.approx(truth)


def test_the_pairs_of_spins_are_corrected(shots_and_readouts):
    def sigmas(readout):
        moments = Measured(shots, readout).moments(np.random.default_rng(0))
        return worst_sigmas([np.triu(x.pairs, 1) for x in moments], np.triu(pairs, 1))

    shots, (readout, control) = shots_and_readouts
    pairs = np.outer(1 - 2.0 * BITS, 1 - 2.0 * BITS)
    assert sigmas(readout) < Z_LIMIT < 10 < sigmas(control)


def test_longer_products_are_corrected(shots_and_readouts):
    def sigmas(readout):
        draws = Measured(shots, readout).products([term], np.random.default_rng(0))
        return worst_sigmas(draws, [1, -1, 1, -1, -1, 1, -1, 1])

    shots, (readout, control) = shots_and_readouts
    term = LocalTerm((4, 1, 0), np.zeros((2, 2, 2)))
    assert sigmas(readout) < Z_LIMIT < 10 < sigmas(control)


def test_whole_distributions_are_corrected(shots_and_readouts):
    shots, (readout, control) = shots_and_readouts
    powers = 1 << np.arange(len(BITS))
    truth = np.eye(32)[BITS @ powers]
    chances = np.bincount(shots.bits @ powers, shots.counts, 32) / SHOTS
    assert readout.correct(chances) == pytest.approx(truth, abs=0.01)
    assert control.correct(chances) != pytest.approx(truth, abs=0.03)
    draws = Measured(shots, readout).distributions(np.random.default_rng(0))
    assert draws[0] == pytest.approx(readout.correct(chances), abs=1e-6)


def test_the_terms_of_an_energy_are_corrected(shots_and_readouts):
    def mean(readout):
        return shots.counts @ _corrected(setting, readout).values(shots.bits) / SHOTS

    shots, (readout, control) = shots_and_readouts
    values = np.zeros((2, 2, 2))
    values[1, 0, 1] = 1
    setting = Setting(terms=[LocalTerm((4, 1, 0), values)])
    assert abs(mean(readout) - 1) < 0.01 < 0.03 < abs(mean(control) - 1)


def test_reading_again_amplifies_the_crosstalk_too(shots_and_readouts):
    def covariances(bits):
        return np.cov(bits, rowvar=False)

    def again(readout):
        return readout.repeated(shots, 2, rng).one_by_one().bits

    rng = np.random.default_rng(1)
    shots, (readout, control) = shots_and_readouts
    thrice = misread(misread(shots.one_by_one().bits, rng), rng)
    assert again(readout).mean(axis=0) == pytest.approx(thrice.mean(axis=0), abs=0.01)
    assert covariances(again(readout)) == pytest.approx(covariances(thrice), abs=0.02)
    assert covariances(again(control)) != pytest.approx(covariances(thrice), abs=0.02)


@pytest.mark.parametrize("shots", [30, 1000, 20_000])
def test_independent_errors_show_no_crosstalk(shots):
    rng = np.random.default_rng(shots)
    assert not any(calibrated(rng, shots=shots, together={}).crosstalk for _ in range(15))


def test_a_weak_crosstalk_shows_once_there_are_enough_shots():
    rng = np.random.default_rng(0)
    few, many = (calibrated(rng, shots=x, together={(2, 3): 0.003}) for x in (1000, 50_000))
    assert few.crosstalk is None
    assert many.crosstalk.pair_factors[2, 3] == pytest.approx((1 - 2 * 0.003) ** -2, abs=0.002)


def test_twirled_shots_count_by_their_groups():
    """Twirling gives a whole group the same readout, which by chance may be poor on all qubits."""
    groups = [{"00": 1000}] * 7 + [{"00": 640, "01": 160, "10": 160, "11": 40}]
    merged = {"00": 7640, "01": 160, "10": 160, "11": 40}
    ones = Tally.of({"11": 8000})
    assert Readout.from_shots(Tally.of(merged), ones, [0, 1]).crosstalk
    assert not Readout.from_shots(Tally.of(merged, groups), ones, [0, 1]).crosstalk


@pytest.mark.long
def test_a_ring_is_right_on_a_device_with_crosstalk():
    def sigmas(stages):
        found = [bench.off(stages, stage, "peaks") for stage in ("extrapolated", "rescaled")]
        return [abs(miss) / bar for miss, bar in found]

    ring = bench.ring(12, 12, 3, 0.3)
    with faults.readout_crosstalk(0.008), bench.submitted(ring, "fake_heron", 20_000) as run:
        result = run.analyse()
        with mock.patch("qlattice.analysis.readout.are_correlated", return_value=False):
            control, _ = bench.last_reading(run.analyse())
    assert max(sigmas(bench.last_reading(result)[0])) < 3 < 5 < min(sigmas(control))
    assert any("mitigated does not correct those" in text for text in result["warnings"])
