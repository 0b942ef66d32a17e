"""What the kinds on the fork lattice share."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from qlattice.analysis.comparison import classical_sides, compare_estimates
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.result import Result
from qlattice.backends.store import BatchStore
from qlattice.classical.measure import MAX_KAPPA, Measure
from qlattice.classical.monte_carlo import monte_carlo_seconds
from qlattice.classical.statistics import Estimate
from qlattice.display import Progress
from qlattice.experiments.keys import KindKeys, MoveKeys, RunTable
from qlattice.experiments.kinds.base import Found, Kind
from qlattice.geometry.couplings import check_kappa, kappa_text
from qlattice.geometry.encoding import AS_MEASURED
from qlattice.geometry.lattice import ForkLattice
from qlattice.resources import Usage

LatticeKeys = TypeVar("LatticeKeys", bound=KindKeys)


class LatticeKind(Kind[LatticeKeys, Found]):
    """A kind whose file has a [lattice] and a κ."""

    def __init__(self, lattice: ForkLattice, keys: LatticeKeys, run: RunTable) -> None:
        self.lattice = lattice
        check_kappa(keys.kappa, lattice.slices, MAX_KAPPA)
        super().__init__(lattice, keys, run)

    def headline(self) -> str:
        return f"{super().headline()}, κ = {kappa_text(self.keys.kappa)}"

    def conditions(self) -> list[str]:
        keys = self.keys
        if not isinstance(keys, MoveKeys):
            return []
        hop, split = (", ".join(f"{x:g}" for x in own) for own in (keys.hop, keys.split))
        whose = "those of the paper" if not any([keys.hop[2], *keys.split[1:]]) else "extended"
        further = ", and there are further terms" if getattr(keys, "terms", None) else ""
        return [f"The moves are {whose}, with hop = ({hop}) and split = ({split}){further}."]

    def monte_carlo_usage(self) -> Usage:
        if self.rules.measure == AS_MEASURED and self.takes_shots:
            return Usage()
        window = self.lattice.complete_window
        measure = Measure(self.lattice.slices, self.keys.kappa, max_forks=window)
        return Usage(monte_carlo_seconds(measure, getattr(self.keys, "monte_carlo_samples", 0)))

    def smaller(self, factor: float) -> str:
        lattice = self.lattice
        columns = max(2, int(lattice.columns / factor))
        slices = max(1, min(lattice.slices, int(lattice.num_qubits / factor / columns)))
        return f"{slices}×{columns} sites"

    def use_cdt_measure(self, measure: str) -> None:
        """Weight the shots to CDT, or refuse if the ensemble has no CDT counterpart."""
        self.rules = replace(self.rules, measure=measure)
        self.encoding.volume_cap(measure, None)

    def read_and_compare(
        self, result: Result, stores: list[BatchStore], samples: int, progress: Progress
    ) -> None:
        """Read a kind's only circuit, and compare its shots with CDT if they are weighted to it."""
        (shots,) = self.read(stores).values()
        result.ensemble = shots.reading()
        if self.rules.measure != AS_MEASURED:
            self.compare_with_cdt(
                result, shots.ensemble, shots.best_estimates(), shots.inflation, samples, progress
            )

    def compare_with_cdt(
        self,
        result: Result,
        ensemble: Ensemble,
        estimates: dict[str, Estimate],
        inflation: float,
        samples: int,
        progress: Progress,
    ) -> None:
        """Add a comparison with Monte Carlo and the exact solution to the result."""
        sides = classical_sides(
            ensemble, self.keys.kappa, samples, self.seed_for("monte carlo"), progress, estimates
        )
        result.add_findings(compare_estimates(ensemble, estimates, *sides, inflation))
