"""What the quenches of both encodings share: their steps, circuits and snapshots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

from pydantic import Field
from qiskit import QuantumCircuit

from qlattice.analysis.energy import EnergyObserver, setting_circuits
from qlattice.analysis.energy_in_time import allow_for_the_start, drift_check, energy_drift
from qlattice.analysis.error_checks import differences, quench_checks, trotter_errors
from qlattice.analysis.exact_evolution import (
    ExactState,
    compare_with_exact,
    exact_states,
    exact_usage,
)
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Result, Snapshot, Stage
from qlattice.backends.store import BatchStore, revision_of
from qlattice.classical.observables import ENERGY, ENTANGLEMENT, START_ENERGY
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.compiler.formulas.product_formula import (
    BONDS_PER_STEP,
    Layer,
    check_formula,
    trotter_layers,
)
from qlattice.compiler.formulas.steps import trotter_steps
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.keys import Duration, StepKeys
from qlattice.experiments.kinds.base import Batch, Kind
from qlattice.experiments.sizes import Miniature, Size, fewer_steps
from qlattice.experiments.start_states import StartState
from qlattice.geometry.lattice import ForkLattice
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.bond_hamiltonian import strongest_patch
from qlattice.model.entanglement import cuts_between_columns
from qlattice.model.evolution import check_reach
from qlattice.model.ramps import LinearRamp
from qlattice.model.settings import Setting, Settings, energy_settings
from qlattice.resources import Usage
from qlattice.shortcuts import CHOOSING, work_or_estimate
from qlattice.simulation.samples import CUTS, Circuits, measured
from qlattice.simulation.task import Observer
from qlattice.tuning import step_forecast
from qlattice.tuning.accuracy import DEFAULT_ACCURACY, Steps, TrotterError, can_measure
from qlattice.tuning.probes import Amplitudes, Formula

START_LABEL = "time-0"
"""Of the circuit that only makes the start."""
# With more, checking the steps would take about as long as the run.
_MOST_CHECKED_STEPS = 200
# Measured, for a snapshot of few shots, with its pictures.
_SNAPSHOT_SECONDS = 0.3
# In qubits. The narrowest is still past exact evolution, as the experiment is.
_WIDEST_MINIATURE = 200
_NARROWEST_MINIATURE = 36
# Free fermions take the fourth power of this, for all the cuts of one snapshot.
MAX_ENTANGLED_QUBITS = 512


class SnapshotKeys(StepKeys):
    time: Duration = 1.0
    accuracy: float | None = Field(None, ge=1e-7, lt=1)
    snapshots: int = Field(4, ge=1, le=100)
    check_trotter: bool | None = None


TimeKeys = TypeVar("TimeKeys", bound=SnapshotKeys)


def _as_keys(steps: Steps) -> dict[str, Any]:
    return {"steps": steps.number} | ({"improved": True} if steps.improved else {})


class InTime(Kind[TimeKeys, Result]):
    """Evolves a start state, and measures it at time 0 and at evenly spaced times."""

    result_type = Result
    start: StartState
    gates_per_bond: float
    """Roughly, in CZs."""

    def use_ramp(self, ramp: LinearRamp, is_ramp: bool, patch: ForkLattice) -> None:
        """Check the couplings against the steps. ``patch`` stands for a large register."""
        keys = self.keys
        self.ramp = ramp
        self.hamiltonian = ramp if is_ramp else ramp.start
        if is_ramp and keys.tolerance:
            raise InputError(
                "tolerance is for couplings that do not change; give accuracy or steps"
            )
        all_steps = (keys.steps or 1) * (keys.snapshots + 1) // 2 * (3 if keys.check_trotter else 1)
        try:
            check_formula(ramp.start.lattice, all_steps, keys.order, len(ramp.start.terms.paulis))
        except InputError:
            if all_steps == keys.steps:
                raise
            raise InputError(
                f"the circuits of all the snapshots have {all_steps:,} steps together, which is "
                "past the limit; give fewer snapshots or steps, or a shorter time"
            ) from None
        self.steps = keys.steps or 0
        strongest = ramp.strongest
        if self.encoding.num_qubits > QUICK_STATE_QUBITS:
            strongest = strongest_patch(strongest, patch)
        check_reach(strongest, keys.time)

    def choices(self) -> dict[str, object]:
        return work_or_estimate(CHOOSING, self.choosing_seconds, self._steps, self.likely_choices)

    @property
    def _formula(self) -> Formula:
        return Formula(self.keys.time, self.keys.order, self.keys.snapshots)

    @property
    def improved(self) -> bool | None:
        """Whether it takes the improved formula; None if that is still to be chosen."""
        return False

    def choosing_seconds(self) -> float:
        """A forecast for choosing the steps, or for checking those that were given."""
        keys = self.keys
        if keys.tolerance:
            return step_forecast.tolerance_seconds(self.ramp, self._formula, keys.tolerance)
        if (keys.steps or 0) > _MOST_CHECKED_STEPS:
            return 0.0
        accuracy = keys.accuracy or DEFAULT_ACCURACY
        formulas = 2 if self.improved is None else 1
        return step_forecast.accuracy_seconds(
            self.ramp, self._formula, accuracy, keys.steps, formulas
        )

    def likely_choices(self) -> dict[str, Any]:
        """An estimate of the steps, unless they were given."""
        keys = self.keys
        if keys.steps:
            return {}
        formula = self._formula
        if keys.tolerance:
            return {
                "steps": step_forecast.steps_for_a_tolerance(self.ramp, formula, keys.tolerance)
            }
        starts = self.start.on_patches()
        accuracy = keys.accuracy or DEFAULT_ACCURACY
        return _as_keys(
            step_forecast.likely_steps(self.ramp, starts, formula, accuracy, self.improved)
        )

    def _steps(self) -> dict[str, object]:
        keys = self.keys
        if keys.tolerance:
            return {"steps": trotter_steps(self.hamiltonian, keys.time, keys.tolerance, keys.order)}
        if not keys.steps:
            accuracy = keys.accuracy or DEFAULT_ACCURACY
            return _as_keys(self.trotter_error().cheapest(accuracy, self.progress, self.improved))
        if keys.steps <= _MOST_CHECKED_STEPS:
            errors = self.trotter_error()
            error = errors.at(keys.steps, bool(self.improved))
            if error > DEFAULT_ACCURACY:
                self.warn_of_coarse_steps(errors.in_words(error))
        return {}

    def warn_of_coarse_steps(self, error: str) -> None:
        """``error`` says in words how large it is."""
        steps = self.keys.steps
        subject = "one step gives" if steps == 1 else f"{steps} of them give"
        self.warnings.append(
            f"The steps are coarse: {subject} {error}; raise steps, or give accuracy instead."
        )

    def judged_starts(self) -> list[Amplitudes]:
        """The start state, if the error can be measured on it; or else states like it."""
        if can_measure(self.ramp, self.keys.time):
            with suppress(InputError):  # The path integral can have too many arrays to list.
                return [self.start.amplitudes()]
        return self.start.on_patches()

    def trotter_error(self) -> TrotterError:
        """Of this quench, for any number of steps."""
        return TrotterError(self.ramp, self.judged_starts(), self._formula)

    @property
    def state_vector_qubits(self) -> int:
        return self.encoding.num_qubits + self.start.ancillas

    def _layers(self, snapshot: int, steps: int, revision: int) -> list[Layer]:
        keys = self.keys
        if revision == 1:  # Each snapshot had equal steps of its own.
            until = Fraction(snapshot, keys.snapshots)
            return trotter_layers(
                self.hamiltonian, keys.time * float(until), math.ceil(steps * until), keys.order
            )
        return self._formula.layers(self.hamiltonian, steps, snapshot, bool(self.improved))

    def asks_for(self, observable: str) -> bool:
        """Whether the key ``observables`` has it."""
        return observable in (self.keys.observables or ())

    def check_state_observable(self, name: str) -> None:
        if not self.asks_for(name):
            raise InputError(
                f"{name} cannot be read from the shots of a run that did not ask for it; "
                "add it to observables in the file, and run that"
            )
        if name != ENTANGLEMENT:
            return
        if not self._cuts:
            raise InputError(f"one column has no cut; add columns, or remove {name}")
        if self.encoding.num_qubits > MAX_ENTANGLED_QUBITS:
            raise InputError(
                f"{name} is for at most {MAX_ENTANGLED_QUBITS} qubits; use fewer, or remove it"
            )

    @property
    def _cuts(self) -> tuple[int, ...]:
        if not self.asks_for(ENTANGLEMENT):
            return ()
        return cuts_between_columns(self.encoding.num_qubits, self.ramp.start.lattice.slices)

    @cached_property
    def _energies(self) -> dict[str, Settings]:
        """By the label of each snapshot, the settings for the couplings of its time."""
        count = self.keys.snapshots
        return {
            f"time-{i}": energy_settings(self.ramp(i / count), f"time-{i}")
            for i in range(count + 1)
            if self.asks_for(ENERGY)
        }

    @property
    def start_settings(self) -> Settings:
        """Those that measure the energy of the start under couplings of its own."""
        return {}

    @property
    def lacks_for_rescaling(self) -> str | None:
        if self.asks_for(ENERGY) or self.start_settings:
            return None
        if self.rules.fixes_the_lengths:
            return "an energy, or slice lengths that can change"
        if self.rules.may_be_invalid:
            return "an energy, or terms that leave every shot valid"
        return super().lacks_for_rescaling

    def observer(self) -> Observer:
        of_all_times = {label: x for own in self._energies.values() for label, x in own.items()}
        energies = {ENERGY: of_all_times, START_ENERGY: self.start_settings}
        return EnergyObserver(self.rules, energies)

    def _circuit_of(self, layers: list[Layer]) -> QuantumCircuit:
        """The start state, and then these layers."""
        circuit = self.start.circuit.copy()
        evolution = layers_circuit(self.ramp.start.lattice, layers)
        circuit.compose(evolution, range(self.encoding.num_qubits), inplace=True, copy=False)
        return use_known_bits(circuit)

    def snapshot_circuits(self, layers: list[list[Layer]]) -> Circuits:
        """From the layers of each snapshot after time 0. An energy takes further circuits."""
        circuits: Circuits = {}
        for i, own in enumerate([[], *layers]):
            label = f"time-{i}"
            settings = self._energies.get(label) or {label: Setting()}
            if i == 0:
                settings = settings | self.start_settings
            circuits |= setting_circuits(self._circuit_of(own), settings, self.encoding.num_qubits)
            if self._cuts:
                circuits[label].metadata = {CUTS: list(self._cuts)}
        return circuits

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        keys = self.keys
        steps = keys.steps or 1
        revision = revision_of(stores)
        later = range(1, keys.snapshots + 1)
        circuits = {}
        for i in later if keys.check_trotter else ():
            halved = self._circuit_of(self._layers(i, 2 * steps, revision))
            circuits[f"time-{i}-halved"] = measured(halved, self.encoding.num_qubits)
        circuits |= self.snapshot_circuits([self._layers(i, steps, revision) for i in later])
        return Batch(circuits, self.run.shots or 1)

    def analysis_usage(self) -> Usage:
        keys = self.keys
        reading = self.reading_usage(self._circuits_per_time * (keys.snapshots + 1))
        exact = exact_usage(self.ramp, keys.time, keys.snapshots)
        return Usage((keys.snapshots + 1) * _SNAPSHOT_SECONDS) + reading + exact

    @property
    def _circuits_per_time(self) -> int:
        settings = len(self._energies.get(START_LABEL, ())) or 1
        return settings + bool(self.keys.check_trotter)

    def size(self) -> Size:
        circuits = self._circuits_per_time * (self.keys.snapshots + 1) + len(self.start_settings)
        sites = circuits * self.encoding.num_qubits
        bonds = sites * self.steps / 2 * BONDS_PER_STEP[self.keys.order]
        return Size(circuits, bonds, sites * self.start.gates_per_site, self.gates_per_bond)

    def narrower(self, share: float) -> Miniature:
        """With about this share of the qubits."""
        return Miniature()

    def miniature(self, share: float) -> Miniature:
        """It keeps the time, so that a simulator meets about as much entanglement."""
        snapshots = self.keys.snapshots
        found = Miniature({"snapshots": 1} if snapshots > 1 else {}, circuits=(snapshots + 1) / 2)
        qubits = self.encoding.num_qubits
        if qubits > _WIDEST_MINIATURE or (
            self.start.gates_per_site and qubits > _NARROWEST_MINIATURE
        ):
            width = max(share * found.circuits, _NARROWEST_MINIATURE / qubits)
            found = found.joined(self.narrower(min(width, _WIDEST_MINIATURE / qubits)))
        step = BONDS_PER_STEP[self.keys.order] * self.gates_per_bond
        share *= found.circuits * found.gates
        return found.joined(fewer_steps(self.steps, share, self.start.gates_per_site / step))

    def conditions(self) -> list[str]:
        keys = self.keys
        noun = "improved step" if self.improved else "step"
        steps = f" in {keys.steps:,} {noun}{'' if keys.steps == 1 else 's'}" if keys.steps else ""
        ramp = " under a ramp" if self.ramp.knots else ""
        text = f"It starts from {self.start}, and evolves{ramp} to time {keys.time:g}{steps}."
        return [text, *super().conditions()]

    def read_snapshots(
        self, result: Result, stores: list[BatchStore], progress: Progress
    ) -> list[Shots]:
        """Fill in the snapshots and the checks of their errors, and return the shots of each."""
        keys = self.keys
        readings = self.read(stores, self._energies)
        if self.start.is_a_sum and self.asks_for(ENERGY):
            self.warnings += allow_for_the_start([readings[label] for label in self._energies])
        snapshots = []
        exact = self._exact_states(self.start.amplitudes, progress)
        prepared = None
        if exact and self.start.is_approximate:
            prepared = self._exact_states(self.start.prepared_amplitudes, progress)
        for i, steps in enumerate(self.steps_by_snapshot(stores)):
            shots = readings[f"time-{i}"]
            snapshot = self._snapshot(i, steps, shots)
            if exact:
                state = next(exact)
                snapshot.observables["exact"] = state.stage(self.rules)
                if not shots.is_empty:
                    compare_with_exact(snapshot, shots, state.ensemble)
            else:
                snapshot.observables |= self.exact_without_a_vector(i)
            stages = dict(snapshot.observables)
            if prepared:
                stages["exact"] = next(prepared).stage(self.rules)
                true_start = snapshot.observables["exact"]
                snapshot.preparation_errors = differences(stages["exact"], true_start)
            halved = readings.get(f"time-{i}-halved")
            errors = trotter_errors(stages, halved.stage_values() if halved else None, keys.order)
            if i and errors:
                snapshot.trotter_errors = errors
            snapshots.append(snapshot)
            progress("Analysis", len(snapshots), keys.snapshots + 1)
        result.snapshots = snapshots
        result.error_checks = quench_checks(result, bool(keys.check_trotter))
        drift = {} if self.ramp.knots else energy_drift(snapshots)
        if drift:
            result.energy_drift = drift
            result.error_checks["energy drift"] = drift_check(drift)
        return [readings[snapshot.label] for snapshot in snapshots]

    def _exact_states(
        self, start: Callable[[], Amplitudes], progress: Progress
    ) -> Iterator[ExactState] | None:
        keys = self.keys
        has_energy = self.asks_for(ENERGY)
        return exact_states(
            self.ramp,
            self.rules,
            start,
            keys.time,
            keys.snapshots,
            progress,
            has_energy,
            self._cuts,
        )

    def entanglement_facts(self, result: Result) -> list[str]:
        """Where it was asked for."""
        if not self._cuts:
            return []
        if ENTANGLEMENT not in result.snapshots[-1].observables.get("ideal", {}):
            return ["There is no entanglement entropy, as the ideal circuit is out of reach."]
        text = "The entanglement entropy is classical: it is read from a simulated state"
        if result.is_noisy:
            text += " of the ideal circuit, and says nothing of the device"
        if not result.is_on_a_ring:
            text += ". It belongs to the arrays, and not to the geometry"
        return [f"{text}."]

    def exact_without_a_vector(self, snapshot: int) -> dict[str, Stage]:
        """The stage "exact", if there is a way to it where the whole state is out of reach."""
        return {}

    def steps_by_snapshot(self, stores: list[BatchStore]) -> list[int]:
        """Beginning with time 0."""
        keys = self.keys
        shares = (Fraction(i, keys.snapshots) for i in range(keys.snapshots + 1))
        return [math.ceil((keys.steps or 1) * share) for share in shares]

    def _snapshot(self, i: int, steps: int, shots: Shots) -> Snapshot:
        time = self.keys.time * i / self.keys.snapshots
        snapshot = Snapshot(label=f"time-{i}", time=time, steps=steps, **shots.reading().to_dict())
        if shots.is_empty:
            self.warnings.append(f"At time {time:g} no shot was a valid spacetime.")
            return snapshot
        self.add_to_snapshot(snapshot, shots)
        name = self.encoding.main_observables[0]
        caveat = shots.kept.estimate(name).caveat
        if i and caveat:
            what = "volume" if name == "forks" else name
            self.warnings.append(
                f"The error of the {what} is not known at time {time:g}: {caveat}; take more shots."
            )
        return snapshot

    def add_to_snapshot(self, snapshot: Snapshot, shots: Shots) -> None:
        """What only this encoding has. Some of the shots are valid."""
