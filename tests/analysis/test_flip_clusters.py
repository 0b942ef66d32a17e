"""An echo's errors are counted by the clusters of bits that they flip."""

import numpy as np
import pytest
import rescaling as bench

from qlattice.analysis import energy_rescaling, state_rescaling
from qlattice.analysis.flip_clusters import circuit_factors, circuit_shares, factors_of_products
from qlattice.analysis.spins import Spins
from qlattice.analysis.state_rescaling import factors_of_any_state

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]


def factor_of(qubits, errors):
    """Each error is the qubits that it flips, and its chance."""
    return np.prod([1 - 2 * chance for flips, chance in errors if len(flips & set(qubits)) % 2])


def echo_with(errors, size):
    singles = [factor_of([i], errors) for i in range(size)]
    pairs = [[factor_of({i} ^ {j}, errors) for i in range(size)] for j in range(size)]
    return Spins(np.array(singles), np.array(pairs))


def test_each_spin_has_the_share_of_its_own_cluster():
    errors = [({0}, 0.1), ({1, 2}, 0.05), ({3, 4, 5, 6}, 0.2)]
    expected = [1, 1.5 / 2, 1.5 / 2, *[1.5 / 4] * 4, 1]
    assert circuit_shares(echo_with(errors, 8), 1.5) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_lone_flips_that_match_the_calibration_keep_their_factors(seed):
    chances = np.random.default_rng(seed).uniform(0, 0.2, 5)
    echo = echo_with([({qubit}, chance) for qubit, chance in enumerate(chances)], 5)
    found = factors_of_any_state(echo, 7 * -np.log(echo.singles))
    assert found.singles == pytest.approx(echo.singles)
    assert np.triu(found.pairs, 1) == pytest.approx(np.triu(echo.pairs, 1))


def test_the_calibration_moves_losses_and_adds_none():
    found = factors_of_any_state(echo_with([({0}, 0.18)], 2), np.array([0.0, 1.0]))
    assert found.singles == pytest.approx([0.8, 0.8])


def test_products_agree_with_the_moments_and_keep_lone_flips():
    errors = [({0}, 0.1), ({1, 2, 3, 4}, 0.05), ({2}, 0.01)]
    subsets = [[], [2], [1], [1, 2], [0], [0, 2], [0, 1], [0, 1, 2]]
    of_the_echo = np.array([[factor_of(subset, errors) for subset in subsets]])
    assert factors_of_products(of_the_echo, np.ones(3)) == pytest.approx(of_the_echo)

    echo = echo_with(errors, 5)
    shares = circuit_shares(echo, 1.5)
    moments = circuit_factors(echo, 1.5)
    (found,) = factors_of_products(of_the_echo, shares[:3])
    assert found[[4, 2, 1]] == pytest.approx(moments.singles[:3])
    assert found[3] == pytest.approx(moments.pairs[1, 2], rel=1e-3)


@pytest.mark.long
def test_a_ground_state_is_not_rescaled_by_all_that_its_echo_loses(monkeypatch):
    keys = {"kappa": -1.0, "sweeps": 2, "monte_carlo_samples": 2000}
    ground_state = bench.small("ground-state", 2, 4, "strip", **keys)

    def shares_left():
        stages, _ = bench.last_reading(run.analyse())
        return [bench.share_left(stages, name) for name in ("forks", "energy")]

    with bench.submitted(ground_state, "fake_nighthawk", 60_000, noise_extrapolation=False) as run:
        assert max(shares_left()) < 0.25
        for module in (state_rescaling, energy_rescaling):
            monkeypatch.setattr(module, "FLIPS_ON_A_LATTICE", 99)
        assert min(shares_left()) > 0.25
