import math
from functools import cache

import numpy as np
import pytest
from reference import CYLINDER_MEAN_FORKS

from qlattice.classical.exact import exact_solution
from qlattice.classical.measure import critical_kappa
from qlattice.errors import InputError
from qlattice.geometry.enumeration import enumerate_triangulations
from qlattice.geometry.topology import TOPOLOGIES

enumerated = cache(enumerate_triangulations)


@pytest.mark.parametrize(("slices", "kappa", "cap", "mean"), CYLINDER_MEAN_FORKS)
def test_reference_volumes(slices, kappa, cap, mean):
    assert exact_solution(slices, kappa, max_forks=cap).mean_forks == pytest.approx(mean, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("slices", [2, 3, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"kappa": -3.2},
        {"kappa": -0.8, "max_forks": 8},
        {"kappa": 0.5, "max_forks": 7},
        {"kappa": -1, "forks": 7},
        {"kappa": -0.7, "max_forks": 8, "min_slice_length": 2},
    ],
)
def test_against_enumeration(slices, topology, options):
    volumes = [options["forks"]] if "forks" in options else range(options.get("max_forks", 9) + 1)
    found = [t for f in volumes if f for t in enumerated(slices, f, topology)]
    found = [t for t in found if min(t.slice_lengths) >= options.get("min_slice_length", 1)]
    weights = np.array(
        [math.exp(-t.action(options["kappa"], gamma=0.3)) / t.automorphisms for t in found]
    )
    exact = exact_solution(slices, topology=topology, gamma=0.3, **options)
    p = weights / weights.sum()
    forks = np.array([t.forks for t in found])
    assert exact.partition_function == pytest.approx(weights.sum(), rel=1e-8)
    assert exact.volume_distribution(9) == pytest.approx(np.bincount(forks, p, 10), abs=1e-9)
    assert exact.moment(2) == pytest.approx(p @ forks**2)
    assert exact.moment(3, central=True) == pytest.approx(p @ (forks - p @ forks) ** 3, abs=1e-7)
    assert exact.volume_profile == pytest.approx(p @ [t.slice_lengths for t in found])
    assert exact.curvature == pytest.approx(p @ [t.curvature for t in found], abs=1e-7)
    assert exact.probability(found[-1]) == pytest.approx(p[-1])


@pytest.mark.parametrize(("topology", "slices"), [("cylinder", 200), ("strip", 200), ("torus", 40)])
def test_closed_forms_match_positive_sums_on_many_slices(topology, slices):
    exact = exact_solution(slices, -1.1, topology)
    chain, chances = exact.length_chain, exact.volume_distribution()
    assert chances.sum() == pytest.approx(1, abs=1e-10)
    assert chances @ np.arange(len(chances)) == pytest.approx(exact.mean_forks, rel=1e-10)
    assert chain.length_distribution @ chain.lengths == pytest.approx(
        exact.volume_profile, rel=1e-10
    )


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_close_to_the_critical_point(topology):
    gap = 1e-11
    exact = exact_solution(300, critical_kappa(300, topology) - gap, topology)
    profile = exact.volume_profile
    assert profile.sum() == pytest.approx(exact.mean_forks, rel=1e-9)
    assert profile == pytest.approx(profile[::-1], rel=1e-9)
    # Z has a logarithm, a pole, and a square root in its denominator.
    power = {"cylinder": 1 / exact.partition_function, "strip": 1, "torus": 0.5}[topology]
    assert exact.mean_forks * 2 * gap == pytest.approx(power, rel=0.01)


def test_divergence_is_refused_unless_the_volume_is_capped():
    with pytest.raises(InputError, match=r"diverges.*below -0\.4812"):
        exact_solution(3, -0.48)
    assert exact_solution(3, 5, max_forks=6).mean_forks == pytest.approx(6, abs=1e-3)
