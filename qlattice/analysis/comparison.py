"""Quantum samples against Monte Carlo and the exact solution, with a verdict."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.arguments import names_bad_arguments
from qlattice.classical.exact import ExactSolution, exact_solution
from qlattice.classical.monte_carlo import monte_carlo
from qlattice.classical.result import MonteCarloResult
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES, Estimate
from qlattice.display import Progress, Table, no_progress, with_error
from qlattice.errors import InputError
from qlattice.geometry.enumeration import is_enumerable

# The chance that a correct run is called a disagreement, shared among all the checks.
FALSE_ALARM = 1e-3
_MAX_GEOMETRIES = 5000
_NOISE_DRAWS = 400
_SIDES = {"monte_carlo": "Monte Carlo", "exact": "the exact solution"}


@dataclass(frozen=True)
class Comparison:
    """The fields are those of result.json; see docs/file-formats.md."""

    observables: dict[str, dict[str, Any]]
    distances: dict[str, dict[str, Any]]
    volume_distribution: dict[str, list[float]]
    verdict: dict[str, Any]

    @property
    def agrees(self) -> bool:
        return self.verdict["outcome"] == "agree"

    def to_dict(self) -> dict[str, Any]:
        return {
            "comparison": self.observables,
            "distances": self.distances,
            "volume_distribution": self.volume_distribution,
            "verdict": self.verdict,
        }

    @classmethod
    def from_dict(cls, result: dict[str, Any]) -> Comparison:
        return cls(
            result["comparison"],
            result["distances"],
            result["volume_distribution"],
            result["verdict"],
        )

    def tables(self) -> list[Table]:
        def sigmas(value: float | None) -> str:
            return "n/a" if value is None else f"{value:+.1f}"

        observables = [
            [
                name,
                *(with_error(**entry[side]) for side in ("quantum", "monte_carlo")),
                "n/a" if entry["exact"] is None else f"{entry['exact']:.4f}",
                *(sigmas(entry["standard_errors"][side]) for side in _SIDES),
            ]
            for name, entry in self.observables.items()
        ]
        distances = [
            [
                over,
                _SIDES[side],
                f"{d['distance']:.4f}",
                with_error(d["shot_noise"], d["shot_noise_spread"]),
            ]
            for over, sides in self.distances.items()
            for side, d in sides.items()
        ]
        tables = [
            Table(
                "Observables",
                ["observable", "quantum", "Monte Carlo", "exact", "σ from MC", "σ from exact"],
                observables,
            ),
            Table(
                "Total variation distance", ["over", "from", "measured", "noise alone"], distances
            ),
        ]
        return [table for table in tables if table.rows]

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self.tables()), self.verdict["text"]])

    def _repr_html_(self) -> str:
        verdict = Table("Verdict", [self.verdict["outcome"]], [[self.verdict["text"]]])
        return "".join(table._repr_html_() for table in [*self.tables(), verdict])


@names_bad_arguments
def compare(
    ensemble: Ensemble,
    kappa: float,
    *,
    samples: int = 200_000,
    seed: int = 1,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare independent shots with CDT at this κ, with one cap on the volume for all sides."""
    if ensemble.noise != 1:
        raise InputError("the ensemble has no shots to judge by; give from_counts their number")
    chain, exact = classical_sides(ensemble, kappa, samples, seed, progress)
    return compare_estimates(
        ensemble, {name: ensemble.estimate(name) for name in OBSERVABLES}, chain, exact
    )


def classical_sides(
    ensemble: Ensemble, kappa: float, samples: int, seed: int, progress: Progress
) -> tuple[MonteCarloResult, ExactSolution]:
    lattice, cap = ensemble.lattice, ensemble.max_forks
    if lattice.topology == "torus":
        raise InputError(
            "a torus lattice holds only some tori, and cannot be compared with CDT; "
            "use a cylinder or a strip"
        )
    if cap is None or cap > (lattice.complete_window or 0):
        raise InputError(
            "the ensemble reaches past the complete window; "
            f"set max_forks to at most {lattice.complete_window}"
        )
    geometries = ["geometry"] * is_enumerable(
        lattice.slices, cap, lattice.topology, _MAX_GEOMETRIES
    )
    options: dict[str, Any] = {
        "slices": lattice.slices,
        "kappa": kappa,
        "topology": lattice.topology,
        "max_forks": cap,
    }
    chain = monte_carlo(
        **options,
        samples=samples,
        seed=seed,
        observables=["curvature", *geometries],
        progress=progress,
    )
    return chain, exact_solution(**options)


def compare_estimates(
    ensemble: Ensemble,
    estimates: dict[str, Estimate],
    chain: MonteCarloResult,
    exact: ExactSolution,
    inflation: float = 1.0,
) -> Comparison:
    """``inflation`` is the factor by which correlation or mitigation raises the shots' variance."""
    classical = {name: chain.estimate(name, warn=False) for name in OBSERVABLES}
    effective = ensemble.effective_shots / inflation
    observables = {}
    for name in OBSERVABLES:
        columns = [
            np.ravel(x)
            for side in (estimates, classical)
            for x in (side[name].mean, side[name].error)
        ]
        values = np.ravel(_exact_value(exact, name))
        for i, (mean, error, mc_mean, mc_error) in enumerate(zip(*columns)):
            value = None if values[0] is None else float(values[i])
            # An event too rare to have shown up leaves no spread, but is still uncertain.
            noise = max(error, 3 / max(effective, 1))
            observables[f"slice_length_{i + 1}" if name == "volume_profile" else name] = {
                "quantum": {"mean": float(mean), "error": float(error)},
                "monte_carlo": {"mean": float(mc_mean), "error": float(mc_error)},
                "exact": value,
                "standard_errors": {
                    "monte_carlo": float((mean - mc_mean) / math.hypot(noise, mc_error)),
                    "exact": None if value is None else float((mean - value) / noise),
                },
            }
    volumes = exact.volume_distribution(ensemble.max_forks)
    forks, size = ensemble.decoded.forks, len(volumes)
    measured = ensemble.volume_distribution()
    squares = (
        np.bincount(forks, abs(ensemble.weights) * ensemble.shot_weights, size)[:size]
        / ensemble.weights.sum() ** 2
    )
    steps = inflation * np.divide(
        squares, measured, out=np.full(size, 1 / ensemble.effective_shots), where=measured > 0
    )
    sampled = np.bincount(chain.series("forks").ravel(), minlength=size) / chain.samples
    mc_step = max(np.max(e.autocorrelation_time) for e in classical.values()) / chain.samples
    distances = {"volumes": _distances(measured, sampled, volumes, steps, mc_step)}
    if "geometry" in chain.records:
        expected = exact.geometry_distribution()
        quantum = Counter(ensemble.distribution())
        tally = chain.geometry_counts()
        weights = [_shot_weight(ensemble, t) for t in expected]
        distances["geometries"] = _distances(
            np.array([quantum[t] for t in expected]),
            np.array([tally[t] / chain.samples for t in expected]),
            np.array(list(expected.values())),
            inflation * np.array(weights) / ensemble.weights.sum(),
            mc_step,
        )
    spread = np.sqrt(
        (steps * abs(measured) * (1 - 2 * measured) + measured**2 * (steps @ abs(measured))).clip(0)
    )
    by_volume = {"quantum": measured, "error": spread, "monte_carlo": sampled, "exact": volumes}
    converged = all(e.converged for side in (estimates, classical) for e in side.values())
    verdict = verdict_of(observables, distances, converged and effective >= MIN_EFFECTIVE_SAMPLES)
    return Comparison(
        observables, distances, {k: v.tolist() for k, v in by_volume.items()}, verdict
    )


def _shot_weight(ensemble: Ensemble, t: Any) -> float:
    if ensemble.measure == "lattice-gas":
        return 1 / (t.automorphisms * ensemble.lattice.multiplicity(t))
    return 1 / t.slice_lengths[0] if ensemble.measure == "rooted" else 1.0


def _exact_value(exact: ExactSolution, name: str) -> Any:
    try:
        return getattr(exact, "mean_forks" if name == "forks" else name)
    except InputError:
        return None  # Too large to solve; Monte Carlo still checks it.


def total_variation(first: np.ndarray, second: np.ndarray) -> Any:
    return abs(first - second).sum(axis=-1) / 2


def _distances(
    quantum: np.ndarray, sampled: np.ndarray, exact: np.ndarray, steps: np.ndarray, mc_step: float
) -> dict[str, Any]:
    """The distances, beside those of ideal runs. ``steps`` is what one shot adds to each chance."""
    rng = np.random.default_rng(0)

    def ideal_runs(step: np.ndarray | float) -> np.ndarray:
        draws = step * rng.poisson(exact / step, (_NOISE_DRAWS, len(exact)))
        return draws / draws.sum(axis=1, keepdims=True).clip(1e-300)

    found = {}
    for side, other, its_runs in (
        ("monte_carlo", sampled, ideal_runs(mc_step)),
        ("exact", exact, exact),
    ):
        noise = total_variation(ideal_runs(steps), its_runs)
        found[side] = {
            "distance": float(total_variation(quantum, other)),
            "shot_noise": float(noise.mean()),
            "shot_noise_spread": float(noise.std()),
        }
    return found


def verdict_of(
    observables: dict[str, Any], distances: dict[str, Any], enough: bool
) -> dict[str, Any]:
    checks = [
        (abs(sigmas), name, side)
        for name, entry in observables.items()
        for side, sigmas in entry["standard_errors"].items()
        if sigmas is not None
    ]
    # A distance has a longer upper tail than a normal variable, which the factor allows for.
    checks += [
        (
            (d["distance"] - d["shot_noise"]) / (1.3 * d["shot_noise_spread"] + 1e-9),
            f"the distribution over {over}",
            side,
        )
        for over, sides in distances.items()
        for side, d in sides.items()
    ]
    limit, (worst, name, side) = -float(ndtri(FALSE_ALARM / 2 / len(checks))), max(checks)
    if not enough:
        outcome = "inconclusive"
        text = (
            "There are too few effective samples to tell, or a chain has not converged; take more."
        )
    elif worst > limit:
        outcome = "disagree"
        text = (
            f"They disagree: {name} is {worst:.1f} standard errors from {_SIDES[side]}, "
            f"and the limit is {limit:.1f}."
        )
    else:
        outcome = "agree"
        text = (
            f"They agree: the largest difference is {worst:.1f} standard errors, "
            f"and the limit is {limit:.1f}."
        )
    return {"outcome": outcome, "text": text, "largest_standard_errors": worst, "limit": limit}
