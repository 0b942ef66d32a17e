"""Sample the path integral on the triangle ring, and compare it with CDT at the same volume."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from qlattice.analysis.result import Result
from qlattice.backends.store import BatchStore
from qlattice.compiler.states.ring_states import (
    DICKE_GATES,
    check_dicke,
    dicke_circuit,
    open_chain_circuit,
)
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_ring import RingKeys, RingKind
from qlattice.experiments.sizes import Miniature, Size
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.ring_encoding import OPEN_CHAIN, RingEncoding
from qlattice.report.page import Picture
from qlattice.report.ring import slices_picture, typical_picture
from qlattice.report.run import shared_plots
from qlattice.simulation.samples import measured


class RingPathIntegralKeys(RingKeys):
    preparation: Literal["exact", "selected"] | None = None

    @model_validator(mode="after")
    def _exact_is_for_no_rigidity(self) -> Self:
        if self.preparation == "exact" and self.rigidity:
            raise InputError('preparation = "exact" is for rigidity 0; use "selected"')
        return self


class RingPathIntegral(RingKind[RingPathIntegralKeys]):
    keys_type = RingPathIntegralKeys

    @property
    def _is_exact(self) -> bool:
        return not self.keys.rigidity and self.keys.preparation != "selected"

    @property
    def state_vector_qubits(self) -> int:
        return 0

    def choose_encoding(self) -> Encoding:
        return RingEncoding(self.ring, self.keys.rigidity)

    def set_up(self) -> None:
        if self._is_exact:
            check_dicke(self.ring)
            self.shallower = 'use preparation = "selected", or '
            return
        self.rules = replace(self.rules, may_be_invalid=True)
        if self.keys.rigidity:
            self.rules = replace(self.rules, measure=OPEN_CHAIN)

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        if self._is_exact:
            circuit = dicke_circuit(self.ring)
        else:
            circuit = open_chain_circuit(self.ring, self.keys.rigidity)
        circuits = {"path-integral": measured(circuit, self.ring.num_qubits)}
        return Batch(circuits, self.run.shots or 1)

    def size(self) -> Size:
        forks = self.ring.forks
        return Size(plain_gates=DICKE_GATES * forks**2 if self._is_exact else 2 * forks)

    def miniature(self, share: float) -> Miniature:
        if not self._is_exact:
            return Miniature()
        forks = max(1, int(self.ring.forks * share**0.5))
        factor = self.ring.forks / forks
        return Miniature({"forks": forks}, gates=factor**2, depth=factor, qubits=factor)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        (shots,) = self.read(stores).values()
        if shots.is_empty:
            raise InputError(f"no shot has {self.ring.forks} ones; take more shots")
        result.ensemble = shots.reading()
        sides = self.classical_sides(self.keys.rigidity, progress)
        estimates = shots.best_estimates()
        result.add_findings(
            sides.of_path_integral(shots.ensemble, estimates, shots.inflation, result.is_noisy)
        )
        if not all(entry.monte_carlo_converged for entry in result.comparison.values()):
            self.warnings.append(
                "Monte Carlo draws without rigidity and weights to it, which leaves too few "
                "samples here. The verdict rests on the exact values."
            )

    def facts(self, result: Result) -> list[str]:
        if self._is_exact:
            return [
                "The circuit makes the equal superposition of all words (a Dicke state). Its shots "
                "are CDT at this volume, with no weights."
            ]
        return [
            f"The circuit is an open chain, and its shots with {self.ring.forks} ones are kept. "
            "The others are no errors. Sampling in this way is classically trivial: it shows the "
            "encoding, and no advantage of a quantum computer."
        ]

    def pictures(self, result: Result) -> list[Picture]:
        return [*typical_picture(result), *slices_picture(result), *shared_plots(result)]
