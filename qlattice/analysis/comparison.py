"""Quantum samples against Monte Carlo and the exact solution, with a verdict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any

import numpy as np

from qlattice.analysis.distances import distances_of, measured_distribution
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.exact_side import ExactSide
from qlattice.analysis.result import Compared, Distance, Findings
from qlattice.analysis.ring_comparison import RingComparison
from qlattice.analysis.verdict import SIDES, compared, verdict_of
from qlattice.analysis.weights import Weighting
from qlattice.arguments import names_bad_arguments
from qlattice.classical.estimators import LONGEST_LOOP
from qlattice.classical.fixed_volume import FixedVolume, check_rigidity
from qlattice.classical.measure import Measure
from qlattice.classical.monte_carlo import UserObservables, monte_carlo
from qlattice.classical.observables import find_observable, names_in_chains
from qlattice.classical.result import GEOMETRY, MonteCarloResult
from qlattice.classical.statistics import MIN_EFFECTIVE_SAMPLES, Estimate
from qlattice.display import NOT_KNOWN, Progress, Table, no_progress, with_error
from qlattice.errors import InputError, check_int
from qlattice.geometry.couplings import Kappa

# A geometry that no shot met may have a weight so far from the others that it would overflow.
_LARGEST_LOG_WEIGHT = 25


@dataclass(frozen=True)
class Comparison:
    """Shots beside Monte Carlo and the exact solution. The fields are as in result.json.

    Attributes:
        observables: For each component, the three values and the differences in standard errors.
        distances: Total variation distances over volumes and over geometries, from each side.
        volume_distribution: P(F) from each side, indexed by F.
        verdict: The ``outcome``, and a ``text`` that explains it; see docs/experiments.md.
        slices_distribution: On a ring, P(N) from each side, indexed by N.
    """

    observables: dict[str, dict[str, Any]]
    distances: dict[str, dict[str, Any]]
    volume_distribution: dict[str, list[float]]
    verdict: dict[str, Any]
    slices_distribution: dict[str, list[float]] = field(default_factory=dict)

    @property
    def agrees(self) -> bool:
        """Whether the outcome is "agree"."""
        return self.verdict["outcome"] == "agree"

    def to_dict(self) -> dict[str, Any]:
        """The comparison as it stands in result.json.

        Returns:
            The fields, with ``observables`` under the key "comparison".
        """
        found = {
            "comparison": self.observables,
            "distances": self.distances,
            "volume_distribution": self.volume_distribution,
            "verdict": self.verdict,
        }
        if self.slices_distribution:
            found["slices_distribution"] = self.slices_distribution
        return found

    @classmethod
    def from_dict(cls, result: dict[str, Any]) -> Comparison:
        """Undo ``to_dict``.

        Args:
            result: What ``to_dict`` gave, or a whole ``Run.result``.

        Returns:
            The comparison.
        """
        return cls(
            result["comparison"],
            result["distances"],
            result.get("volume_distribution", {}),
            result["verdict"],
            result.get("slices_distribution", {}),
        )

    def tables(self) -> list[Table]:
        """The observables and the distances, for display.

        Returns:
            Tables that print as text, and show as HTML in a notebook.
        """
        return findings_tables(Findings.model_validate(self.to_dict()))

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self.tables()), self.verdict["text"]])

    def _repr_html_(self) -> str:
        verdict = Table("Verdict", [self.verdict["outcome"]], [[self.verdict["text"]]])
        return "".join(table._repr_html_() for table in [*self.tables(), verdict])


def findings_tables(findings: Findings) -> list[Table]:
    """The observables and the distances, where there are any."""
    entries = findings.comparison
    header = ["observable", "valid shots", "Monte Carlo", "exact", "σ from MC", "σ from exact"]
    observables = [_row(name, entry) for name, entry in entries.items() if _is_met(name, entry)]
    distances = [
        [over, SIDES[side], f"{d.distance:.4f}", with_error(d.shot_noise, d.shot_noise_spread)]
        for over, by_side in findings.distances.items()
        for side, d in by_side.items()
    ]
    tables = [
        Table("Observables", header, observables),
        Table("Total variation distance", ["over", "from", "measured", "noise alone"], distances),
    ]
    return [table.without_empty_columns() for table in tables if table.rows]


def _is_met(name: str, entry: Compared) -> bool:
    """The empty entries of a histogram are left out."""
    return not name[-1].isdigit() or bool(entry.quantum.mean or entry.monte_carlo.mean)


def _row(name: str, entry: Compared) -> list[str]:
    sampled = with_error(entry.monte_carlo.mean, entry.monte_carlo.error)
    if not entry.monte_carlo_converged:
        sampled += " (not converged)"
    standard_errors = (entry.standard_errors[side] for side in SIDES)
    return [
        name,
        with_error(entry.quantum.mean, entry.quantum.error),
        sampled,
        NOT_KNOWN if entry.exact is None else f"{entry.exact:.4f}",
        *(NOT_KNOWN if value is None else f"{value:+.1f}" for value in standard_errors),
    ]


@names_bad_arguments
def compare(
    ensemble: Ensemble,
    kappa: Kappa | None = None,
    *,
    rigidity: float = 0.0,
    samples: int = 200_000,
    seed: int = 1,
    observables: Iterable[str] = (),
    user_observables: UserObservables | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Compare independent shots with CDT at this κ, with one cap on the volume for all sides.

    Args:
        ensemble: Shots in a CDT measure, or capped within the lattice's complete window.
        kappa: One number, or one for each slice. A ring has a fixed volume, and takes none.
        rigidity: For a ring: the action of one peak.
        samples: For Monte Carlo, in all chains together.
        seed: Of Monte Carlo.
        observables: Built-in ones, beside the volume, its profile and the curvature.
        user_observables: Functions of a ``Triangulation``, by name. Every side gets the same ones.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The values of each side, and a verdict.

    Raises:
        InputError: If the ensemble has no shots, is on a torus, or reaches past the window.
    """
    if ensemble.noise != 1:
        raise InputError("the ensemble has no shots to judge by; give from_counts their number")
    names = [observables] if isinstance(observables, str) else observables
    encoding = ensemble.decoded.encoding
    chosen = [find_observable(name, encoding.max_slices, names_in_chains()).name for name in names]
    names = [*encoding.main_observables, *chosen]
    if encoding.has_fixed_volume:
        if kappa is not None or user_observables or ensemble.beta:
            raise InputError("a ring takes no kappa, beta or user_observables; leave them out")
        cdt = FixedVolume(encoding.max_forks, check_rigidity(rigidity))
        sides = RingComparison(cdt, check_int("samples", samples, 1000), seed, progress)
        estimates = {name: ensemble.estimate(name) for name in names}
        return Comparison.from_dict(sides.of_path_integral(ensemble, estimates, 1, False).to_dict())
    if kappa is None or rigidity:
        raise InputError("a fork lattice is compared at a κ; give kappa, and no rigidity")
    own = {name: cache(function) for name, function in (user_observables or {}).items()}
    chain, exact = classical_sides(ensemble, kappa, samples, seed, progress, names, own)
    estimates = {name: ensemble.estimate(own.get(name, name)) for name in [*names, *own]}
    findings = compare_estimates(ensemble, estimates, chain, exact, functions=own)
    return Comparison.from_dict(findings.to_dict())


def classical_sides(
    ensemble: Ensemble,
    kappa: Kappa,
    samples: int,
    seed: int,
    progress: Progress,
    names: Iterable[str] = (),
    functions: UserObservables | None = None,
) -> tuple[MonteCarloResult, ExactSide]:
    """Monte Carlo and the exact solution, for the ensemble's slices and cap on the volume."""
    encoding = ensemble.decoded.encoding
    if encoding.slices is None:
        raise InputError(f"the slices of {encoding} vary in number, so no one κ gives its ensemble")
    cap = ensemble.max_forks
    if encoding.topology == "torus":
        raise InputError(
            "a torus lattice holds only some tori, and cannot be compared with CDT; "
            "use a cylinder or a strip"
        )
    if cap is None or cap > (encoding.complete_window or 0):
        raise InputError(
            "the ensemble reaches past the complete window; "
            f"set max_forks to at most {encoding.complete_window}"
        )
    exact = ExactSide(Measure(encoding.slices, kappa, encoding.topology, cap, beta=ensemble.beta))
    recorded = ["curvature", GEOMETRY] if exact.is_enumerable else ["curvature"]
    chain = monte_carlo(
        **asdict(exact.measure),
        samples=samples,
        seed=seed,
        observables=[*recorded, *names],
        user_observables=functions,
        progress=progress,
    )
    return chain, exact


def compare_estimates(
    ensemble: Ensemble,
    estimates: dict[str, Estimate],
    chain: MonteCarloResult,
    exact: ExactSide,
    inflation: float = 1.0,
    functions: UserObservables | None = None,
) -> Findings:
    """``inflation`` is the factor by which correlation or mitigation raises the shots' variance."""
    encoding = ensemble.decoded.encoding
    main = encoding.main_observables
    longest = min(encoding.longest_slice, LONGEST_LOOP)
    effective_shots = ensemble.effective_shots / inflation
    classical = {name: chain.estimate(name, warn=False, longest=longest) for name in estimates}
    entries: dict[str, Compared] = {}
    for name, estimate in estimates.items():
        value = exact.value((functions or {}).get(name, name), longest)
        entries.update(
            compared(name, estimate, classical[name], value, effective_shots, name in main)
        )

    slowest = max(np.max(classical[name].autocorrelation_time) for name in main)
    chain_step = slowest / chain.samples
    by_volume, volume_steps = _volume_distributions(ensemble, chain, exact, inflation)
    sides = (by_volume["quantum"], by_volume["monte_carlo"], by_volume.get("exact"))
    distances = {"volumes": distances_of(*sides, volume_steps, chain_step)}
    if GEOMETRY in chain.records:
        distances["geometries"] = _geometry_distances(ensemble, chain, exact, inflation, chain_step)

    converged = all(side[name].converged for side in (estimates, classical) for name in main)
    enough = converged and effective_shots >= MIN_EFFECTIVE_SAMPLES
    return Findings(
        comparison=entries,
        distances=distances,
        volume_distribution={side: chances.tolist() for side, chances in by_volume.items()},
        verdict=verdict_of(entries, distances, enough),
    )


def _volume_distributions(
    ensemble: Ensemble, chain: MonteCarloResult, exact: ExactSide, inflation: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """P(F) from each side, with the shots' error; and what one shot adds to each chance."""
    cap = ensemble.max_forks or 0
    size = cap + 1
    found, steps = measured_distribution(ensemble, ensemble.decoded.forks, size, inflation)
    volumes = chain.series("forks").ravel()
    found["monte_carlo"] = np.bincount(volumes, minlength=size) / chain.samples
    exact_chances = exact.volumes(cap)
    if exact_chances is not None:
        found["exact"] = exact_chances
    return found, steps


def _geometry_distances(
    ensemble: Ensemble,
    chain: MonteCarloResult,
    exact: ExactSide,
    inflation: float,
    chain_step: float,
) -> dict[str, Distance]:
    expected = exact.geometries
    quantum = Counter(ensemble.distribution())
    tally = chain.geometry_counts()
    weighting = Weighting(ensemble.measure, ensemble.max_forks, ensemble.beta)
    values = exact.values_on(ensemble.lattice)
    exponents = ensemble.least_bending - weighting.bending(values)
    weights = weighting.without_beta(values.decoded)
    weights *= np.exp(exponents.clip(-_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT))
    return distances_of(
        np.array([quantum[t] for t in expected]),
        np.array([tally[t] / chain.samples for t in expected]),
        np.array(list(expected.values())),
        inflation * weights / ensemble.weights.sum(),
        chain_step,
    )
