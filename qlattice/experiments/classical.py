"""Monte Carlo alone, beside the exact solution. It lets a sweep reach sizes that no
lattice holds."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qlattice.analysis.ensemble import OBSERVABLES
from qlattice.backends.base import Circuits
from qlattice.backends.store import BatchStore
from qlattice.classical.exact import exact_solution
from qlattice.classical.monte_carlo import monte_carlo
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.kind import Kind
from qlattice.experiments.spec import Experiment


class MonteCarloKind(Kind):
    takes_shots = False
    state_vector_qubits = 0

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self.ensemble_options: dict[str, Any] = {
            "slices": self.lattice.slices,
            "topology": self.lattice.topology,
        }
        self.ensemble_options |= self.settings.model_dump(
            include={"kappa", "max_forks", "forks", "min_slice_length"}
        )
        self.exact = exact_solution(**self.ensemble_options)

    def batch_names(self) -> list[str]:
        return []

    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        raise InputError("a monte-carlo experiment has no circuits; use `qlattice run`")

    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        s = self.settings
        options = {"samples": s.samples, "sampler": s.sampler, "seed": self.seed_for("monte carlo")}
        chain = monte_carlo(
            **self.ensemble_options, **options, observables=["curvature"], progress=progress
        )
        estimates, exact = {name: chain.estimate(name, warn=False) for name in OBSERVABLES}, {}
        if not all(e.converged for e in estimates.values()):
            self.warnings.append(
                "The chain has not converged; raise samples, or use the direct sampler."
            )
        for name in OBSERVABLES:
            with suppress(InputError):  # Too large to solve.
                exact[name] = getattr(self.exact, "mean_forks" if name == "forks" else name)
        estimates_by_name = {name: e.to_dict() for name, e in estimates.items()}
        return {
            "chain": {
                "measure": "CDT",
                "max_forks": s.max_forks,
                "samples": chain.samples,
                "estimates": estimates_by_name,
                "exact": exact,
            }
        }
