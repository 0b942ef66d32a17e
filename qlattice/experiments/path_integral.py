"""Sample the path-integral state, and compare it with Monte Carlo and the exact solution."""

from __future__ import annotations

import math
from typing import Any

from qlattice.backends.base import Circuits, measured
from qlattice.backends.store import BatchStore
from qlattice.classical.exact import exact_solution
from qlattice.compiler.path_integral import path_integral_circuit
from qlattice.display import Progress
from qlattice.experiments.kind import Kind
from qlattice.experiments.reading import Reading
from qlattice.experiments.spec import Experiment
from qlattice.model.path_integral import PathIntegralState

_LABEL = "path-integral"


class PathIntegralKind(Kind):
    measure = "rooted"
    state_vector_qubits = 0

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self.state = PathIntegralState(self.lattice, self.settings.kappa)
        self.require_cdt()

    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        circuit = path_integral_circuit(self.lattice, self.settings.kappa)
        return {_LABEL: measured(circuit, self.lattice.num_qubits)}, self.experiment.run.shots or 1

    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        (store,), lattice = stores, self.lattice
        reading = Reading(
            self, store, _LABEL, self.batch(stores, 0)[0][_LABEL] if store.plan["noisy"] else None
        )
        whole = exact_solution(lattice.slices, self.settings.kappa)
        return {
            "ensemble": reading.to_dict(),
            **self.compare(reading.ensemble, reading.estimates, reading.inflation, progress),
            "entanglement_entropy": self.state.entanglement_entropies(),
            "capacity": {
                "too_wide_share": max(
                    0.0, -math.expm1(self.state.log_held_weight() - whole.log_partition_function)
                ),
                "outside_window_share": max(
                    0.0, 1 - whole.volume_distribution(lattice.complete_window).sum()
                ),
                "unbounded_mean_forks": whole.mean_forks,
            },
        }
