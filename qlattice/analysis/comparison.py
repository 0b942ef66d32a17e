"""Quantum samples against Monte Carlo and the exact solution, with a verdict."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.analysis.exact_side import ExactSide
from qlattice.analysis.result import components
from qlattice.arguments import names_bad_arguments
from qlattice.classical.measure import Measure
from qlattice.classical.monte_carlo import UserObservables, monte_carlo
from qlattice.classical.observables import LONGEST_LOOP, check_observable
from qlattice.classical.result import MonteCarloResult
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES, Estimate
from qlattice.display import Progress, Table, no_progress, with_error
from qlattice.errors import InputError
from qlattice.geometry.couplings import Kappa

# The chance that a correct run is called a disagreement, shared among all the checks.
FALSE_ALARM = 1e-3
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
            if name in OBSERVABLES
            or any(entry[x]["mean"] for x in ("quantum", "monte_carlo"))
            or not name[-1].isdigit()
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
        allows = any(entry.get("circuit_error") for entry in self.observables.values())
        tables = [
            Table(
                "Observables" + ", with σ beyond the circuit's own error" * allows,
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
    kappa: Kappa,
    *,
    samples: int = 200_000,
    seed: int = 1,
    observables: Iterable[str] = (),
    user_observables: UserObservables | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare independent shots with CDT at this κ, with one cap on the volume for all sides.

    Args:
        observables: Built-in ones, beside the volume, its profile and the curvature.
        user_observables: Functions of a ``Triangulation``, by name. Every side gets the same ones.
    """
    if ensemble.noise != 1:
        raise InputError("the ensemble has no shots to judge by; give from_counts their number")
    names = [observables] if isinstance(observables, str) else observables
    names = [*OBSERVABLES, *(check_observable(name, ensemble.lattice.slices) for name in names)]
    own = {name: cache(function) for name, function in (user_observables or {}).items()}
    chain, exact = classical_sides(ensemble, kappa, samples, seed, progress, names, own)
    estimates = {name: ensemble.estimate(own.get(name, name)) for name in [*names, *own]}
    return compare_estimates(ensemble, estimates, chain, exact, functions=own)


def classical_sides(
    ensemble: Ensemble,
    kappa: Kappa,
    samples: int,
    seed: int,
    progress: Progress,
    names: Iterable[str] = OBSERVABLES,
    functions: UserObservables | None = None,
) -> tuple[MonteCarloResult, ExactSide]:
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
    exact = ExactSide(Measure(lattice.slices, kappa, lattice.topology, cap, beta=ensemble.beta))
    chain = monte_carlo(
        **asdict(exact.measure),
        samples=samples,
        seed=seed,
        observables=["curvature", *["geometry"] * exact.is_enumerable, *names],
        user_observables=functions,
        progress=progress,
    )
    return chain, exact


def _compared(
    name: str, quantum: Estimate, classical: Estimate, exact: Any, effective: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    # An event too rare to have shown up leaves no spread, but is still uncertain.
    least = 3 / max(effective, 1)
    if (
        name not in OBSERVABLES
    ):  # A table has many rare entries, and Monte Carlo knows their spread.
        least = np.maximum(
            least, classical.error * np.sqrt(classical.effective_samples / max(effective, 1))
        )
    fields = (quantum.mean, quantum.error, classical.mean, classical.error, exact, least)
    for label, (mean, error, mc_mean, mc_error, value, floor) in components(name, *fields):
        noise = max(error, floor)
        entry = {
            "quantum": {"mean": float(mean), "error": float(error)},
            "monte_carlo": {"mean": float(mc_mean), "error": float(mc_error)},
            "exact": None if value is None else float(value),
            "standard_errors": {
                "monte_carlo": float((mean - mc_mean) / math.hypot(noise, mc_error)),
                "exact": None if value is None else float((mean - value) / noise),
            },
        }
        yield label, entry


def compare_estimates(
    ensemble: Ensemble,
    estimates: dict[str, Estimate],
    chain: MonteCarloResult,
    exact: ExactSide,
    inflation: float = 1.0,
    functions: UserObservables | None = None,
) -> Comparison:
    """``inflation`` is the factor by which correlation or mitigation raises the shots' variance."""
    longest, effective = (
        min(ensemble.lattice.columns, LONGEST_LOOP),
        ensemble.effective_shots / inflation,
    )
    classical = {name: chain.estimate(name, warn=False, longest=longest) for name in estimates}
    observables: dict[str, dict[str, Any]] = {}
    for name, estimate in estimates.items():
        value = exact.value((functions or {}).get(name, name), longest)
        observables.update(_compared(name, estimate, classical[name], value, effective))
    volumes = exact.volumes(ensemble.max_forks or 0)
    forks, size = ensemble.decoded.forks, (ensemble.max_forks or 0) + 1
    measured = ensemble.volume_distribution()
    squares = (
        np.bincount(forks, abs(ensemble.weights) * ensemble.shot_weights, size)[:size]
        / ensemble.weights.sum() ** 2
    )
    steps = inflation * np.divide(
        squares, measured, out=np.full(size, 1 / ensemble.effective_shots), where=measured > 0
    )
    sampled = np.bincount(chain.series("forks").ravel(), minlength=size) / chain.samples
    mc_step = max(np.max(classical[x].autocorrelation_time) for x in OBSERVABLES) / chain.samples
    distances = {"volumes": _distances(measured, sampled, volumes, steps, mc_step)}
    if "geometry" in chain.records:
        expected = exact.geometries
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
    converged = all(side[x].converged for side in (estimates, classical) for x in OBSERVABLES)
    verdict = verdict_of(observables, distances, converged and effective >= MIN_EFFECTIVE_SAMPLES)
    return Comparison(
        observables,
        distances,
        {k: v.tolist() for k, v in by_volume.items() if v is not None},
        verdict,
    )


def _shot_weight(ensemble: Ensemble, t: Any) -> float:
    bending = ensemble.beta and ensemble.beta * t.curvature_squared
    weight = math.exp(np.clip(ensemble.least_bending - bending, -25, 25))
    if ensemble.measure == "lattice-gas":
        return weight / (t.automorphisms * ensemble.lattice.multiplicity(t))
    return weight / t.slice_lengths[0] if ensemble.measure == "rooted" else weight


def total_variation(first: np.ndarray, second: np.ndarray) -> Any:
    return abs(first - second).sum(axis=-1) / 2


def _distances(
    quantum: np.ndarray,
    sampled: np.ndarray,
    exact: np.ndarray | None,
    steps: np.ndarray,
    mc_step: float,
) -> dict[str, Any]:
    """The distances, beside those of ideal runs. ``steps`` is what one shot adds to each chance."""
    rng, truth = np.random.default_rng(0), sampled if exact is None else exact

    def ideal_runs(step: np.ndarray | float) -> np.ndarray:
        draws = step * rng.poisson(truth / step, (_NOISE_DRAWS, len(truth)))
        return draws / draws.sum(axis=1, keepdims=True).clip(1e-300)

    found = {}
    for side, other, its_runs in (
        ("monte_carlo", sampled, ideal_runs(mc_step)),
        ("exact", truth, truth),
    )[: 1 if exact is None else 2]:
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
