"""A dry run: what a request would cost and give."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits

from qlattice.analysis.result import components
from qlattice.backends.plan import BatchPlan, Calibration, CircuitCost
from qlattice.backends.planning import plan_batch
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.runs.planned import Planned, PlannedBatch
from qlattice.experiments.runs.refusal import hopeless_plan, refusal
from qlattice.experiments.runs.request import Request
from qlattice.experiments.sizes import Miniature
from qlattice.records import Record
from qlattice.resources import Usage
from qlattice.shortcuts import CHOOSING, TUNING, taking_shortcuts
from qlattice.simulation.task import Forecast

# The interpreter with its libraries, and drawing a report.
_OVERHEAD = Usage(5.0, 4e8)
# Circuits that would take longer to plan are scaled up from a miniature that takes the second time.
_PLANNING_SECONDS = 13.0
_MINIATURE_SECONDS = 3.0
# Measured, for each qubit of each circuit in the trial run of a matrix product state.
_TRIAL_SECONDS = 2e-3
_SHORTCUTS = {
    CHOOSING: "The steps were not checked. Unless you gave them, their number is an estimate.",
    TUNING: "Nothing was tuned, so the costs are estimates, from circuits of the likely size.",
}


class RunForecast(Record):
    """Of the whole run on this machine, with its analysis."""

    method: str
    seconds: float
    memory_bytes: float
    remark: str | None


class Preview(Record):
    backend: str
    instance: str | None = None
    noisy: bool = False
    shots: int = 0
    calibration: Calibration | None = None
    experiment: dict[str, Any]
    circuits: dict[str, CircuitCost] = {}
    jobs: int = 0
    device_seconds: float | None = None
    refusal: str | None = None
    forecast: RunForecast | None = None
    device_seconds_by_extrapolation: dict[str, float] | None = None
    """With noise extrapolation "on" and "off"."""
    device_seconds_by_rescaling: dict[str, float] | None = None
    gate_bias: dict[str, float] = {}
    advice: str | None = None
    phases: dict[str, float] = {}
    """A forecast of the seconds that each takes on this machine."""
    estimates: list[str] = []
    """Sentences on the figures that were estimated, to save time."""


def preview(request: Request, progress: Progress = no_progress) -> Preview:
    """Long work is left out, and estimates take its place."""
    with taking_shortcuts() as skipped, threadpool_limits(1, "blas"):
        return _DryRun(request, progress, skipped).preview()


class _DryRun:
    def __init__(self, request: Request, progress: Progress, skipped: dict[str, float]) -> None:
        self.request = request
        self.progress = progress
        self.skipped = skipped
        began = perf_counter()
        self.planned = Planned.resolve(request, progress)
        self.phases = {CHOOSING: Usage(perf_counter() - began)}
        self.batches = len(self.planned.kind.batch_names())
        blank = Preview(
            backend=request.experiment.run.backend, experiment=self.planned.experiment.to_dict()
        )
        # Fields that are given are stored, even where they have no value.
        self.found = Preview.model_validate(blank.model_dump(exclude={"advice"}))

    def preview(self) -> Preview:
        planned = self.planned
        found = self.found
        if not self.batches:
            self._add_forecast(Forecast("monte_carlo", Usage()))
            return found
        hopeless = hopeless_plan(planned)
        if hopeless:
            self._add_plan(hopeless)
            found.refusal = refusal(planned, hopeless)
            found.estimates.append("The costs are estimates, scaled up from a few steps.")
        else:
            self._plan()
        found.estimates += [_SHORTCUTS[phase] for phase in self.skipped]
        advice = planned.kind.advice(planned.backend.target)
        if advice:
            found.advice = advice
        return found

    def _smaller(self) -> tuple[Planned, Miniature]:
        """What is planned in place of the experiment, which may be the experiment itself."""
        planned = self.planned
        size = planned.kind.size()
        qubits = planned.kind.encoding.num_qubits
        seconds = size.planning_seconds(planned.backend.is_noisy)
        if planned.profile.provider == "mps":
            seconds += _TRIAL_SECONDS * size.circuits * qubits
        miniature = Miniature()
        if seconds > _PLANNING_SECONDS:
            miniature = planned.kind.miniature(_MINIATURE_SECONDS / seconds)
        if not miniature.changes:
            return planned, miniature
        planned.backend.compiler.check_width(qubits)
        changes = miniature.changes
        keys = " and ".join(f"{key} = {x}" for key, x in changes.items() if isinstance(x, int))
        self.found.estimates.append(f"The costs are estimates, scaled up from {keys}.")
        if miniature.qubits > 1:  # Its terms may lie on sites that the miniature lacks.
            changes = changes | {"terms": None}
        experiment = planned.experiment.replace(**changes)
        return Planned(replace(self.request, experiment=experiment), self.progress), miniature

    def _plan(self) -> None:
        found = self.found
        smaller, miniature = self._smaller()
        self.progress("Compiling", 0, 1)
        began = perf_counter()
        batch = smaller.plan([], 0)
        plan = _scaled_plan(batch.plan, miniature) if miniature.changes else batch.plan
        self._add_plan(plan)
        found.refusal = refusal(self.planned, plan) or _misfit(smaller, batch)
        for text in plan.echo_warnings:
            warnings.warn(text, QlatticeWarning, stacklevel=2)
        if plan.exposures and smaller.kind.takes_shots and not miniature.changes:
            self._add_noise(batch)
        # The run does all of that too: its analysis forecasts the same bias.
        size = self.planned.kind.size()
        seconds = perf_counter() - began - smaller.kind.size().planning_seconds(plan.noisy)
        seconds += self.batches * size.planning_seconds(plan.noisy)
        self.phases["compiling"] = Usage(seconds, size.planning_bytes(plan.noisy))
        self.progress("Compiling", 1, 1)
        if not found.refusal:
            self.progress("Forecasting", 0, 1)
            simulation = smaller.forecast(batch, pilot=True)
            shares_work = not plan.noisy and smaller.kind.takes_shots
            self._add_forecast(simulation and _scaled_forecast(simulation, miniature, shares_work))
            self.progress("Forecasting", 1, 1)

    def _add_plan(self, plan: BatchPlan) -> None:
        found = self.found
        found.backend = plan.backend
        found.instance = plan.instance
        found.noisy = plan.noisy
        found.shots = plan.shots
        found.calibration = plan.calibration if plan.jobs else None
        found.circuits = plan.costs
        found.jobs = len(plan.jobs) * self.batches
        found.device_seconds = self.planned.total_seconds(plan) or None

    def _add_noise(self, batch: PlannedBatch) -> None:
        """Untuned circuits have the right errors but not the right state, so they give no bias."""
        found = self.found
        planned = self.planned
        with suppress(InputError):  # Its circuits may be past the provider's limits.
            ways = _both_ways(planned, batch, "noise_extrapolation")
            found.device_seconds_by_extrapolation = ways
        if planned.kind.can_be_rescaled:
            with suppress(InputError):
                found.device_seconds_by_rescaling = _both_ways(planned, batch, "noise_rescaling")
        if found.refusal or TUNING in self.skipped:
            return
        circuits = planned.kind.batch([], 0).circuits
        for name, value in planned.kind.forecast_bias(circuits, batch.plan.exposures).items():
            found.gate_bias |= {label: x for label, (x,) in components(name, value.tolist())}

    def _add_forecast(self, simulation: Forecast | None) -> None:
        kind = self.planned.kind
        phases = {CHOOSING: Usage(), TUNING: Usage()} | self.phases
        phases |= {phase: Usage(seconds) for phase, seconds in self.skipped.items()}
        if simulation:
            usage = simulation.usage
            phases["simulation"] = Usage(self.batches * usage.seconds, usage.memory)
        phases["Monte Carlo"] = kind.monte_carlo_usage()
        phases["analysis"] = kind.analysis_usage() + Usage(_OVERHEAD.seconds)
        self.found.phases = {name: usage.seconds for name, usage in phases.items() if usage.seconds}
        if simulation:
            total = sum(phases.values(), Usage())
            self.found.refusal = simulation.refusal
            self.found.forecast = RunForecast(
                method=simulation.method,
                seconds=total.seconds,
                memory_bytes=total.memory + _OVERHEAD.memory,
                remark=simulation.remark,
            )


def _scaled_plan(plan: BatchPlan, miniature: Miniature) -> BatchPlan:
    """It has the deepest circuit alone, and the device time of them all."""
    deepest = max(plan.own_labels, key=lambda label: plan.circuits[label].two_qubit_gates)
    running = plan.shots * sum(cost.duration or 0 for cost in plan.circuits.values())
    factor = 1 + (miniature.depth - 1) * running / (plan.device_seconds or math.inf)
    cost = plan.circuits[deepest].scaled(miniature.depth)
    cost = cost.widened(miniature.gates / miniature.depth, miniature.qubits)
    longer = {
        "device_seconds": factor * miniature.circuits * plan.device_seconds,
        "circuits": {"deepest (scaled up)": cost},
        "jobs": [job.scaled(factor * miniature.circuits) for job in plan.jobs],
    }
    return plan.model_copy(update=longer)


def _scaled_forecast(forecast: Forecast, miniature: Miniature, shares_work: bool) -> Forecast:
    """``shares_work`` says that the circuits begin alike, and are simulated in one pass."""
    reading = forecast.reading_seconds * miniature.circuits * miniature.qubits
    gates = (forecast.usage.seconds - forecast.reading_seconds) * miniature.gates
    seconds = reading + gates * (1 if shares_work else miniature.circuits)
    return replace(forecast, usage=Usage(seconds, forecast.usage.memory * miniature.qubits))


def _misfit(planned: Planned, batch: PlannedBatch) -> str | None:
    try:
        planned.backend.check(batch.circuits)
    except InputError as error:
        return str(error)
    return None


def _both_ways(planned: Planned, batch: PlannedBatch, key: str) -> dict[str, float]:
    """The device time with this switch of the profile on and off."""
    plan = batch.plan
    backend = copy(planned.backend)
    is_on = getattr(backend.profile, key)
    backend.profile = backend.profile.model_copy(update={key: not is_on})
    if key == "noise_rescaling":
        # Circuits are compiled with more gates for an echo.
        own = backend.prepare(planned.kind.batch([], 0).circuits)
    else:
        own = {label: batch.circuits[label] for label in plan.own_labels}
    other, _ = plan_batch(backend, own, plan.shots, True, 0, planned.kind.least_rescaled_fidelity)
    on, off = (plan, other) if is_on else (other, plan)
    return {"on": on.device_seconds, "off": off.device_seconds}
