"""How the values of folded circuits correct a rescaled one, on curves whose answer is known."""

import numpy as np
import pytest

from qlattice.analysis import own_bias
from qlattice.analysis.own_bias import Rescaled

SCALES = (1, 3, 5)
ALLOWED = 0.1


def combined(values, noise, shrinking=0.99, correction=0.0, seed=0):
    """``values`` and ``noise`` are by scale. Each value may be an array."""
    rng = np.random.default_rng(seed)
    shape = np.shape(values[0])
    draws = {}
    for scale, value, error in zip(SCALES, values, noise):
        draws[scale] = value + error * rng.standard_normal((201, *shape))
        draws[scale][0] = value
    rescaled = Rescaled(draws, np.full(shape, correction), np.full(shape, ALLOWED), shrinking)
    return rescaled.mean_and_error()


def test_one_scale_keeps_its_value_and_adds_the_allowance_to_the_shot_noise():
    mean, error = combined([2.0], [0.1])
    assert mean == pytest.approx(2)
    assert error == pytest.approx(np.hypot(0.1, ALLOWED), rel=0.1)


@pytest.mark.parametrize("slope", [-0.05, 0.1, 3.0])
def test_a_straight_drift_is_taken_out_even_far_past_the_allowance(slope):
    mean, error = combined([2 + slope * scale for scale in SCALES], [1e-3] * 3)
    assert abs(mean - 2) < error < ALLOWED / 5


def test_folds_that_are_lost_in_noise_change_nothing():
    mean, error = combined([2.0, 9.0, -7.0], [0.01, 10, 30])
    assert mean == pytest.approx(2, abs=0.005)
    assert error == pytest.approx(ALLOWED, rel=0.05)


def test_the_bar_holds_folds_that_amplify_too_little():
    """They add 0.95 of what they should, and rescaling divides by all of it."""
    values = [2 + 0.05 * (scale - 1) for scale in SCALES]
    for correction, is_held in ((1.0, True), (0.0, False)):
        mean, error = combined(values, [1e-3] * 3, correction=correction)
        assert (abs(mean - 2) < 2 * error) == is_held


def test_the_bar_holds_some_errors_that_folds_do_not_amplify(monkeypatch):
    def is_held():
        mean, error = combined([2.02 + 0.05 * scale for scale in SCALES], [1e-3] * 3)
        return abs(mean - 2) < 2 * error

    assert is_held()
    monkeypatch.setattr(own_bias, "_UNFOLDED_SHARE", 0)
    assert not is_held()


def test_each_component_is_on_its_own_and_a_constant_stays_exact():
    slopes = np.array([[0.0, 0.1], [-0.1, 0.05]])
    mean, error = combined([2 + slopes * scale for scale in SCALES], [1e-4] * 3)
    assert mean == pytest.approx(np.full((2, 2), 2), abs=1e-3)
    assert error.shape == (2, 2)
    fixed = {scale: np.full(201, 2.0) for scale in SCALES}
    assert Rescaled(fixed, 0.0, 0.0, 0.9).mean_and_error() == pytest.approx((2, 0), abs=1e-9)


@pytest.mark.parametrize("shrinking", [0.65, 0.8, 0.9])
def test_the_bar_holds_parts_that_shrink_at_other_rates_than_the_echo(monkeypatch, shrinking):
    """Each of 400 values has two such parts. The control takes the drift to be straight."""
    rng = np.random.default_rng(1)
    rates = rng.uniform(-0.6, 0.6, (2, 400))
    parts = rng.normal(size=(2, 400)) * 2 * ALLOWED / -np.log(shrinking)
    noise = [3e-4] * 3
    values = [
        np.sum(parts * (shrinking ** (rates * scale) - 1), axis=0) + rng.normal(0, 3e-4, 400)
        for scale in SCALES
    ]

    def share_held():
        means, errors = combined(values, noise, shrinking)
        return np.mean(abs(means) < 2 * errors)

    monkeypatch.setattr(own_bias, "_UNFOLDED_SHARE", 0)
    assert share_held() > 0.9
    monkeypatch.setattr(own_bias, "_BENDING", 0)
    assert share_held() < 0.5


def test_qubits_with_no_errors_do_not_hide_the_bending_of_the_others():
    """Ten of 100 qubits have errors."""
    factors = np.where(np.arange(100) < 10, 0.85, 1.0)
    # The parts of the bias cancel at first, and only their bending is left.
    values = [-0.012 * scale * (scale - 4) for scale in SCALES]
    where_errors_fall = own_bias.shrinking_where_errors_fall(factors)
    assert where_errors_fall == pytest.approx(0.85)
    assert own_bias.shrinking_where_errors_fall(np.array([1.0, 1.01])) == 1
    for shrinking, is_held in ((where_errors_fall, True), (factors.mean(), False)):
        mean, error = combined(values, [0.01] * 3, shrinking)
        assert (abs(mean) < 2 * error) == is_held
