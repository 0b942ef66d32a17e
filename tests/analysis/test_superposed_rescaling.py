"""Rescaling all the shots of a ring that starts in a superposition.

That is the method for more than 16 qubits. Those are slow to simulate, so the noisy rings here are
smaller ones that are made to take it.
"""

from unittest import mock

import faults
import numpy as np
import pytest
import rescaling as bench

import qlattice as ql
from qlattice.analysis import readers, rescaling, ring_rescaling
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.tally import Tally
from qlattice.geometry.shots import encoding_of
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]


def peaks_with_rare_large_errors(forks):
    """One shot in twenty has all its bits cleared, as by an error on a qubit that fans out."""
    rng = np.random.default_rng(1)
    words = np.uint8([[1, 0] * forks, [0, 1] * forks])[rng.integers(2, size=20_000)]
    is_hit = rng.random((len(words), 1)) < 0.05
    own, echo = (
        Measured(Tally.of(tally_of(bits)), None) for bits in (words * ~is_hit, words * is_hit)
    )
    return rescale(encoding_of(ql.TriangleRing(forks)), [], Echoed(own, echo, 1.0))["peaks"]


def test_one_error_that_flips_many_bits_is_not_taken_for_many(monkeypatch):
    found = peaks_with_rare_large_errors(10)
    assert abs(found.mean - 10) < min(0.5, 2 * found.error)
    # The control trusts the number of ones alone.
    monkeypatch.setattr(ring_rescaling, "_by_the_clusters", lambda factors: 0.01)
    assert abs(peaks_with_rare_large_errors(10).mean - 10) > 2


@pytest.mark.long
def test_on_16_qubits_such_errors_are_dropped_with_the_invalid_shots():
    assert peaks_with_rare_large_errors(8).mean == pytest.approx(8)


ALL_WORDS = bench.ring(6, 1, 14, 1.09, 2.0).replace(start="path-integral")
TWO_FLAT = bench.ring(5, 1, 1, 0.1).replace(
    start=[{"state": {"flat": 5}, "amplitude": 0.3}, {"state": {"flat": 1}, "amplitude": 0.84}]
)


@pytest.mark.long
@pytest.mark.parametrize(
    "doubt, ring, backend, name",
    [
        ("_DOUBT_IN_THE_RUNS", ALL_WORDS, "fake_heron", "peaks"),
        ("_MIXED_OF_A_SUPERPOSITION", TWO_FLAT, "fake_nighthawk", "time_variance"),
    ],
)
def test_a_superposed_ring_needs_each_doubt_in_its_bar(monkeypatch, doubt, ring, backend, name):
    monkeypatch.setattr(rescaling, "is_a_small_ring", lambda *_: False)
    with mock.patch.object(readers, "rescale", wraps=rescale) as spy:
        stages, _ = bench.run(ring, backend, 12_000, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", name)
    assert abs(left) < 2 * error

    monkeypatch.setattr(ring_rescaling, doubt, 0)
    assert abs(left) > 2 * rescale(*spy.call_args.args)[name].error


@pytest.mark.long
def test_the_bar_holds_covariances_that_errors_of_phase_misplace(monkeypatch):
    monkeypatch.setattr(rescaling, "is_a_small_ring", lambda *_: False)
    ring = bench.superposed_ring(7131).replace(steps=5)
    with faults.dephasing(0.005), mock.patch.object(readers, "rescale", wraps=rescale) as spy:
        stages, _ = bench.run(ring, "fake_nighthawk", 60_000, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", "time_variance")
    assert abs(left) < 2.2 * error

    monkeypatch.setattr(ring_rescaling, "_MISPLACED_FROM_A_SUPERPOSITION", 0)
    assert abs(left) > 2.2 * rescale(*spy.call_args.args)["time_variance"].error
