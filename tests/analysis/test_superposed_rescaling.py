"""A ring that starts in a superposition is rescaled up to 16 qubits, and no further."""

import numpy as np
import pytest
import rescaling as bench

import qlattice as ql
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.tally import Tally
from qlattice.backends.plan import echo_label
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request
from qlattice.geometry.shots import encoding_of
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]


def with_rare_large_errors(forks):
    """One shot in twenty has all its bits cleared, as by an error on a qubit that fans out."""
    rng = np.random.default_rng(1)
    words = np.uint8([[1, 0] * forks, [0, 1] * forks])[rng.integers(2, size=20_000)]
    is_hit = rng.random((len(words), 1)) < 0.05
    own, echo = (
        Measured(Tally.of(tally_of(bits)), None) for bits in (words * ~is_hit, words * is_hit)
    )
    return rescale(encoding_of(ql.TriangleRing(forks)), [], Echoed(own, echo, 1.0))


@pytest.mark.long
def test_on_16_qubits_such_errors_are_dropped_with_the_invalid_shots():
    assert with_rare_large_errors(8)["peaks"].mean == pytest.approx(8)


def test_on_more_qubits_a_stored_echo_gives_no_number():
    assert with_rare_large_errors(9) == {}


def two_flat(forks):
    start = [{"state": {"flat": 1}}, {"state": {"flat": forks}}]
    return bench.ring(forks, 1, 4, 0.5).replace(start=start)


def all_words(forks):
    return ql.load_experiment({"ring": {"forks": forks}, "experiment": {"kind": "path-integral"}})


@pytest.mark.parametrize("superposed", [two_flat, all_words])
def test_the_option_is_refused_past_16_qubits(superposed):
    assert Request.checked(superposed(8), "fake_heron", noise_rescaling=True)
    with pytest.raises(ql.InputError, match="more than 16 qubits; use noise extrapolation"):
        Request.checked(superposed(9), "fake_heron", noise_rescaling=True)


@pytest.mark.parametrize(
    ("ring", "has_echo"), [(two_flat(9), False), (bench.ring(9, 3, 4, 0.5), True)]
)
def test_a_profile_pays_for_no_echo_that_cannot_be_used(ring, has_echo):
    planned = Planned(Request.checked(ring, "fake_nighthawk", noise_extrapolation=False))
    assert (echo_label("time-1") in planned.plan([], 0).circuits) == has_echo
