"""Rescaling a quench of the fork lattice from one array."""

import numpy as np
import pytest
import rescaling as bench
from coverage_checks import figures_of
from hypothesis import given
from hypothesis import strategies as st
from rescaled_anew import RescaledAnew

from qlattice.analysis import lattice_rescaling, rescaling
from qlattice.analysis.lattice_rescaling import lattice_from_one_array
from qlattice.analysis.spins import Spins, outer

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]


@given(st.integers(0, 2**32), st.integers(2, 40))
def test_a_frozen_spin_is_restored_exactly_however_the_others_move(seed, size):
    rng = np.random.default_rng(seed)
    start = rng.choice([-1.0, 1.0], size)
    start[0] = -1
    ideal = rng.uniform(-1, 1, size)
    frozen = rng.permutation(size)[: size // 2]
    ideal[frozen] = start[frozen]
    factors = rng.uniform(0.1, 1, size)
    noisy = Spins(factors * ideal, outer(factors * ideal))
    one_slice = np.arange(size)[None]
    found = lattice_from_one_array(noisy, Spins(factors, outer(factors)), start, one_slice)
    assert found.singles[frozen] == pytest.approx(start[frozen])


@pytest.mark.long
def test_the_variance_from_forks_that_errors_make_and_that_split_is_taken_off(monkeypatch):
    start = [[0, 0, 0, 0, 1, 0, 0, 0, 0]]
    keys = {"kappa": -0.2, "start": start, "observables": ["length_correlation"]}
    quench = bench.lattice(1, 9, "cylinder", 6, 1.0, **keys)
    shots = RescaledAnew(quench, "fake_heron", 60_000)
    assert shots.sigmas("length_correlation") < 1
    monkeypatch.setattr(lattice_rescaling, "_VARIANCE_OF_A_STRAY_FORK", 0)
    assert shots.sigmas("length_correlation") > 1.5


@pytest.mark.long
def test_a_variance_that_is_small_by_cancellation_stays_within_its_bar():
    shots = RescaledAnew(bench.slices_case(30020), "fake_heron", 60_000)
    assert shots.sigmas("length_correlation") < 3


@pytest.mark.long
def test_the_bar_holds_correlations_that_errors_make_between_slices(monkeypatch):
    quench = bench.slices_case(70287)
    shots = RescaledAnew(quench, "fake_nighthawk", 60_000)
    assert shots.sigmas("length_correlation") < 2.5
    monkeypatch.setattr(rescaling, "_SPREADS_ARE_WORSE", 1)
    assert shots.sigmas("length_correlation") > 2.5


@pytest.mark.long
def test_the_bar_holds_a_spin_that_has_gates_in_the_circuit_and_none_in_its_echo(monkeypatch):
    def worst_sigmas():
        return max(figure.sigmas for figure in figures_of("rescaling", 1130))

    assert worst_sigmas() < 2
    monkeypatch.setattr(lattice_rescaling, "_LEAST_SHARE_OF_THE_LOSS", -1)
    assert worst_sigmas() > 3


@pytest.mark.long
@pytest.mark.parametrize(
    "doubt, seed, name",
    [
        pytest.param("DOUBT_IN_STRAY_FORKS", 30161, "length_correlation", id="forks split more"),
        pytest.param("_DOUBT_IN_THE_PATTERN", 30048, "volume_profile", id="a slice errs far less"),
    ],
)
def test_a_quench_from_one_array_needs_each_doubt_in_its_bar(monkeypatch, doubt, seed, name):
    shots = RescaledAnew(bench.slices_case(seed), "fake_heron", 60_000)
    assert shots.sigmas(name) < 3
    monkeypatch.setattr(lattice_rescaling, doubt, 0)
    assert shots.sigmas(name) > 3
