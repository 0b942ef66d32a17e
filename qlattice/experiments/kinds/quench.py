"""Real-time evolution of a superposition of spacetimes under the action Hamiltonian."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator
from qiskit import QuantumCircuit

from qlattice.analysis.columns import column_profiles
from qlattice.analysis.ensemble import OBSERVABLES
from qlattice.analysis.error_checks import quench_checks, trotter_errors
from qlattice.analysis.exact_evolution import compare_with_exact, exact_ensembles, exact_usage
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Result, Snapshot, stage_of
from qlattice.analysis.rules import ShotRules
from qlattice.backends.store import BatchStore, revision_of
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.compiler.formulas.product_formula import check_formula, trotter_layers
from qlattice.compiler.formulas.steps import trotter_steps
from qlattice.display import Progress, Table
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Duration,
    EvolutionKeys,
    Kappa,
)
from qlattice.experiments.kinds.base import Batch, Kind
from qlattice.experiments.own_terms import Knots, OwnTerms, hamiltonian_of, ramp_of
from qlattice.experiments.start_states import start_state
from qlattice.model.evolution import check_reach
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.report.snapshots import light_cone_pictures, quench_tables
from qlattice.report.spacetimes import animate_quench
from qlattice.resources import Usage
from qlattice.simulation.samples import measured
from qlattice.tuning.accuracy import (
    DEFAULT_ACCURACY,
    MAX_MEASURED_QUBITS,
    Formula,
    TrotterError,
    window_of,
)

# With more, checking the steps would take about as long as the run.
_MOST_CHECKED_STEPS = 200


class QuenchKeys(EvolutionKeys):
    time: Duration = 1.0
    accuracy: float | None = Field(None, ge=1e-7, lt=1)
    snapshots: int = Field(4, ge=1, le=100)
    start: str | list[Any] | None = None
    start_kappa: Kappa | None = None
    placement: Literal["packed", "symmetric"] | None = None
    terms: OwnTerms | None = None
    ramp: Knots | None = None
    check_trotter: bool | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _text_or_list(cls, start: Any) -> Any:
        if not isinstance(start, str | list | None):
            raise InputError(
                'start is no state; give labels as [1, 2, 3], or a bitstring in "quotes"'
            )
        return start


class Quench(Kind[QuenchKeys, Result]):
    keys_type, result_type = QuenchKeys, Result

    def set_up(self) -> None:
        keys, lattice = self.keys, self.lattice
        h = hamiltonian_of(lattice, keys, keys.terms)
        self.ramp = ramp_of(h, keys.ramp or [])
        self.hamiltonian = self.ramp if keys.ramp else h
        if keys.ramp and keys.tolerance:
            raise InputError(
                "tolerance is for couplings that do not change; give accuracy or steps"
            )
        sweeps = (keys.steps or 1) * (keys.snapshots + 1) // 2 * (3 if keys.check_trotter else 1)
        check_formula(lattice, sweeps, keys.order, len(h.terms.paulis))
        self.steps, strongest = keys.steps or 0, self.ramp.strongest
        is_small = lattice.num_qubits <= MAX_MEASURED_QUBITS
        check_reach(
            strongest if is_small else strongest.strongest_part(window_of(lattice)), keys.time
        )
        self.start = start = start_state(lattice, keys.start, keys.start_kappa, keys.placement)
        lengths = (
            {t.slice_lengths for t in start.geometries} if strongest.terms.keeps_lengths else None
        )
        self.rules = ShotRules(
            lattice,
            observables=(*OBSERVABLES, "entropy"),
            slice_lengths=lengths or None,
            start=frozenset(start.geometries),
            may_empty=bool(h.empty_slice_warning),
        )
        self.warnings += filter(None, [h.empty_slice_warning, start.frozen_warning(strongest)])

    def choices(self) -> dict[str, Any]:
        keys = self.keys
        if keys.tolerance:
            return {"steps": trotter_steps(self.hamiltonian, keys.time, keys.tolerance, keys.order)}
        if not keys.steps:
            return {
                "steps": self._trotter_error().fewest_steps(
                    keys.accuracy or DEFAULT_ACCURACY, self.progress
                )
            }
        if (
            keys.steps <= _MOST_CHECKED_STEPS
            and (error := (errors := self._trotter_error()).at(keys.steps)) > DEFAULT_ACCURACY
        ):
            self.warnings.append(
                f"The steps are coarse: {keys.steps} of them give {errors.in_words(error)}; "
                "raise steps, or give accuracy instead."
            )
        return {}

    def _trotter_error(self) -> TrotterError:
        keys, is_small = self.keys, self.lattice.num_qubits <= MAX_MEASURED_QUBITS
        starts = [self.start.amplitudes()] if is_small else self.start.on_windows()
        return TrotterError(self.ramp, starts, Formula(keys.time, keys.order, keys.snapshots))

    @property
    def state_vector_qubits(self) -> int:
        return self.lattice.num_qubits + self.start.ancillas

    def _circuit(self, snapshot: int, steps: int, revision: int) -> QuantumCircuit:
        keys, until = self.keys, Fraction(snapshot, self.keys.snapshots)
        circuit = self.start.circuit.copy()
        if snapshot:
            if revision == 1:  # Each snapshot had equal steps of its own.
                layers = trotter_layers(
                    self.hamiltonian, keys.time * float(until), math.ceil(steps * until), keys.order
                )
            else:
                layers = trotter_layers(self.hamiltonian, keys.time, steps, keys.order, until)
            circuit.compose(
                layers_circuit(self.lattice, layers),
                range(self.lattice.num_qubits),
                inplace=True,
                copy=False,
            )
        return measured(use_known_bits(circuit), self.lattice.num_qubits)

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        steps, revision = self.keys.steps or 1, revision_of(stores)
        snapshots = range(self.keys.snapshots + 1)
        circuits = {f"time-{i}": self._circuit(i, steps, revision) for i in snapshots}
        if self.keys.check_trotter:
            halved = {
                f"time-{i}-halved": self._circuit(i, 2 * steps, revision) for i in snapshots[1:]
            }
            circuits = halved | circuits
        return Batch(circuits, self.run.shots or 1)

    def analysis_usage(self) -> Usage:
        keys, bits = self.keys, (self.run.shots or 1) * self.lattice.num_qubits
        reading = Usage(
            (keys.snapshots + 1) * (0.3 + min(bits, 2 ** min(self.lattice.num_qubits, 40)) * 3e-7)
        )
        return reading + exact_usage(self.ramp, keys.time, keys.snapshots)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        keys, readings, snapshots = self.keys, self.read(stores), []
        exact = exact_ensembles(
            self.ramp,
            self.rules,
            self.start.amplitudes,
            keys.time,
            keys.snapshots,
            progress,
        )
        for i in range(keys.snapshots + 1):
            snapshot = self._snapshot(i, shots := readings[f"time-{i}"])
            if exact:
                snapshot.observables["exact"] = stage_of(
                    self.rules.estimates(ensemble := next(exact), True)
                )
                if not shots.is_empty:
                    compare_with_exact(snapshot, shots, ensemble)
            halved = readings.get(f"time-{i}-halved")
            if i and (
                errors := trotter_errors(
                    snapshot.observables, halved.stage_values() if halved else None, keys.order
                )
            ):
                snapshot.trotter_errors = errors
            snapshots.append(snapshot)
            progress("Analysis", len(snapshots), keys.snapshots + 1)
        result.snapshots = snapshots
        result.error_checks = quench_checks(result, bool(keys.check_trotter))

    def _snapshot(self, i: int, shots: Shots) -> Snapshot:
        keys = self.keys
        time, steps = (
            keys.time * i / keys.snapshots,
            math.ceil((keys.steps or 1) * Fraction(i, keys.snapshots)),
        )
        snapshot = Snapshot(label=f"time-{i}", time=time, steps=steps, **dict(shots.reading()))
        if shots.is_empty:
            self.warnings.append(f"At time {time:g} no shot was a valid spacetime.")
            return snapshot
        snapshot.volume_distribution = shots.ensemble.volume_distribution().tolist()
        snapshot.fork_density, snapshot.curvature_by_column = (
            x.tolist() for x in column_profiles(self.lattice, shots.counts)
        )
        if i and (caveat := shots.kept.estimate("forks").caveat):
            self.warnings.append(
                f"The error of the volume is not known at time {time:g}: {caveat}; take more shots."
            )
        if np.sum(shots.kept.counts == 1) > 0.02 * shots.kept.shots:
            self.warnings.append(
                "Many geometries were seen just once, so the measured entropy is too low; "
                "take more shots."
            )
        return snapshot

    def facts(self, result: Result) -> list[str]:
        return self.start.facts()

    def tables(self, result: Result, full: bool) -> list[Table]:
        return quench_tables(result, full)

    def pictures(self, result: Result) -> list[Picture]:
        curves = [
            ("volume", "forks", "Volume against time."),
            ("curvature", "curvature", "Curvature against time."),
            ("entropy", "entropy", "Entropy over geometries."),
        ]
        return [
            Picture(
                "animation",
                "The likeliest spacetimes as time passes.",
                animate_quench(result),
                wide=True,
            ),
            *light_cone_pictures(result),
            *gallery_picture(result, " at the last time"),
            *(
                plotted(name, caption, partial(plots.plot_evolution, result, observable))
                for name, observable, caption in curves
            ),
            *shared_plots(result),
        ]
