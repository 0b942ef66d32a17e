"""Sample the path-integral state, and compare it with Monte Carlo and the exact solution."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from qiskit import QuantumCircuit

from qlattice.analysis.result import Result
from qlattice.backends.store import BatchStore
from qlattice.classical.exact import ExactSolution, exact_solution
from qlattice.compiler.states.path_integral import gates_per_site, path_integral_circuit
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Beta,
    KindKeys,
    Samples,
)
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.sizes import Miniature, Size, fewer_columns
from qlattice.geometry.fork_encoding import ROOTED
from qlattice.model.path_integral import PathIntegralState
from qlattice.records import Record
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.simulation.samples import measured

_LABEL = "path-integral"
_LEAST_COLUMNS = 4


class PathIntegralKeys(KindKeys):
    beta: Beta | None = None
    monte_carlo_samples: Samples = 200_000


class Capacity(Record):
    """What the lattice cannot hold of the whole CDT ensemble."""

    too_wide_share: float
    outside_window_share: float
    unbounded_mean_forks: float


class PathIntegralResult(Result):
    capacity: Capacity | None = None


class PathIntegral(LatticeKind[PathIntegralKeys, PathIntegralResult]):
    keys_type = PathIntegralKeys
    result_type = PathIntegralResult
    state_vector_qubits = 0

    def set_up(self) -> None:
        self.state = PathIntegralState(self.lattice, self.keys.kappa)
        self.use_cdt_measure(ROOTED)

    def _circuit(self) -> QuantumCircuit:
        return measured(
            path_integral_circuit(self.lattice, self.keys.kappa), self.lattice.num_qubits
        )

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        return Batch({_LABEL: self._circuit()}, self.run.shots or 1)

    def size(self) -> Size:
        return Size(plain_gates=self.lattice.num_qubits * gates_per_site(self.lattice))

    def miniature(self, share: float) -> Miniature:
        """Its gates follow one another."""
        narrower = fewer_columns(self.lattice.columns, share, _LEAST_COLUMNS)
        return replace(narrower, depth=narrower.gates)

    def analyse(
        self, result: PathIntegralResult, stores: list[BatchStore], progress: Progress
    ) -> None:
        self.read_and_compare(result, stores, self.keys.monte_carlo_samples, progress)
        result.entanglement_entropy = self.state.entanglement_entropies().tolist()
        if self.keys.beta:  # The whole ensemble has no exact solution then.
            return
        try:
            whole = exact_solution(self.lattice.slices, self.keys.kappa)
        except InputError:
            self.warnings.append(
                "Without the cap on the volume, CDT diverges at this κ: every number here depends "
                "on the cap."
            )
            return
        with suppress(InputError):  # Too large to solve.
            result.capacity = self._capacity(whole)

    def _capacity(self, whole: ExactSolution) -> Capacity:
        log_held = self.state.log_held_weight() - whole.log_partition_function
        in_window = whole.volume_distribution(self.lattice.complete_window).sum()
        return Capacity(
            too_wide_share=max(0.0, -math.expm1(log_held)),
            outside_window_share=max(0.0, 1 - in_window),
            unbounded_mean_forks=whole.mean_forks,
        )

    def facts(self, result: PathIntegralResult) -> list[str]:
        capacity = result.capacity
        if not capacity:
            return []
        return [
            f"Of the whole CDT ensemble (⟨F⟩ = {capacity.unbounded_mean_forks:.3f}), "
            f"the lattice is too narrow to hold {capacity.too_wide_share:.2%}, "
            f"and {capacity.outside_window_share:.2%} lies outside the window."
        ]

    def pictures(self, result: PathIntegralResult) -> list[Picture]:
        caption = "Entanglement across cuts in space (exact)."
        return [
            *super().pictures(result),
            plotted("entanglement", caption, partial(plots.plot_entanglement, result)),
        ]
