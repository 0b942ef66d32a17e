"""Rescaling by an echo, and the simulators of noise on which it is judged."""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pytest
import rescaling as bench
from common import small
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import QubitProperties
from scipy.stats import chisquare

import qlattice as ql
from qlattice.analysis import lattice_rescaling, readers, rescaling, ring_rescaling
from qlattice.analysis.energy_rescaling import rescale_sum
from qlattice.analysis.lattice_rescaling import divided
from qlattice.analysis.readout import Readout
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.spins import Spins
from qlattice.analysis.tally import Tally
from qlattice.backends import echoes
from qlattice.backends.fake import FakeDevice
from qlattice.backends.profiles import load_profile
from qlattice.compiler import echo
from qlattice.compiler.folding import folded
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request
from qlattice.geometry.shots import encoding_of
from qlattice.model.settings import LocalTerm
from qlattice.simulation.noise import density
from qlattice.simulation.noise.channels import DeviceNoise
from qlattice.simulation.noise.majoranas import as_free_fermions
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]
PAIR_SUMS = [
    "forks",
    "volume_profile",
    "length_covariance",
    "length_correlation",
    "profile_correlator",
    "slice_length_variance",
]


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each rescaling, so that a control can reuse the shots."""
    seen = []
    monkeypatch.setattr(readers, "rescale", lambda *given: seen.append(given) or rescale(*given))
    return seen


@pytest.fixture
def from_all_shots(monkeypatch):
    """A small ring is rescaled like those of 12 qubits and more, which are slow to simulate."""
    monkeypatch.setattr(rescaling, "is_a_small_ring", lambda *_: False)


def device(name, **keys):
    return FakeDevice.open(load_profile(name).model_copy(update=keys), None, 1, None)


def compiled(experiment, backend):
    return backend.prepare(kind_of(experiment).batch([], 0).circuits)["time-1"]


def p_value(bits, chances):
    seen = np.bincount(bits @ (1 << np.arange(bits.shape[1]))[::-1], minlength=chances.size)
    expected = chances.ravel() * len(bits)
    rare = expected < 5
    cells = ([*x[~rare], x[rare].sum() + 1] for x in (seen, expected))
    return chisquare(*cells, sum_check=False).pvalue


@pytest.mark.long
@pytest.mark.parametrize(
    "forks, form",
    [
        (3, lambda x: x),
        (4, echo.echo_of),
        (4, lambda x: folded(x, 3)),
        pytest.param(6, lambda x: x, marks=pytest.mark.long),
    ],
)
def test_noisy_fermions_follow_the_density_matrix(forks, form):
    backend = device("fake_nighthawk")
    circuit = form(compiled(bench.ring(forks, forks, 7, 2.0), backend))
    assert_fermions_follow_the_density_matrix(DeviceNoise(backend.target).applied_to(circuit))


@pytest.mark.long
@pytest.mark.parametrize("form", [lambda x: x, echo.echo_of])
@pytest.mark.parametrize(
    "couplers",
    [
        pytest.param([[0, 1], [1, 2], [2, 3], [3, 0], [0, 4], [2, 5]], id="square with spurs"),
        pytest.param([[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]], id="line"),
    ],
)
def test_noisy_fermions_are_followed_through_swaps(couplers, form):
    both_ways = couplers + [pair[::-1] for pair in couplers]
    chip = GenericBackendV2(6, ["cz", "rz", "sx", "x"], coupling_map=both_ways, seed=1)
    chip.target.qubit_properties = [QubitProperties()] * 6  # Its fast decay is no Pauli error.
    circuit = kind_of(bench.ring(3, 3, 7, 2.0)).batch([], 0).circuits["time-1"]
    routed = ql.compile_circuit(circuit, chip)
    assert routed.count_ops()["cz"] > ql.circuit_cost(circuit).two_qubit_gates
    assert_fermions_follow_the_density_matrix(DeviceNoise(chip.target).applied_to(form(routed)))


def assert_fermions_follow_the_density_matrix(noisy):
    qubits, chances = density.distribution(noisy, lambda _: None)
    free = as_free_fermions(noisy)

    def shots():
        bits = free.shots(80_000, np.random.default_rng(1))
        return bits[:, list(map(free.qubits.index, qubits))]

    assert p_value(shots(), chances) > 1e-3
    free.chances[:] = 1 - (1 - free.chances) * 0.8
    assert p_value(shots(), chances) < 1e-6


def test_rigidity_is_not_taken_for_free_fermions():
    backend = device("fake_nighthawk")
    circuit = compiled(bench.ring(3, 3, 2, 1.0, rigidity=0.01), backend)
    assert as_free_fermions(DeviceNoise(backend.target).applied_to(circuit)) is None


def flipped(bits, up, down, rng):
    return Tally.of(tally_of(bits ^ (rng.random(bits.shape) < np.where(bits, down, up))))


@pytest.mark.parametrize("topology", ["strip", "torus"])
def test_independent_flips_and_a_lopsided_readout_are_undone(topology):
    lattice = ql.ForkLattice(3, 2, topology)
    rng = np.random.default_rng(1)
    words = np.array([[1, 1, 1, 0, 0, 0], [1, 1, 1, 1, 1, 0], [0, 1, 1, 1, 1, 1]], np.uint8)
    true = words[rng.integers(3, size=60_000)]
    zeros = np.zeros_like(true)
    readout = Readout.from_shots(
        *(flipped(x, 0.01, 0.08, rng) for x in (zeros, 1 - zeros)), [*range(6)]
    )
    own, echoed = (
        Measured(flipped(x ^ (rng.random(x.shape) < 0.1), 0.01, 0.08, rng), readout)
        for x in (true, zeros)
    )
    ideal = ql.Ensemble.from_counts(lattice, tally_of(true))
    shots = Echoed(own, echoed, 1.0)
    found = rescale(encoding_of(lattice), [*PAIR_SUMS, "curvature"], shots)
    assert list(found) == PAIR_SUMS
    for name, estimate in found.items():
        assert estimate.mean == pytest.approx(ideal.estimate(name).mean, abs=0.03)
    term = LocalTerm((4, 0, 3), np.arange(8.0).reshape(2, 2, 2) ** 2 / 10)
    expected = term.values[tuple(true[:, q] for q in term.qubits)].mean()
    assert rescale_sum([([term], shots)]).mean == pytest.approx(expected, abs=0.04)
    assert abs(rescale_sum([([term], replace(shots, power=0.5))]).mean - expected) > 0.08

    noise = replace(shots, echo=Measured(flipped(zeros, 0.45, 0, rng), None))
    assert rescale(encoding_of(lattice), PAIR_SUMS, noise) is None
    assert rescale_sum([([term], noise)]) is None


@pytest.mark.parametrize("power, is_held", [(0.9, True), (0.2, False)])
def test_the_bars_of_any_state_and_of_a_sum_hold_a_nearly_fair_echo_only(power, is_held):
    """Every bit flips alone, so the power 1 would be exact."""
    rng = np.random.default_rng(3)
    true = np.tile(np.uint8([1, 1, 0, 0, 0, 0, 0, 0]), (50_000, 1))
    own, echoed = (Measured(flipped(bits, 0.1, 0.1, rng), None) for bits in (true, 0 * true))
    shots = Echoed(own, echoed, power)
    forks = rescale(encoding_of(ql.ForkLattice(2, 4)), ["forks"], shots)["forks"]
    both_set = LocalTerm((0, 1), np.array([[0.0, 0.0], [0.0, 2.0]]))
    for found in (forks, rescale_sum([([both_set], shots)])):
        assert (abs(found.mean - 2) < 2 * found.error) == is_held


def test_the_bar_of_a_correlation_holds_flips_that_only_the_echo_has_in_pairs(monkeypatch):
    rng = np.random.default_rng(4)
    true = np.tile(np.uint8([1, 1, 0, 0]), (50_000, 1))
    in_pairs = np.repeat(rng.random((len(true), 2)) < 0.02, 2, axis=1).astype(np.uint8)
    own = Measured(flipped(true, 0.02, 0.02, rng), None)
    shots = Echoed(own, Measured(flipped(in_pairs, 0, 0, rng), None), 1.0)
    encoding = encoding_of(ql.ForkLattice(2, 2, "strip"))

    def sigmas():
        found = rescale(encoding, ["length_covariance"], shots)["length_covariance"]
        return np.max(abs(found.mean) / found.error)

    assert sigmas() < 2
    monkeypatch.setattr(lattice_rescaling, "_DOUBT_IN_SHARED_FLIPS", 0)
    assert sigmas() > 2


def test_an_echo_has_the_gates_of_its_circuit_and_returns_to_zero():
    backend = device("fake_nighthawk")
    circuit = compiled(bench.lattice(2, 3, "cylinder", 3, 0.6), backend)
    echoed = echo.echo_of(circuit)
    assert echoed.count_ops()["cz"] == pytest.approx(circuit.count_ops()["cz"], rel=0.15)
    used = [q for q in echoed.qubits if any(q in item.qubits for item in echoed.data)]
    compact = QuantumCircuit(used)
    for item in echoed.data:
        if item.name != "measure":
            compact.append(item)
    assert Statevector(compact).probabilities()[0] == pytest.approx(1)


@pytest.mark.long
def test_the_motion_of_the_forks_is_not_taken_for_noise(monkeypatch):
    quench = bench.lattice(2, 3, "cylinder", 8, 1.9, kappa=-1.2)

    def stages():
        return bench.run(quench, "fake_nighthawk", 60_000, noise_extrapolation=False)[0]

    found = stages()
    left, error = bench.off(found, "rescaled", "forks")
    assert bench.share_left(found, "forks") < 0.25
    assert abs(left) < 2 * error < bench.off(found, "kept", "forks")[0]
    # The control divides each spin by the echo's own factor.
    monkeypatch.setattr(rescaling, "lattice_from_one_array", by_the_echo_alone)
    assert bench.share_left(stages(), "forks") > 0.25


@pytest.mark.long
def test_a_ring_allows_for_covariances_that_noise_holds_back(monkeypatch, calls):
    stages, _ = bench.run(
        bench.ring(24, 2, 35, 1.2), "fake_nighthawk", 10_000, noise_extrapolation=False
    )
    left, error = bench.off(stages, "rescaled", "peaks")
    assert abs(left) < error

    monkeypatch.setattr(ring_rescaling, "_HELD_BACK", {})
    assert rescale(*calls[-1])["peaks"].mean - stages["ideal"]["peaks"]["mean"] > error


@pytest.mark.long
@pytest.mark.short_annealing(off=True)  # A poorer routing has light cones that take minutes.
def test_a_lone_first_order_step_is_rescaled_without_its_start(calls):
    wide = ql.load_experiment("hardware_large")
    stages, _ = bench.run(wide, "fake_nighthawk", 4000, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", "forks")
    assert abs(left) < 2 * error < bench.off(stages, "kept", "forks")[0]

    # The control takes the echo's pattern for that of the whole circuit.
    by_pattern = rescale(*calls[-1][:3], kind_of(wide).start.bits)["forks"]
    assert abs(by_pattern.mean - stages["ideal"]["forks"]["mean"]) > 1.25 * abs(left)


@pytest.mark.long
def test_a_calibration_with_its_errors_in_the_wrong_places_widens_the_bar(calls):
    start = [[1, 1, 1, 1], [1, 0, 0, 0]]
    quench = bench.lattice(2, 4, "strip", 1, 0.5, order=1, start=start)
    stages, _ = bench.run(quench, "fake_heron", 60_000, noise_extrapolation=False)
    encoding, names, shots, _ = calls[-1]
    found = rescale(encoding, names, replace(shots, exposure=[1] + [0] * 7))["forks"]
    assert found.error > 1.5 * stages["rescaled"]["forks"]["error"]
    assert abs(found.mean - stages["ideal"]["forks"]["mean"]) < 2 * found.error


def by_the_echo_alone(noisy, factors, **_):
    return divided(noisy, factors)


@pytest.mark.long
def test_the_long_waves_of_a_rough_start_are_rescaled_apart(monkeypatch, calls):
    word = "1011010110111111000001111100001000101101010110001000"
    rough = bench.ring(26, 1, 37, 2.3).replace(start=word)
    stages, _ = bench.run(rough, "fake_nighthawk", 8000, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", "time_variance")
    ideal = stages["ideal"]["time_variance"]["mean"]
    assert abs(left) < 2 * error < 0.2 * ideal

    monkeypatch.setattr(rescaling, "ring_from_one_word", by_the_echo_alone)
    assert abs(rescale(*calls[-1])["time_variance"].mean - ideal) > 2 * error


LONG = bench.ring(16, 16, 7, 5.335)
SHORT = bench.ring(20, 2, 1, 0.06)
ROUGH = bench.small_rough_ring(1069)
COARSE = bench.ring(8, 1, 4, 5.829).replace(start="0010110011110100")


@pytest.mark.long
@pytest.mark.parametrize(
    "doubt, case, name, limit",
    [
        ("_MIXED_OF_THE_START", (LONG, "fake_nighthawk", 30_000), "time_variance", 2.5),
        ("_MIXED_OF_THE_STATE", (COARSE, "fake_heron", 100_000), "peaks", 2.5),
        ("_DOUBT_IN_THE_BONDS", (SHORT, "fake_nighthawk", 100_000), "peaks", 2.5),
        ("_MISPLACED", (ROUGH, "fake_nighthawk", 30_000), "time_variance", 2),
    ],
)
@pytest.mark.usefixtures("from_all_shots")
def test_a_ring_needs_each_doubt_in_its_bar(monkeypatch, calls, doubt, case, name, limit):
    stages, _ = bench.run(*case, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", name)
    assert abs(left) < limit * error

    monkeypatch.setattr(ring_rescaling, doubt, 0)
    assert abs(left) > limit * rescale(*calls[-1])[name].error


@pytest.mark.long
def test_an_echo_that_spreads_each_error_far_does_not_blow_up_the_peaks(monkeypatch, calls):
    ring = bench.ring(16, 1, 24, 36.913).replace(start="10001101111011001000010011110001")
    stages, _ = bench.run(ring, "fake_heron", 20_000, noise_extrapolation=False)
    left, error = bench.off(stages, "rescaled", "peaks")
    assert abs(left) < min(2 * error, 1)

    monkeypatch.setattr(ring_rescaling, "FLIPS_ON_A_RING", 99)
    assert abs(rescale(*calls[-1])["peaks"].mean - stages["ideal"]["peaks"]["mean"]) > 5


def only_lone_flips():
    """Without the shares that are for errors of phase, and for flips of pairs."""
    return mock.patch.multiple(
        ring_rescaling, _HELD_BACK={}, _OVERSTATED_FOR_LONG_WAVES=0, _OVERSTATED_FOR_NEIGHBOURS=0
    )


@pytest.mark.parametrize("forks", [6, 8, 30])
def test_independent_flips_of_any_words_are_undone(forks):
    rng = np.random.default_rng(forks)
    encoding = encoding_of(ql.TriangleRing(forks))
    names = ["peaks", "time_variance"]
    words = np.array([rng.permutation([1.0, -1.0] * forks) for _ in range(5)])
    ideal = Spins(words.mean(axis=0), words.T @ words / len(words))
    noisy = Spins(0.8 * ideal.singles, 0.64 * ideal.pairs)
    factors = Spins(np.full(2 * forks, 0.8), np.full(ideal.pairs.shape, 0.64))
    with only_lone_flips():
        found = ring_rescaling.ring_from_one_word(noisy, factors, words[0])
    for name, value in found.values(encoding, names).items():
        assert value == pytest.approx(ideal.values(encoding, names)[name])


@pytest.mark.parametrize("power, is_held", [(1, True), (3, False)])
def test_the_doubt_in_long_waves_holds_lone_flips_and_not_a_noisier_echo(power, is_held):
    """Lone flips are not the noise assumed. In the control the echo has thrice the errors."""
    encoding = encoding_of(ql.TriangleRing(24))
    word = np.tile([1.0] * 4 + [-1.0] * 4, 6)
    word[:24] = [1.0] * 12 + [-1.0] * 12
    ideal = Spins(word, np.outer(word, word))
    noisy = Spins(0.8 * word, 0.64 * ideal.pairs)
    by_echo = 0.8**power
    factors = Spins(np.full(48, by_echo), np.full((48, 48), by_echo**2))
    found = ring_rescaling.ring_from_one_word(noisy, factors, word)
    doubted, *_ = ring_rescaling.doubted_words(noisy, factors, word)
    truth, value, other = (
        x.values(encoding, ["time_variance"])["time_variance"] for x in (ideal, found, doubted)
    )
    assert (abs(value - truth) < 2 * abs(other - value)) == is_held


@pytest.mark.parametrize("seed", range(4))
def test_bad_qubits_do_not_bend_the_long_waves(seed):
    """The ones of one arc flip thrice as often as the rest. The control takes all to be alike."""
    encoding = encoding_of(ql.TriangleRing(40))
    word = np.random.default_rng(seed).permutation([1.0, -1.0] * 40)
    shrinking = np.where((word < 0) & (np.arange(80) < 30), 0.76, 0.92)
    noisy = Spins(shrinking * word, np.outer(shrinking * word, shrinking * word))

    def time_variance(state):
        return state.values(encoding, ["time_variance"])["time_variance"]

    def share_left(by_echo):
        with only_lone_flips():
            factors = Spins(by_echo, np.outer(by_echo, by_echo))
            found = ring_rescaling.ring_from_one_word(noisy, factors, word)
        return abs(time_variance(found) / time_variance(Spins(word, np.outer(word, word))) - 1)

    assert share_left(shrinking) < 0.02
    assert share_left(np.full(80, shrinking.mean())) > 0.04


@pytest.mark.parametrize(
    ("forks", "start"), [(7, None), (7, "one word"), (9, "one word"), (24, "one word")]
)
def test_a_fold_of_pure_noise_gives_finite_values(forks, start):
    """The echo is clean enough to let the fold in, so its moments are divided by next to 0."""
    rng = np.random.default_rng(forks)
    word = np.tile(np.uint8([1, 0] * forks), (400, 1))
    own, echoed, fold = (
        Measured(flipped(bits, chance, chance, rng), None)
        for bits, chance in ((word, 0.1), (0 * word, 0.1), (word, 0.5))
    )
    encoding = encoding_of(ql.TriangleRing(forks))
    found = rescale(encoding, [], Echoed(own, echoed, 1.0, {3: fold}), start and "01" * forks)
    assert abs(found["peaks"].mean - forks) < 3 * found["peaks"].error < np.inf


def test_folds_mend_a_sum_whose_echo_is_unfair():
    """Its echo has 0.7 of the errors. The control has no folds."""
    rng = np.random.default_rng(2)
    true = np.tile(np.uint8([1, 0, 1]), (100_000, 1))

    def shots(bits, scale):
        chance = (1 - 0.9**scale) / 2
        return Measured(flipped(bits, chance, chance, rng), None)

    alone = Echoed(shots(true, 1), shots(0 * true, 0.7), 1.0)
    with_folds = replace(alone, folds={scale: shots(true, scale) for scale in (3, 5)})
    terms = [LocalTerm((0, 2), np.array([[0.0, 0.0], [0.0, 4.0]]))]
    found, control = (rescale_sum([(terms, x)]) for x in (with_folds, alone))
    assert abs(found.mean - 4) < 0.02 < 0.1 < abs(control.mean - 4)
    assert abs(found.mean - 4) < 2 * found.error < control.error


def test_with_folds_the_slice_lengths_add_up_to_the_volume():
    rng = np.random.default_rng(5)
    true = np.tile(np.uint8([1, 1, 0, 1, 0, 1]), (5000, 1))

    def shots(bits, scale):
        chances = (1 - np.tile([0.95, 0.8], 3) ** scale) / 2
        return Measured(flipped(bits, chances, chances, rng), None)

    folds = {scale: shots(true, scale) for scale in (3, 5)}
    echoed = Echoed(shots(true, 1), shots(0 * true, 0.7), 1.0, folds)
    found = rescale(encoding_of(ql.ForkLattice(2, 3)), PAIR_SUMS, echoed)
    profile = found["volume_profile"]
    assert profile.mean.sum() == pytest.approx(found["forks"].mean)
    assert np.all(abs(profile.mean - [1, 3]) < 2 * profile.error)


@pytest.mark.long
def test_folds_show_the_bias_that_the_echo_cannot_see():
    stages, _ = bench.run_with_folds(bench.lattice_case(10002), "fake_nighthawk", 200_000)
    left, error = bench.off(stages, "rescaled", "forks")
    assert bench.share_left(stages, "forks") < 0.1
    assert bench.share_left(stages, "forks", bench.ECHO_ALONE) > 0.2
    assert abs(left) < 2 * error < bench.off(stages, bench.ECHO_ALONE, "forks")[1]


@pytest.mark.long
@pytest.mark.parametrize("is_calibrated, scales", [(True, [3, 5]), (False, [])])
def test_folds_are_used_only_where_the_readout_is_corrected(calls, is_calibrated, scales):
    bench.run(bench.ring(2, 2, 2, 0.3), "fake_nighthawk", 200, readout_mitigation=is_calibrated)
    _, _, shots, _ = calls[-1]
    assert list(shots.folds) == scales


DEEP = bench.ring(24, 4, 21, 1.5)


@pytest.mark.long
def test_2000_gates_and_an_echo_of_half_the_depth(monkeypatch):
    def shares():
        stages, _ = bench.run(DEEP, "fake_heron", 8000, noise_extrapolation=False)
        return [bench.share_left(stages, name) for name in ("peaks", "time_variance")]

    assert max(shares()) <= 0.25
    # The control. An unfair echo is replaced, or made up for, so those guards are taken away.
    monkeypatch.setattr(echoes, "echo_of", partial(echo.echo_of, share=0.25))
    monkeypatch.setattr(echoes, "_MOST_MISMATCH", 9)
    monkeypatch.setattr(Spins, "as_factors", lambda echoed, power: echoed)
    monkeypatch.setattr(rescaling, "ring_from_one_word", by_the_echo_alone)
    assert min(shares()) > 0.25


@pytest.mark.long
def test_extrapolating_the_valid_shots_overshoots(monkeypatch):
    def sigmas():
        stages, _ = bench.run(bench.ring(24, 6, 7, 1.5), "fake_heron", 8000, noise_rescaling=False)
        return np.divide(*bench.off(stages, "extrapolated", "time_variance"))

    assert abs(sigmas()) < 2
    monkeypatch.setattr(ShotRules, "detects_every_flip", False)
    monkeypatch.setattr("qlattice.analysis.noisy_shots.usable_signal", lambda *_: 1.0)
    assert sigmas() < -3


@pytest.mark.long
def test_each_observable_names_its_stage():
    result = ql.run_experiment(DEEP.replace(backend="fake_heron"), noise_extrapolation=False).result
    assert result["quote"]["by_observable"] == {
        "slices": "mitigated",
        "peaks": "rescaled",
        "time_variance": "rescaled",
    }
    assert "rescaled for peaks, time_variance" in result["quote"]["text"]
    untwirled = result["snapshots"][-1]["observables"]["rescaled"]["peaks"]
    assert untwirled["leaves_out"] == "coherent errors, relaxation, reset errors"


@pytest.mark.long
def test_rescaling_lets_a_weaker_signal_through(monkeypatch):
    monkeypatch.setattr("qlattice.experiments.runs.refusal.MIN_FIDELITY", 0.999)
    monkeypatch.setattr("qlattice.experiments.runs.refusal.MIN_SIGNAL", 0.999)
    experiment = bench.ring(2, 2, 2, 0.3).replace(backend="fake_nighthawk")
    assert ql.dry_run(experiment)["refusal"] is None
    assert "lost in noise" in ql.dry_run(experiment, noise_rescaling=False)["refusal"]


@pytest.mark.long
def test_a_dry_run_has_the_true_cost_of_the_other_choice():
    """A circuit is compiled with more gates if it is to have an echo."""
    shallow = bench.lattice(2, 2, "strip", 1, 0.3, order=1)
    on, off = (ql.dry_run(shallow, backend="fake_heron", noise_rescaling=x) for x in (True, False))
    costs = pytest.approx({"on": on["device_seconds"], "off": off["device_seconds"]})
    assert on["device_seconds"] > 1.1 * off["device_seconds"]
    assert on["device_seconds_by_rescaling"] == costs
    assert off["device_seconds_by_rescaling"] == costs


@pytest.mark.parametrize(("split", "stage"), [([0, 0, 0], "mitigated"), ([1, 0, 0], "rescaled")])
def test_slice_lengths_that_the_moves_conserve_are_not_rescaled(split, stage):
    quench = bench.lattice(2, 2, "strip", 3, 0.6, hop=[1, 1, 1], split=split)
    with bench.submitted(quench, "fake_nighthawk", 2000, noise_extrapolation=False) as run:
        assert run.analyse()["quote"]["by_observable"]["forks"] == stage


IN_A_FIELD = bench.ring(2, 1, 1, 0.3).replace(terms=[{"paulis": "X", "sites": [1]}])
PINCHED = small("ground-state", 2, 10, "strip")
FROM_PINCHED = bench.lattice(2, 10, "strip", 1, 0.1, start="ground-state", start_kappa=-1.0)


@pytest.mark.parametrize(
    "experiment, backend, need",
    [
        ("quench", "aer", "a noisy backend"),
        ("path_integral", "fake_heron", "neither weighted nor selected"),
        (bench.lattice(2, 2, "strip", 1, 0.3, split=[0, 0, 0]), "fake_heron", "lengths that can"),
        (IN_A_FIELD, "fake_heron", "an energy, or terms that leave every shot valid"),
        (PINCHED.replace(for_device=False), "fake_heron", "no staircase"),
        (FROM_PINCHED.replace(for_device=False), "fake_heron", "no staircase"),
    ],
)
def test_the_option_is_refused_where_it_means_nothing(experiment, backend, need):
    with pytest.raises(ql.InputError, match=f"noise rescaling needs .*{need}"):
        ql.dry_run(experiment, backend=backend, noise_rescaling=True)


@pytest.mark.long
@pytest.mark.parametrize("experiment", [PINCHED, FROM_PINCHED])
def test_a_pinched_state_is_rescaled_unless_it_is_a_staircase(experiment):
    on_a_device = Request.checked(experiment, "fake_heron", noise_rescaling=True)
    assert Planned.resolve(on_a_device).is_rescaled
    staircase = Request.checked(experiment.replace(for_device=False), "fake_heron")
    assert not Planned.resolve(staircase).is_rescaled


@pytest.mark.long
def test_twirling_keeps_the_circuit_and_the_rescaled_value_holds():
    stages, _ = bench.run(bench.ring(3, 3, 9, 1.0, rigidity=1.0), "fake_harsh", 40_000)
    left, error = bench.off(stages, "rescaled", "time_variance")
    assert abs(left) < 2 * error < abs(bench.off(stages, "raw", "time_variance")[0])
    assert stages["rescaled"]["peaks"]["leaves_out"] == "reset errors"
