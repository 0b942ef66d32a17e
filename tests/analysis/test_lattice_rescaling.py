"""Rescaling a quench of the fork lattice from one array."""

from unittest import mock

import numpy as np
import pytest
import rescaling as bench
from hypothesis import given
from hypothesis import strategies as st

from qlattice.analysis import lattice_rescaling, readers, rescaling
from qlattice.analysis.lattice_rescaling import lattice_from_one_array
from qlattice.analysis.rescaling import rescale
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
    ideal = rng.uniform(-1, 1, size)
    frozen = rng.permutation(size)[: size // 2]
    ideal[frozen] = start[frozen]
    factors = rng.uniform(0.1, 1, size)
    noisy = Spins(factors * ideal, outer(factors * ideal))
    found = lattice_from_one_array(noisy, Spins(factors, outer(factors)), start)
    assert found.singles[frozen] == pytest.approx(start[frozen])


def worst_sigmas_of(seed, name):
    """Runs a case once, and gives a function that rescales it anew."""
    quench = bench.slices_case(seed)
    with mock.patch.object(readers, "rescale", wraps=rescale) as spy:
        stages, _ = bench.run(quench, "fake_heron", 60_000, noise_extrapolation=False)

    def worst_sigmas():
        found = rescale(*spy.call_args.args)[name]
        return np.max(abs(found.mean - stages["ideal"][name]["mean"]) / found.error)

    return worst_sigmas


@pytest.mark.long
def test_the_bar_holds_a_variance_that_is_small_by_cancellation(monkeypatch):
    worst_sigmas = worst_sigmas_of(30020, "length_correlation")
    assert worst_sigmas() < 3

    def only_the_pattern(noisy, factors, start):
        return lattice_rescaling.doubted_arrays(noisy, factors, start)[:1]

    monkeypatch.setattr(rescaling, "doubted_arrays", only_the_pattern)
    assert worst_sigmas() > 3


@pytest.mark.long
def test_the_bar_holds_a_slice_with_far_fewer_errors_than_the_others(monkeypatch):
    worst_sigmas = worst_sigmas_of(30048, "volume_profile")
    assert worst_sigmas() < 3
    monkeypatch.setattr(lattice_rescaling, "_DOUBT_IN_THE_PATTERN", 0)
    assert worst_sigmas() > 3
