import numpy as np
import pytest
from numba import njit
from scipy.signal import lfilter
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

from qlattice.classical import direct, distances
from qlattice.classical.exact import exact_solution
from qlattice.classical.measure import Measure
from qlattice.classical.monte_carlo import monte_carlo
from qlattice.classical.pachner import PachnerChain, attempt_moves
from qlattice.classical.statistics import estimate_series
from qlattice.errors import InputError, QlatticeWarning
from qlattice.geometry.mesh import Mesh
from qlattice.geometry.topology import TOPOLOGIES

ENSEMBLES = [
    {"slices": 3, "kappa": -0.6, "max_forks": 6},
    {"slices": 2, "forks": 6},
    {"slices": 3, "kappa": -0.7, "max_forks": 7, "min_slice_length": 2},
]


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["pachner", "direct", "tables"])
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_samplers_follow_the_enumerated_distribution(ensemble, topology, sampler, monkeypatch):
    if sampler == "tables":
        monkeypatch.setattr(direct, "_walk_sampler", lambda exact: lambda *arguments: False)
    options = {**ensemble, "topology": topology}
    sampler = sampler.replace("tables", "direct")
    counts = monte_carlo(
        **options, sampler=sampler, samples=40_000, interval=800, seed=1, observables=["geometry"]
    ).geometry_counts()
    expected = exact_solution(**options).geometry_distribution()
    assert chi_square_p(counts, expected) > P_LIMIT
    # The control forgets 1 / C(T), or on a strip favours a long first slice.
    biased = {
        t: p * t.automorphisms * 1.2 ** (t.slice_lengths[0] * (topology == "strip"))
        for t, p in expected.items()
    }
    assert chi_square_p(counts, {t: p / sum(biased.values()) for t, p in biased.items()}) < P_LIMIT


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["pachner", "direct"])
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shortest", [1, 3])
def test_free_volume_matches_the_exact_solution(topology, sampler, shortest):
    options = {"slices": 5, "kappa": -0.85, "topology": topology, "min_slice_length": shortest}
    chain = monte_carlo(**options, sampler=sampler, samples=20_000, seed=2)
    exact = exact_solution(**options)
    values = {
        "forks": exact.mean_forks,
        "volume_profile": exact.volume_profile,
        "curvature": exact.curvature,
    }
    for name, value in values.items():
        estimate = chain.estimate(name)
        assert np.all(abs(estimate.mean - value) < Z_LIMIT * estimate.error)


@njit
def first_returns(rng, links, lengths, ratio, weights, samples):
    squares = np.empty((1, samples))
    for i in range(samples):
        attempt_moves(rng, links, lengths, ratio, weights, 3, 40_000)
        while lengths.sum() != 48:
            attempt_moves(rng, links, lengths, ratio, weights, 3, 1)
        squares[0, i] = (lengths**2).mean()
    return squares


@pytest.mark.long
def test_fixed_volume_is_measured_at_fixed_intervals():
    options = {"slices": 6, "topology": "torus", "forks": 48, "min_slice_length": 3}
    chances = exact_solution(**options).slice_length_distribution[0]
    exact = chances @ np.arange(len(chances)) ** 2
    assert exact == pytest.approx(70.846, abs=5e-4)
    lengths = monte_carlo(**options, samples=100_000, interval=400, seed=1, observables=()).series(
        "volume_profile"
    )
    fair = estimate_series((lengths**2).mean(axis=-1))
    assert abs(fair.mean - exact) < Z_LIMIT * fair.error

    # The control wanders in a shallow well, as other codes do, and stops at its first return.
    chain = PachnerChain(Measure(kappa=None, **options), np.random.default_rng(1), 300, 48, 1)
    volumes = np.arange(len(chain.ratio))
    ratio = 0.25 * np.exp(np.where(volumes < 48, 0.04, -0.04)) * volumes / (volumes + 1)
    ratio[-1] = 0
    control = estimate_series(
        first_returns(chain.rng, chain.links, chain.lengths, ratio, chain.weights, 16_000)
    )
    assert abs(control.mean - exact) > Z_LIMIT * max(control.error, fair.error)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("sampler", ["pachner", "direct"])
def test_compiled_observables_match_their_slow_twins(topology, sampler):
    def histogram(t):
        return np.bincount([c for row in t.coordination_numbers for c in row], minlength=33)

    def cones(t):
        graph, totals = Mesh.from_triangulation(t).to_networkx(), np.zeros(3)
        for origin in (v for v in graph if 0 <= v[0] < t.slices - 2 * (topology != "torus")):
            front = {origin}
            for r in range(3):
                totals[r] += len(front)
                front = {w for v in front for w in graph[v] if w[0] == (v[0] + 1) % t.slices}
        return totals

    twins = {
        "curvature": lambda t: t.curvature,
        "coordination": histogram,
        "hausdorff_dimension": cones,
    }
    chain = monte_carlo(
        5,
        topology=topology,
        forks=22,
        sampler=sampler,
        samples=40,
        seed=1,
        radius=2,
        observables=twins,
        user_observables={f"slow {name}": f for name, f in twins.items()},
    )
    for name in twins:
        assert chain.series(name) == pytest.approx(chain.series(f"slow {name}"))


@pytest.mark.long
def test_distances_on_flat_spacetime():
    lengths, bands = np.full(40, 40, np.int32), np.tile(np.arange(40, dtype=np.int32), 40)
    edges = distances.edge_list(lengths, bands, True, True)
    assert distances.shell_sizes(edges, np.array([77]), 5).tolist() == [1, 6, 12, 18, 24, 30]
    kx, ky = np.meshgrid(*[np.arange(40) * np.pi / 20] * 2)
    eigenvalues = 0.5 + (np.cos(kx) + np.cos(ky) + np.cos(kx + ky)) / 6
    assert distances.return_probabilities(edges, 5, 10)[-1] == pytest.approx(
        (eigenvalues**20).mean()
    )


@pytest.mark.long
def test_dimensions_of_a_large_torus():
    names = ["hausdorff_dimension", "spectral_dimension"]
    chain = monte_carlo(
        60,
        topology="torus",
        forks=9000,
        sampler="direct",
        samples=400,
        seed=1,
        observables=names,
        radius=4,
    )
    for name in names:
        assert chain.estimate(name).mean == pytest.approx(2, abs=0.05)


def test_correlator_is_the_covariance_of_slice_lengths():
    chain = monte_carlo(4, -0.8, samples=5000, seed=1)
    covariance = np.cov(chain.series("volume_profile").reshape(-1, 4).T, bias=True)
    expected = [np.diagonal(covariance, gap).mean() for gap in range(4)]
    assert chain.estimate("profile_correlator").mean == pytest.approx(expected)
    assert chain.estimate("coordination").mean.sum() == pytest.approx(1)


@pytest.mark.parametrize("sampler", ["pachner", "direct"])
def test_checkpoints_resume_exactly(tmp_path, sampler):
    options = {
        "slices": 4,
        "kappa": -0.8,
        "sampler": sampler,
        "observables": ["curvature", "shell_sizes"],
    }
    whole, path = monte_carlo(**options, samples=900, seed=3), tmp_path / "chain.npz"
    monte_carlo(**options, samples=333, seed=3, checkpoint=path)
    resumed = monte_carlo(**options, samples=900, checkpoint=path)
    assert all(
        np.array_equal(resumed.records[name], record) for name, record in whole.records.items()
    )
    with pytest.raises(InputError, match=r"made with kappa = -0\.8"):
        monte_carlo(**options | {"kappa": -0.9}, checkpoint=path)
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        monte_carlo(**options, checkpoint=path)


def test_runs_until_a_precision_and_warns_if_it_cannot():
    chain = monte_carlo(3, -1, precision={"forks": 0.01}, samples=10**6, seed=1)
    assert 0.007 < chain.estimate("forks").error <= 0.01
    with pytest.warns(QlatticeWarning, match="precision was not reached"):
        monte_carlo(3, -1, precision={"forks": 1e-4}, samples=4000, seed=1)
    with pytest.warns(QlatticeWarning, match="not converged"):
        monte_carlo(20, forks=2000, samples=200, interval=50, burn_in=0, seed=1).estimate(
            "slice_length_variance"
        )


def test_error_analysis_of_an_autoregressive_series():
    series = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=(4, 50_000)))
    estimate = estimate_series(series)
    assert estimate.autocorrelation_time == pytest.approx(19, rel=0.1)
    assert estimate.error == pytest.approx(10 / np.sqrt(series.size), rel=0.1)
    assert estimate.converged
    assert estimate_series(series + np.array([[0], [0], [0], [3]])).r_hat > 1.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kappa": float("nan")}, "finite"),
        ({"kappa": -0.3}, "diverges"),
        ({}, "kappa is missing"),
        ({"kappa": -1, "samples": 10**12}, "would not fit"),
        ({"forks": 5, "min_slice_length": 3}, "at least 9"),
        ({"kappa": -1, "observables": ["curvatur"]}, "did you mean"),
        ({"kappa": -1, "samples": 99, "user_observables": {"x": str}}, "finite number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        monte_carlo(3, **options)
