"""Rescaling a fork lattice spin by spin, where one error can reach far more than its echo shows."""

from itertools import product

import numpy as np
import pytest
import rescaling as bench
from hypothesis import given
from hypothesis import strategies as st
from rescaled_anew import RescaledAnew

import qlattice as ql
from qlattice.analysis import (
    broken_chains,
    flipped_groups,
    lattice_rescaling,
    state_rescaling,
)
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.spins import Spins
from qlattice.analysis.tally import Tally
from qlattice.geometry.shots import encoding_of
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]
OBSERVABLES = ["forks", *bench.OF_SLICES]


def moments_of(bits, chances):
    spins = 1.0 - 2 * bits
    return Spins(chances @ spins, spins.T * chances @ spins)


@given(st.integers(0, 2**32), st.floats(0, 0.3), st.sampled_from([(1, 5), (2, 3), (3, 2)]))
def test_broken_chains_are_undone_exactly_for_any_state(seed, flip_chance, shape):
    """Against a sum over all the ways in which the promises can flip."""
    rows = encoding_of(ql.ForkLattice(*shape)).slice_qubits
    slices, columns = shape
    arrays = np.array(list(product((0, 1), repeat=rows.size)))
    chances = np.random.default_rng(seed).dirichlet(np.full(len(arrays), 0.2))
    seen = []
    weights = []
    for flips in product((0, 1), repeat=slices * (columns - 1)):
        is_alive = np.ones(rows.size, int)
        is_alive[rows[:, 1:]] = 1 - np.reshape(flips, (slices, -1)).cumsum(axis=1) % 2
        seen.append(arrays * is_alive)
        weights.append(chances * np.prod(np.where(flips, flip_chance, 1 - flip_chance)))
    noisy = moments_of(np.vstack(seen), np.concatenate(weights))

    unbroken = (1 + (1 - 2 * flip_chance) ** np.arange(columns)) / 2
    found = broken_chains.with_whole_chains(noisy, unbroken, rows)
    assert found.covariances() == pytest.approx(moments_of(arrays, chances).covariances())
    assert found.occupations() == pytest.approx(chances @ arrays)


@pytest.mark.parametrize("first_weight", [0.1, 0.5, 0.9])
def test_flips_of_the_qubit_that_is_copied_to_60_others(monkeypatch, first_weight):
    """Each copy takes one gate, whose error is one of the 15 Paulis."""
    rng = np.random.default_rng(1)
    shape = (40_000, 60)
    true = np.tile(rng.random((shape[0], 1)) < first_weight, shape[1])
    paulis = rng.integers(1, 16, shape) * (rng.random(shape) < 0.003)
    of_the_source = paulis & 1
    of_the_copies = paulis >> 1 & 1
    own = true ^ of_the_copies ^ of_the_source.cumsum(axis=1) % 2
    # The echo shows each error as a flipped bit or two, in the place where it fell.
    echo = rng.random(shape) < 0.003 * 1.2
    own, echo = (Measured(Tally.of(tally_of(np.uint8(bits))), None) for bits in (own, echo))
    shots = Echoed(own, echo, 1.0, share_of_the_start=1.0)
    lengths = true.sum(axis=1)

    def worst_sigmas():
        found = rescale(encoding_of(ql.ForkLattice(1, 60)), OBSERVABLES, shots)
        truths = {"forks": lengths.mean(), "length_correlation": lengths.var()}
        return max(np.max(abs(found[x].mean - truths[x]) / found[x].error) for x in truths)

    assert worst_sigmas() < 1
    monkeypatch.setattr(flipped_groups, "_FLIPS_OF_THE_SOURCE", 0)
    assert worst_sigmas() > 4


@pytest.mark.long
def test_a_ground_state_whose_slice_one_error_can_empty(monkeypatch):
    keys = {"kappa": -0.41, "sweeps": 0, "monte_carlo_samples": 1000, "observables": OBSERVABLES}
    ground_state = bench.small("ground-state", 1, 12, "strip", **keys)

    def sigmas():
        stages, _ = bench.last_reading(run.analyse())
        names = ("forks", "length_correlation", "energy")
        return [np.max(abs(np.divide(*bench.off(stages, "rescaled", name)))) for name in names]

    with bench.submitted(ground_state, "fake_heron", 30_000, noise_extrapolation=False) as run:
        usual = sigmas()
        monkeypatch.setattr(broken_chains, "_BREAKS_OF_A_SITE", 0)
        of_the_volume, of_the_variance, of_the_energy = sigmas()
    assert max(usual) < 2
    assert min(of_the_volume, of_the_variance) > 3
    # The energy is not corrected. With no doubt for the chains it lies about two errors off.
    assert of_the_energy > 1.5 * usual[-1]


def one_slice(columns, topology, steps, time, **keys):
    return bench.lattice(1, columns, topology, steps, time, observables=OBSERVABLES, **keys)


FROM_THE_GROUND = {"start": "ground-state", "start_sweeps": 1, "monte_carlo_samples": 1000}
HEATED = one_slice(10, "cylinder", 7, 1.38, kappa=-0.65, start_kappa=-1.26, **FROM_THE_GROUND)
TWO_PLACES = [{"state": "00001000"}, {"state": "00010000"}]
GROWING = one_slice(8, "cylinder", 6, 1.33, kappa=-0.37, start=TWO_PLACES)
UNEQUAL = [{"state": "0" * 13 + "1", "amplitude": 0.25}, {"state": "1" * 14}]
COPIED = one_slice(14, "strip", 1, 0.1, start=UNEQUAL)
SYMMETRIC = one_slice(10, "strip", 1, 0.5, kappa=-1.2, start="0001111111", placement="symmetric")
COOLED = one_slice(7, "cylinder", 9, 2.29, kappa=-1.02, start_kappa=-0.46, **FROM_THE_GROUND)
FILLING = one_slice(8, "strip", 9, 2.17, kappa=-0.57, start_kappa=-1.55, **FROM_THE_GROUND)


@pytest.mark.long
@pytest.mark.parametrize(
    "module, constant, quench, name",
    [
        (state_rescaling, "_FORKS_LOST_TO_HEAT", HEATED, "forks"),
        (state_rescaling, "_VARIANCE_OF_UNEVEN_GROWTH", GROWING, "length_correlation"),
        (lattice_rescaling, "_VARIANCE_OF_A_STRAY_FORK", GROWING, "length_correlation"),
        (flipped_groups, "_FLIPS_OF_THE_SOURCE", COPIED, "length_correlation"),
    ],
)
def test_each_correction_brings_a_quench_nearer(monkeypatch, module, constant, quench, name):
    shots = RescaledAnew(quench, "fake_nighthawk", 30_000)
    miss, bar = shots.miss_and_bar(name)
    assert miss < 2 * bar

    monkeypatch.setattr(module, constant, 0)
    miss_without, _ = shots.miss_and_bar(name)
    assert miss < 0.7 * miss_without


AS_USERS_ROUTE = pytest.mark.short_annealing(off=True)


@pytest.mark.long
@pytest.mark.parametrize(
    "doubt, quench, name, limit",
    [
        ("_DOUBT_IN_THE_PHASES", SYMMETRIC, "length_correlation", 2),
        pytest.param("_DOUBT_IN_THE_HEAT", COOLED, "forks", 2, marks=AS_USERS_ROUTE),
        pytest.param(
            "_DOUBT_IN_UNEVEN_GROWTH", FILLING, "length_correlation", 2.5, marks=AS_USERS_ROUTE
        ),
        pytest.param("DOUBT_IN_THE_GROUPS", COPIED, "forks", 3, marks=AS_USERS_ROUTE),
    ],
)
def test_a_superposed_start_needs_each_doubt_in_its_bar(monkeypatch, doubt, quench, name, limit):
    shots = RescaledAnew(quench, "fake_nighthawk", 30_000)
    assert shots.sigmas(name) < limit
    monkeypatch.setattr(state_rescaling, doubt, 0)
    assert shots.sigmas(name) > limit


@pytest.mark.long
def test_the_direct_state_of_a_torus_is_made_by_chains_too(monkeypatch):
    keys = {"preparation": "direct", "kappa": 1.2, "observables": OBSERVABLES}
    direct = bench.small("equilibrium", 2, 5, "torus", **keys)
    shots = RescaledAnew(direct, "fake_heron", 30_000)
    assert shots.sigmas("length_correlation") < 2
    monkeypatch.setattr(broken_chains, "_BREAKS_OF_A_SITE", 0)
    assert shots.sigmas("length_correlation") > 3
