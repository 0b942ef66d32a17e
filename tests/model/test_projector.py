import numpy as np
import pytest
from reference import EXTENDED_MOVES, GROUND_STATES, LONG_GROUND_STATE
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.projector import guide, monte_carlo
from qlattice.tuning.assessment import exact_ground_state, ground_rules

QUICK = {"walkers": 100, "duration": 60}


def sigmas(estimate, value):
    return np.max(abs(estimate.mean - np.array(value)) / (estimate.error + 1e-9), initial=0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "kappa", "moves", "energy", "forks", "covariance"), GROUND_STATES
)
def test_reference_ground_states(shape, kappa, moves, energy, forks, covariance):
    chain = ql.ground_state_monte_carlo(
        ql.ActionHamiltonian(ql.ForkLattice(*shape), kappa, **moves), seed=1, **QUICK
    )
    found = chain.estimate("length_covariance")
    assert abs(found.mean[0] - covariance) < Z_LIMIT * found.error[0] < 0.05
    assert (
        max(sigmas(chain.estimate("energy"), energy), sigmas(chain.estimate("forks"), forks))
        < Z_LIMIT
    )


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (2, 5)])
def test_random_couplings_against_exact_diagonalisation(shape, topology):
    rng = np.random.default_rng([*shape, len(topology)])
    h = ql.ActionHamiltonian(
        ql.ForkLattice(*shape, topology),
        rng.uniform(-1.5, 0),
        hop=rng.uniform(0, 1.5, 3),
        split=rng.uniform(0.2, 1, 3),
        gamma=0.4,
    )
    chain = ql.ground_state_monte_carlo(h, seed=2, **QUICK)
    for name, exact in exact_ground_state(h, ground_rules(h)).items():
        assert sigmas(chain.estimate(name), exact.mean) < Z_LIMIT


@pytest.mark.long
def test_102_qubits_against_dmrg():
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 34, "strip"), -0.25, **EXTENDED_MOVES)
    chain = ql.ground_state_monte_carlo(h, seed=1, walkers=100, duration=60)
    for name, value in zip(("energy", "forks", "volume_profile"), LONG_GROUND_STATE):
        assert sigmas(chain.estimate(name), value) < Z_LIMIT
    assert chain.estimate("energy").error < 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    ("topology", "kappa", "moves", "energy"),
    [
        ("strip", 1.5, {}, -34.9062),
        ("strip", 3.0, {}, -66.8507),
        ("cylinder", 0.5, {"hop": (0.05, 0.05, 0)}, -15.6395),
    ],
)
def test_arrays_that_a_tuned_guide_starves_are_still_sampled(topology, kappa, moves, energy):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 4, topology), kappa, **moves)
    found = ql.ground_state_monte_carlo(h, seed=1).estimate("energy")
    assert found.converged
    assert abs(found.mean - energy) < Z_LIMIT * found.error + 5e-5 < 0.02


@pytest.mark.long
def test_both_phases_of_a_torus_are_seen():
    """Either the even or the odd slices are full, and walkers do not pass between the two."""
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 12, "torus"), -0.5)
    profile = ql.ground_state_monte_carlo(h, seed=2, **QUICK).estimate("volume_profile", warn=False)
    assert sigmas(profile, 3.864) < Z_LIMIT
    assert profile.error.max() < 0.2


@pytest.mark.long
def test_a_phase_that_only_some_populations_are_in_is_not_called_converged(monkeypatch):
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 12, "torus"), -0.5)
    identity = np.arange(48)[None]
    monkeypatch.setattr(monte_carlo, "symmetries", lambda terms: identity)
    monkeypatch.setattr(monte_carlo, "_STRIDES", (1,))
    chain = ql.ground_state_monte_carlo(h, seed=2, **QUICK)
    assert not chain.estimate("volume_profile", warn=False).converged


@pytest.fixture
def poor_guide(monkeypatch):
    """An untuned guide, with which both biases are large."""
    monkeypatch.setattr(guide, "TUNING_ROUNDS", 0)
    monkeypatch.setattr(monte_carlo, "PATTERNS", [(0, 0)] * 4)
    monkeypatch.setattr(monte_carlo, "_STRIDES", (1,))


@pytest.mark.long
def test_error_bars_cover_over_20_seeds_and_the_mixed_estimate_does_not(poor_guide):
    shape, kappa, _, energy, forks, _ = GROUND_STATES[0]
    h, found, mixed = ql.ActionHamiltonian(ql.ForkLattice(*shape), kappa), [], []
    for seed in range(20):
        chain = ql.ground_state_monte_carlo(h, seed=seed, walkers=60, duration=40)
        estimates = chain.estimate("energy", warn=False), chain.estimate("forks", warn=False)
        found.append([(e.mean - value) / e.error for e, value in zip(estimates, (energy, forks))])
        mixed.append(
            abs(np.bitwise_count(chain._history.arrays).sum(axis=-1).mean() - forks)
            / estimates[1].error
        )
    assert (np.sum(np.abs(found) < 2, axis=0) >= 17).all()
    assert (np.sqrt(np.mean(np.square(found), axis=0)) > 0.4).all()
    assert np.median(mixed) > Z_LIMIT


@pytest.mark.long
def test_a_population_that_is_too_small_says_so(poor_guide):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 40), -0.5)
    with pytest.warns(ql.QlatticeWarning, match="raise walkers"):
        assert (
            not ql.ground_state_monte_carlo(h, seed=1, walkers=4, duration=60)
            .estimate("energy")
            .converged
        )


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    h, found = ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5), []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(ql.ground_state_monte_carlo(h, seed=5, **QUICK).estimate("forks"))
    assert found[0] == found[1]


@pytest.mark.long
def test_the_command_and_its_refusal_of_a_sign_problem(cli):
    options = ("mc", "--ground-state", "--slices", 3, "--columns", 4, "--kappa", -0.5, "--seed", 1)
    energy = cli(*options, "--samples", 1000, "--json").json["estimates"]["energy"]
    assert abs(energy["mean"] + 7.590227) < Z_LIMIT * energy["error"]
    refused = cli(*options, "--hop", "1,-1,0")
    assert (refused.code, "sign problem" in refused.err) == (2, True)
