"""Couplings by slice, the curvature-squared term and every observable, against enumeration."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

import qlattice as ql
from qlattice.classical.measure import Measure

KAPPAS, TOPOLOGIES = [-0.9, -0.1, -0.6], ["cylinder", "strip", "torus"]


def bending(t):
    return sum((6 - c) ** 2 / c for row in t.coordination_numbers for c in row)


def enumerated(kappas, topology, cap, beta=0.0):
    volumes = range(slices := len(kappas), cap + 1)
    weights = {
        t: np.exp(2 * np.dot(kappas, t.slice_lengths) - beta * bending(t)) / t.automorphisms
        for forks in volumes
        for t in ql.enumerate_triangulations(slices, forks, topology)
    }
    total = sum(weights.values())
    return {t: weight / total for t, weight in weights.items()}, total


def by_hand(chances, longest):
    def mean(function):
        return sum(p * np.asarray(function(t), float) for t, p in chances.items())

    def pairs(t, r):
        for row in t.ricci_scalars:
            ahead = row[r:] + row[:r] * (t.topology != "strip")
            yield from zip(row, ahead) if len(row) > r else ()

    profile, bins = mean(lambda t: t.slice_lengths), np.eye(longest)
    vertices = mean(lambda t: sum(map(len, t.ricci_scalars)))
    typical = mean(lambda t: t.curvature) / vertices
    return {
        "volume_profile": profile,
        "slice_length_2": profile[1],
        "curvature": typical * vertices,
        "curvature_squared": mean(bending),
        "slice_length_variance": mean(lambda t: np.var(t.slice_lengths)),
        "length_correlation": mean(lambda t: np.outer(*[t.slice_lengths] * 2))
        - np.outer(profile, profile),
        "loop_propagator": mean(
            lambda t: np.outer(*(bins[min(t.slice_lengths[n], longest) - 1] for n in (0, -1)))
        ),
        "curvature_correlation": mean(
            lambda t: [sum((x - typical) * (y - typical) for x, y in pairs(t, r)) for r in range(4)]
        )
        / vertices,
        "coordination": mean(
            lambda t: np.bincount(np.array(sum(t.coordination_numbers, ()), int), minlength=33)
        )
        / vertices,
    }


def test_the_action():
    t = ql.Triangulation.from_string([1, 2, 2, 3, 3, 3])
    assert t.action(KAPPAS, beta=0.5) == pytest.approx(1.8 + 0.4 + 3.6 + 0.5 * bending(t))
    assert bending(t) > 0
    with pytest.raises(ql.InputError, match="one for each of 3 slices"):
        t.action([-1, -1])


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_exact_solution_with_a_kappa_for_each_slice(topology):
    chances, total = enumerated(KAPPAS, topology, 7)
    exact, expected = ql.exact_solution(3, KAPPAS, topology, max_forks=7), by_hand(chances, 3)
    assert exact.partition_function == pytest.approx(total)
    assert exact.geometry_distribution() == pytest.approx(chances)
    assert exact.loop_propagator(3) == pytest.approx(expected["loop_propagator"])
    for name in ("volume_profile", "curvature", "length_correlation"):
        assert getattr(exact, name) == pytest.approx(expected[name])


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_list_converges_where_it_should(topology):
    nearly = ql.exact_solution(3, [-0.9, -0.9 + 1e-10, -0.9], topology)
    assert nearly.mean_forks == pytest.approx(ql.exact_solution(3, -0.9, topology).mean_forks)
    # At the edge of convergence the weights of successive volumes stop falling.
    measure = Measure(3, KAPPAS, topology, max_forks=60)
    edge = np.add(KAPPAS, (measure.log_critical_z - measure.log_z) / 2)
    chances = ql.exact_solution(3, edge, topology, max_forks=60).volume_distribution()
    assert chances[-1] / chances[-2] == pytest.approx(1, abs=0.03)
    with pytest.raises(ql.InputError, match="lower every value"):
        ql.exact_solution(3, edge + 1e-6, topology)


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("sampler", "beta"), [("direct", 0), ("pachner", 0.8), ("pachner", -0.4)])
def test_monte_carlo_follows_the_action(topology, sampler, beta):
    chances, names = enumerated(KAPPAS, topology, 7, beta)[0], ["geometry"]
    expected = by_hand(chances, 8)
    chain = ql.monte_carlo(
        3,
        KAPPAS,
        topology,
        max_forks=7,
        beta=beta,
        sampler=sampler,
        samples=20_000,
        interval=600,
        seed=1,
        observables=[*names, *expected],
    )
    counts = chain.geometry_counts()
    assert chi_square_p(counts, chances) > P_LIMIT
    assert chi_square_p(counts, enumerated(KAPPAS, topology, 7, beta + 0.3)[0]) < P_LIMIT
    for name, value in expected.items():
        found = chain.estimate(name, warn=False)
        assert np.all(abs(found.mean - value) <= Z_LIMIT * found.error + 3e-4), name


@pytest.mark.long
@pytest.mark.parametrize(
    ("slices", "topology"), [(2, "torus"), (4, "cylinder"), (4, "strip"), (4, "torus")]
)
def test_beta_where_inner_slices_meet(slices, topology):
    kappas, options = [-0.3] * slices, {"samples": 20_000, "interval": 1500, "seed": 2}
    counts = ql.monte_carlo(
        slices, kappas, topology, max_forks=7, beta=0.7, observables=["geometry"], **options
    ).geometry_counts()
    assert chi_square_p(counts, enumerated(kappas, topology, 7, 0.7)[0]) > P_LIMIT
    assert chi_square_p(counts, enumerated(kappas, topology, 7, 0.4)[0]) < P_LIMIT


def test_a_checkpoint_knows_its_couplings(tmp_path):
    options = {"max_forks": 7, "samples": 400, "seed": 1, "checkpoint": tmp_path / "chain.npz"}
    first, again = (ql.monte_carlo(3, KAPPAS, **options).series("forks") for _ in range(2))
    assert (first == again).all()
    with pytest.raises(ql.InputError, match="beta"):
        ql.monte_carlo(3, KAPPAS, beta=0.1, **options)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_observable_of_a_state(topology):
    lattice, chances = ql.ForkLattice(3, 4, topology), {}
    vector = [1, 1j] @ np.random.default_rng(1).normal(size=(2, 4096))
    for index, amplitude in enumerate(vector):
        if (array := lattice.to_array(f"{index:012b}")).any(axis=1).all():
            chances[t] = chances.get(t := lattice.decode(array), 0) + abs(amplitude) ** 2
    total = sum(chances.values())
    chances = {t: p / total for t, p in chances.items()}
    ensemble = ql.Ensemble.from_state(lattice, Statevector(vector))
    for name, value in by_hand(chances, 4).items():
        found = ensemble.estimate(name)
        assert found.mean == pytest.approx(value), name
        assert not np.any(found.error) and found.converged
    assert ensemble.estimate("return_chance", start=t).mean == pytest.approx(chances[t])
    assert ensemble.estimate(bending).mean == pytest.approx(
        ensemble.estimate("curvature_squared").mean
    )
    assert ensemble.discarded_share == pytest.approx(1 - total / np.linalg.norm(vector) ** 2)


@pytest.fixture(scope="module")
def path_integral():
    lattice = ql.ForkLattice(3, 4)
    return lattice, Statevector(ql.path_integral_circuit(lattice, KAPPAS))


@pytest.mark.long
def test_weighting_by_beta_gives_the_enumerated_ensemble(path_integral):
    lattice, state = path_integral
    chances = enumerated(KAPPAS, "cylinder", 6, 0.7)[0]
    exact = ql.Ensemble.from_state(lattice, state, measure="rooted", beta=0.7)
    assert {t: p for t, p in exact.distribution().items() if p > 1e-12} == pytest.approx(chances)

    state.seed(1)
    counts = state.sample_counts(40_000, range(12))
    shots = ql.Ensemble.from_counts(lattice, counts, measure="rooted", beta=0.7)
    # One shot's weight is w = e^(−βQ) / l₁, and n shots count as n ⟨w⟩² / ⟨w²⟩.
    drawn = ql.Ensemble.from_state(lattice, state).distribution()
    w = np.array([(t.forks <= 6) * np.exp(-0.7 * bending(t)) / t.slice_lengths[0] for t in drawn])
    p = np.array(list(drawn.values()))
    assert shots.effective_shots == pytest.approx(40_000 * (p @ w) ** 2 / (p @ w**2), rel=0.03)

    options = {"observables": ["loop_propagator", "curvature_correlation"], "samples": 40_000}
    found = ql.compare(shots, KAPPAS, user_observables={"mine": bending}, **options)
    assert found.agrees
    assert found.observables["mine"]["exact"] == pytest.approx(
        by_hand(chances, 4)["curvature_squared"]
    )
    assert ql.compare(shots, KAPPAS[::-1], **options).verdict["outcome"] == "disagree"


def test_shots_and_monte_carlo_know_the_same_names():
    lattice = ql.ForkLattice(4, 3)
    state = Statevector(ql.path_integral_circuit(lattice, -0.3))
    ensemble = ql.Ensemble.from_state(lattice, state, measure="rooted")
    names = ["hausdorff_dimension", "spectral_dimension", "shell_sizes", "coordination"]
    chain = ql.monte_carlo(4, -0.3, max_forks=6, samples=4000, observables=names, radius=2, seed=1)
    for name in [*chain.observables, "slice_length_3"]:
        ours, theirs = ensemble.estimate(name, radius=2), chain.estimate(name, warn=False)
        assert np.all(abs(ours.mean - theirs.mean) <= Z_LIMIT * theirs.error + 1e-9), name


@pytest.mark.parametrize("name", ["curvature_correlation", "length_correlation"])
def test_the_errors_of_nonlinear_observables_match_their_scatter(path_integral, name):
    lattice, state = path_integral
    chances, rng = state.probabilities(range(12)), np.random.default_rng(1)
    draws = (rng.multinomial(3000, chances) for _ in range(150))
    found = [
        ql.Ensemble.from_counts(lattice, {int(i): int(x[i]) for i in np.flatnonzero(x)}).estimate(
            name
        )
        for x in draws
    ]
    scatter, quoted = (
        np.std([x.mean for x in found], axis=0),
        np.mean([x.error for x in found], axis=0),
    )
    assert quoted == pytest.approx(scatter, rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.estimate("slice_length_3"), "at most 2"),
        (lambda e: e.estimate("return_chance"), "give a Triangulation as start"),
        (lambda e: e.estimate(str), "finite number"),
        (lambda e: e.estimate("loop_propogator"), "did you mean 'loop_propagator'"),
        (lambda e: ql.Ensemble.from_state(e.lattice, np.ones(12)), "16 amplitudes"),
        (lambda e: ql.Ensemble.from_state(e.lattice, np.zeros(16)), "all 0"),
        (lambda e: ql.monte_carlo(3, -1, beta=-0.5), "set max_forks"),
        (lambda e: ql.monte_carlo(3, -1, beta=0.5, sampler="direct"), "Pachner"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(ql.InputError, match=message):
        call(ql.Ensemble.from_counts(ql.ForkLattice(2, 2), {"0011": 3, "0111": 2}))
