"""Monte Carlo alone, beside the exact solution, for sweeps to sizes that no lattice holds."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Literal

from qlattice.analysis.ensemble import OBSERVABLES
from qlattice.analysis.result import Chain, ChainValue, Result
from qlattice.backends.store import BatchStore
from qlattice.classical.exact import exact_solution
from qlattice.classical.monte_carlo import monte_carlo
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Count,
    KindKeys,
    Samples,
)
from qlattice.experiments.kinds.base import Batch, Kind


class MonteCarloKeys(KindKeys):
    samples: Samples = 100_000
    sampler: Literal["pachner", "direct"] = "pachner"
    max_forks: Count | None = None
    forks: Count | None = None
    min_slice_length: Count = 1


class MonteCarlo(Kind[MonteCarloKeys, Result]):
    keys_type, result_type = MonteCarloKeys, Result
    takes_shots = False
    state_vector_qubits = 0

    def set_up(self) -> None:
        self.ensemble_options: dict[str, Any] = {
            "slices": self.lattice.slices,
            "topology": self.lattice.topology,
        }
        self.ensemble_options |= self.keys.model_dump(
            include={"kappa", "max_forks", "forks", "min_slice_length"}
        )
        self.exact = exact_solution(**self.ensemble_options)

    def batch_names(self) -> list[str]:
        return []

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        raise InputError("a monte-carlo experiment has no circuits; use `qlattice run`")

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        keys = self.keys
        chain = monte_carlo(
            **self.ensemble_options,
            samples=keys.samples,
            sampler=keys.sampler,
            seed=self.seed_for("monte carlo"),
            observables=["curvature"],
            progress=progress,
        )
        estimates, exact = {name: chain.estimate(name, warn=False) for name in OBSERVABLES}, {}
        if not all(e.converged for e in estimates.values()):
            self.warnings.append(
                "The chain has not converged; raise samples, or use the direct sampler."
            )
        for name in OBSERVABLES:
            with suppress(InputError):  # Too large to solve.
                exact[name] = getattr(self.exact, "mean_forks" if name == "forks" else name)
        result.chain = Chain(
            measure="CDT",
            max_forks=keys.max_forks,
            samples=chain.samples,
            estimates={name: ChainValue.of(e) for name, e in estimates.items()},
            exact=exact,
        )
