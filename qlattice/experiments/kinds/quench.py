"""Real-time evolution of a superposition of spacetimes under the action Hamiltonian."""

from __future__ import annotations

import math
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator
from qiskit import QuantumCircuit

from qlattice.analysis.columns import column_profiles
from qlattice.analysis.error_checks import quench_checks, trotter_errors
from qlattice.analysis.exact_evolution import compare_with_exact, exact_ensembles, exact_usage
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Result, Snapshot, stage_of
from qlattice.analysis.rules import ShotRules
from qlattice.backends.store import BatchStore, revision_of
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.compiler.formulas.product_formula import Layer, check_formula, trotter_layers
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
from qlattice.limits import QUICK_STATE_QUBITS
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
    TrotterError,
    can_measure,
)
from qlattice.tuning.probes import Amplitudes, Formula, patch_of
from qlattice.tuning.quench import MAX_TUNED_STEPS, SnapshotTuner, TunedQuench, tuning_lattice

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
    tune: bool | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _text_or_list(cls, start: Any) -> Any:
        if not isinstance(start, str | list | None):
            raise InputError(
                'start is no state; give labels as [1, 2, 3], or a bitstring in "quotes"'
            )
        return start

    @model_validator(mode="after")
    def _can_be_tuned(self) -> Self:
        if not self.tune:
            return self
        for key in ("tolerance", "terms", "ramp", "check_trotter"):
            if getattr(self, key):
                raise InputError(f"tune does not work with {key}; remove one of them")
        if self.order != 2 or (self.steps or 0) > MAX_TUNED_STEPS:
            raise InputError(
                f"tune needs order 2 and at most {MAX_TUNED_STEPS} steps; change or remove it"
            )
        return self


class Quench(Kind[QuenchKeys, Result]):
    keys_type = QuenchKeys
    result_type = Result

    def set_up(self) -> None:
        keys = self.keys
        lattice = self.lattice
        h = hamiltonian_of(lattice, keys, keys.terms)
        self.ramp = ramp_of(h, keys.ramp or [])
        self.hamiltonian = self.ramp if keys.ramp else h
        if keys.ramp and keys.tolerance:
            raise InputError(
                "tolerance is for couplings that do not change; give accuracy or steps"
            )
        all_steps = (keys.steps or 1) * (keys.snapshots + 1) // 2 * (3 if keys.check_trotter else 1)
        check_formula(lattice, all_steps, keys.order, len(h.terms.paulis))
        self.steps = keys.steps or 0
        strongest = self.ramp.strongest
        is_small = lattice.num_qubits <= QUICK_STATE_QUBITS
        check_reach(
            strongest if is_small else strongest.strongest_part(patch_of(lattice)), keys.time
        )
        if keys.tune:
            tuning_lattice(lattice)
            self.shallower = "" if keys.steps else "raise accuracy, or "
        self.start = start = start_state(lattice, keys.start, keys.start_kappa, keys.placement)
        lengths = (
            {t.slice_lengths for t in start.geometries} if strongest.terms.keeps_lengths else None
        )
        self.rules = ShotRules(
            self.encoding,
            further_observables=("entropy",),
            slice_lengths=lengths or None,
            start=frozenset(start.geometries),
            may_be_invalid=bool(h.empty_slice_warning),
        )
        self.warnings += filter(None, [h.empty_slice_warning, start.frozen_warning(strongest)])

    def choices(self) -> dict[str, Any]:
        keys = self.keys
        if keys.tune:
            error = max(x.error for x in self._tuned([]).snapshots)
            if keys.steps and error > DEFAULT_ACCURACY:
                self._warn_of_coarse_steps(self._trotter_error().in_words(error))
            return {}
        if keys.tolerance:
            return {"steps": trotter_steps(self.hamiltonian, keys.time, keys.tolerance, keys.order)}
        if not keys.steps:
            return {
                "steps": self._trotter_error().fewest_steps(
                    keys.accuracy or DEFAULT_ACCURACY, self.progress
                )
            }
        if keys.steps <= _MOST_CHECKED_STEPS:
            errors = self._trotter_error()
            error = errors.at(keys.steps)
            if error > DEFAULT_ACCURACY:
                self._warn_of_coarse_steps(errors.in_words(error))
        return {}

    def _warn_of_coarse_steps(self, error: str) -> None:
        self.warnings.append(
            f"The steps are coarse: {self.keys.steps} of them give {error}; "
            "raise steps, or give accuracy instead."
        )

    def _starts(self) -> list[Amplitudes]:
        """The start state, if the error can be measured on it; or else states like it."""
        if can_measure(self.ramp, self.keys.time):
            with suppress(InputError):  # The path integral can have too many arrays to list.
                return [self.start.amplitudes()]
        return self.start.on_patches()

    def _trotter_error(self) -> TrotterError:
        keys = self.keys
        formula = Formula(keys.time, keys.order, keys.snapshots)
        return TrotterError(self.ramp, self._starts(), formula)

    def _tuned(self, stores: list[BatchStore]) -> TunedQuench:
        """Another machine might tune other angles, so a run keeps its own."""
        if stores and stores[0].is_planned:
            return stores[0].details(TunedQuench)
        keys = self.keys
        lattice = self.lattice
        found = []
        starts = self._starts()
        narrow = starts if tuning_lattice(lattice) == lattice else self.start.on_patches()
        for until in (Fraction(i + 1, keys.snapshots) for i in range(keys.snapshots)):
            time = keys.time * float(until)
            tuner = SnapshotTuner(self.ramp.start, time, starts, narrow, self.progress)
            found.append(
                tuner.with_half_steps(math.ceil(2 * keys.steps * until))
                if keys.steps
                else tuner.with_accuracy(keys.accuracy or DEFAULT_ACCURACY)
            )
        return TunedQuench(snapshots=found)

    @property
    def state_vector_qubits(self) -> int:
        return self.lattice.num_qubits + self.start.ancillas

    def _plain_layers(self, snapshot: int, steps: int, revision: int) -> list[Layer]:
        keys = self.keys
        until = Fraction(snapshot, self.keys.snapshots)
        if revision == 1:  # Each snapshot had equal steps of its own.
            return trotter_layers(
                self.hamiltonian, keys.time * float(until), math.ceil(steps * until), keys.order
            )
        return trotter_layers(self.hamiltonian, keys.time, steps, keys.order, until)

    def _circuit(self, layers: list[Layer]) -> QuantumCircuit:
        circuit = self.start.circuit.copy()
        qubits = self.lattice.num_qubits
        circuit.compose(
            layers_circuit(self.lattice, layers), range(qubits), inplace=True, copy=False
        )
        return measured(use_known_bits(circuit), qubits)

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        keys = self.keys
        steps = self.keys.steps or 1
        revision = revision_of(stores)
        tuned = self._tuned(stores) if keys.tune else None
        later = range(1, keys.snapshots + 1)
        layers: dict[str, list[Layer]] = {
            f"time-{i}-halved": self._plain_layers(i, 2 * steps, revision)
            for i in later
            if keys.check_trotter
        }
        layers["time-0"] = []
        for i in later:
            layers[f"time-{i}"] = (
                tuned.snapshots[i - 1].formula.layers(self.ramp.start)
                if tuned
                else self._plain_layers(i, steps, revision)
            )
        circuits = {label: self._circuit(x) for label, x in layers.items()}
        return Batch(circuits, self.run.shots or 1, tuned)

    def analysis_usage(self) -> Usage:
        keys = self.keys
        bits = (self.run.shots or 1) * self.lattice.num_qubits
        reading = Usage(
            (keys.snapshots + 1) * (0.3 + min(bits, 2 ** min(self.lattice.num_qubits, 40)) * 3e-7)
        )
        return reading + exact_usage(self.ramp, keys.time, keys.snapshots)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        keys = self.keys
        readings = self.read(stores)
        snapshots = []
        exact = exact_ensembles(
            self.ramp,
            self.rules,
            self.start.amplitudes,
            keys.time,
            keys.snapshots,
            progress,
        )
        for i, steps in enumerate(self._steps_by_snapshot(stores)):
            shots = readings[f"time-{i}"]
            snapshot = self._snapshot(i, steps, shots)
            if exact:
                ensemble = next(exact)
                snapshot.observables["exact"] = stage_of(self.rules.estimates(ensemble, True))
                if not shots.is_empty:
                    compare_with_exact(snapshot, shots, ensemble)
            halved = readings.get(f"time-{i}-halved")
            finer = halved.stage_values() if halved else None
            errors = trotter_errors(snapshot.observables, finer, keys.order)
            if i and errors:
                snapshot.trotter_errors = errors
            snapshots.append(snapshot)
            progress("Analysis", len(snapshots), keys.snapshots + 1)
        result.snapshots = snapshots
        result.error_checks = quench_checks(result, bool(keys.check_trotter))

    def _steps_by_snapshot(self, stores: list[BatchStore]) -> list[int]:
        keys = self.keys
        if keys.tune:
            return [
                0,
                *(math.ceil(x.formula.half_steps / 2) for x in self._tuned(stores).snapshots),
            ]
        shares = (Fraction(i, keys.snapshots) for i in range(keys.snapshots + 1))
        return [math.ceil((keys.steps or 1) * share) for share in shares]

    def _snapshot(self, i: int, steps: int, shots: Shots) -> Snapshot:
        time = self.keys.time * i / self.keys.snapshots
        snapshot = Snapshot(label=f"time-{i}", time=time, steps=steps, **dict(shots.reading()))
        if shots.is_empty:
            self.warnings.append(f"At time {time:g} no shot was a valid spacetime.")
            return snapshot
        snapshot.volume_distribution = shots.ensemble.volume_distribution().tolist()
        snapshot.fork_density, snapshot.curvature_by_column = (
            x.tolist() for x in column_profiles(self.lattice, shots.counts)
        )
        caveat = shots.kept.estimate("forks").caveat
        if i and caveat:
            self.warnings.append(
                f"The error of the volume is not known at time {time:g}: {caveat}; take more shots."
            )
        return snapshot

    def headline(self) -> str:
        text = super().headline()
        return f"{text} at the start of a ramp" if self.keys.ramp is not None else text

    def facts(self, result: Result) -> list[str]:
        tuned = (
            "The circuits' angles were tuned classically, against exact evolution on "
            "{0.slices}×{0.columns} sites. They serve the distribution over geometries; the "
            "pictures by column can err more. Half a step is counted as a whole one."
        )
        return self.start.facts() + (
            [tuned.format(tuning_lattice(self.lattice))] if self.keys.tune else []
        )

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
                animate_quench(result, self.encoding.topology),
                wide=True,
            ),
            *light_cone_pictures(result),
            *gallery_picture(result, self.encoding.topology, " at the last time"),
            *(
                plotted(name, caption, partial(plots.plot_evolution, result, observable))
                for name, observable, caption in curves
            ),
            *shared_plots(result),
        ]
