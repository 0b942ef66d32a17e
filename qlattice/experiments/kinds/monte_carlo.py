"""Monte Carlo alone, beside the exact solution, for sweeps to sizes that no lattice holds."""

from __future__ import annotations

from dataclasses import asdict
from typing import Literal

from qlattice.analysis.exact_side import ExactSide
from qlattice.analysis.result import Chain, ChainValue, Result
from qlattice.backends.store import BatchStore
from qlattice.classical.estimators import LONGEST_LOOP
from qlattice.classical.measure import Measure
from qlattice.classical.monte_carlo import monte_carlo, monte_carlo_seconds
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Beta,
    Count,
    KindKeys,
    Samples,
)
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.geometry.couplings import kappa_text
from qlattice.resources import Usage


class MonteCarloKeys(KindKeys):
    beta: Beta | None = None
    samples: Samples = 100_000
    sampler: Literal["pachner", "direct"] = "pachner"
    max_forks: Count | None = None
    forks: Count | None = None
    min_slice_length: Count = 1


class MonteCarlo(LatticeKind[MonteCarloKeys, Result]):
    keys_type = MonteCarloKeys
    result_type = Result
    takes_shots = False
    state_vector_qubits = 0

    def set_up(self) -> None:
        ensemble = self.keys.model_dump(include={"kappa", "max_forks", "forks", "min_slice_length"})
        lattice = self.lattice
        self.measure = Measure(
            lattice.slices, topology=lattice.topology, beta=self.rules.beta, **ensemble
        )

    def headline(self) -> str:
        shape = f"{self.lattice.slices}-slice {self.lattice.topology}"
        return f"{self.keys.kind} on a {shape}, κ = {kappa_text(self.keys.kappa)}"

    def monte_carlo_usage(self) -> Usage:
        return Usage(monte_carlo_seconds(self.measure, self.keys.samples, self.keys.sampler))

    def batch_names(self) -> list[str]:
        return []

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        raise InputError("a monte-carlo experiment has no circuits; use `qlattice run`")

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        keys = self.keys
        chain = monte_carlo(
            **asdict(self.measure),
            samples=keys.samples,
            sampler=keys.sampler,
            seed=self.seed_for("monte carlo"),
            observables=self.rules.observables,
            progress=progress,
        )
        estimates = {name: chain.estimate(name, warn=False) for name in self.rules.observables}
        if not all(estimates[name].converged for name in self.encoding.main_observables):
            self.warnings.append(
                "The chain has not converged; raise samples, or use the direct sampler."
            )
        side = ExactSide(self.measure)
        exact = {name: side.value(name, LONGEST_LOOP) for name in estimates}
        result.chain = Chain(
            measure=f"CDT, with β = {keys.beta:g}" if keys.beta else "CDT",
            max_forks=keys.max_forks,
            samples=chain.samples,
            estimates={name: ChainValue.of(e) for name, e in estimates.items()},
            exact={name: value for name, value in exact.items() if value is not None},
        )
