"""What never moved has not converged, unless it cannot move."""

import numpy as np
import pytest

import qlattice as ql
from qlattice.classical.convergence import LEAST_EVENTS


@pytest.mark.parametrize("sampler", ["pachner", "direct"])
@pytest.mark.parametrize("kappa", [-2.5, -3.0, -6.0])
def test_a_stuck_chain_is_never_both_converged_and_wrong(sampler, kappa):
    exact, flagged = ql.exact_solution(3, kappa).mean_forks, 0
    for seed in range(12):
        chain = ql.monte_carlo(3, kappa, samples=400, interval=1, seed=seed, sampler=sampler)
        forks = chain.estimate("forks", warn=False)
        assert not forks.converged or abs(forks.mean - exact) < 4 * forks.error
        flagged += not forks.converged
    assert flagged


def test_a_stuck_chain_says_so_and_reaches_no_precision():
    with pytest.warns(ql.QlatticeWarning, match="never changed"):
        forks = ql.monte_carlo(3, -3.0, samples=400, interval=1, seed=0).estimate("forks")
    assert "not converged" in str(forks)
    with pytest.warns(ql.QlatticeWarning, match="precision was not reached"):
        assert ql.monte_carlo(3, -9.0, samples=8000, seed=0, precision={"forks": 1}).samples == 8000


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"slices": 3, "forks": 9}, "forks"),
        ({"slices": 1, "forks": 4}, "volume_profile"),
        ({"slices": 2, "kappa": -1.0}, "curvature"),
        ({"slices": 3, "kappa": -1.0, "max_forks": 3}, "curvature"),
        ({"slices": 3, "forks": 6, "min_slice_length": 2}, "volume_profile"),
    ],
)
def test_what_is_constant_by_construction_has_converged(options, name):
    estimate = ql.monte_carlo(**options, samples=2000, seed=1).estimate(name)
    assert estimate.converged and not np.any(estimate.error)


@pytest.mark.parametrize("rare", [0, 1, LEAST_EVENTS - 1, LEAST_EVENTS, 500])
def test_shots_need_enough_that_differ(rare):
    counts = {"000111": 10_000, "001111": rare}
    ensemble = ql.Ensemble.from_counts(ql.ForkLattice(2, 3), counts)
    assert ensemble.estimate("forks").converged == (rare >= LEAST_EVENTS)
    assert ensemble.estimate("curvature").converged  # Two slices have no inner vertex.


@pytest.mark.long
def test_walkers_that_never_split_have_not_converged():
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 3), -20.0, split=(1e-3, 0, 0))
    chain = ql.ground_state_monte_carlo(h, seed=1, walkers=40, duration=40)
    assert not chain.estimate("forks", warn=False).converged


def test_nothing_has_converged_while_the_slice_lengths_are_stuck():
    """Far above the critical κ, the chain stays at the cap with the lengths that it first had."""
    chain = ql.monte_carlo(2, 16.62, "torus", max_forks=5, samples=20_000, seed=99)
    assert chain.estimate("curvature", warn=False).caveat == "the slice lengths are stuck"


def test_an_entry_of_a_table_that_was_never_met_still_has_an_error():
    counts = {"000111": 900, "001111": 50, "010111": 50}
    covariance = ql.Ensemble.from_counts(ql.ForkLattice(3, 2), counts).estimate("length_covariance")
    assert covariance.converged
    assert (covariance.mean[1], covariance.error[1]) == (0, pytest.approx(3 / 1000))
