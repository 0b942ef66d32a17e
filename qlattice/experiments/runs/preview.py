"""A dry run: what a request would cost and give."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qlattice.analysis.result import components
from qlattice.backends.plan import Calibration, CircuitCost
from qlattice.backends.planning import plan_batch
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError
from qlattice.experiments.runs.planned import Planned, PlannedBatch
from qlattice.experiments.runs.refusal import hopeless_plan, refusal
from qlattice.experiments.runs.request import Request
from qlattice.records import Record
from qlattice.resources import Usage

# The interpreter with its libraries, and drawing a report.
_OVERHEAD = Usage(5.0, 4e8)


class RunForecast(Record):
    """Of the whole run on this machine, with its analysis."""

    method: str
    seconds: float
    memory_bytes: float
    remark: str | None


class Preview(Record):
    backend: str
    instance: str | None
    noisy: bool
    shots: int
    calibration: Calibration | None
    experiment: dict[str, Any]
    circuits: dict[str, CircuitCost]
    jobs: int
    device_seconds: float | None
    refusal: str | None
    forecast: RunForecast | None
    device_seconds_by_extrapolation: dict[str, float] | None
    """With noise extrapolation "on" and "off"."""
    device_seconds_by_rescaling: dict[str, float] | None
    gate_bias: dict[str, float]
    advice: str | None = None


def preview(request: Request, progress: Progress = no_progress) -> Preview:
    began = perf_counter()
    forecast = None
    ways: dict[str, dict[str, float]] = {}
    bias: dict[str, np.ndarray] = {}
    planned = Planned.resolve(request, progress)
    plan = hopeless_plan(planned)
    if plan:
        reason = refusal(planned, plan)
    else:
        batch = planned.plan([], 0)
        plan = batch.plan
        reason = refusal(planned, plan) or _misfit(planned, batch)
        with threadpool_limits(1, "blas"):
            if plan.exposures and planned.kind.takes_shots:
                further = ["rescaling"] if planned.kind.can_be_rescaled else []
                for name in ["extrapolation", *further]:
                    with suppress(InputError):  # Its circuits may be past the provider's limits.
                        ways[name] = _both_ways(planned, batch, f"noise_{name}")
                if not reason:
                    circuits = planned.kind.batch([], 0).circuits
                    bias = planned.kind.forecast_bias(circuits, plan.exposures)
            # The run does all of that too: its analysis forecasts the same bias.
            planning = perf_counter() - began
            found = None if reason else planned.forecast(batch, pilot=True)
        if found:
            batches = len(planned.kind.batch_names())
            analysis = planned.kind.analysis_usage()
            usage = Usage(planning + batches * found.usage.seconds, found.usage.memory) + analysis
            reason = found.refusal
            forecast = RunForecast(
                method=found.method,
                seconds=usage.seconds + _OVERHEAD.seconds,
                memory_bytes=usage.memory + _OVERHEAD.memory,
                remark=found.remark,
            )
    preview = Preview(
        backend=plan.backend,
        instance=plan.instance,
        noisy=plan.noisy,
        shots=plan.shots,
        calibration=plan.calibration if plan.jobs else None,
        experiment=planned.experiment.to_dict(),
        circuits=plan.costs,
        jobs=len(plan.jobs) * len(planned.kind.batch_names()),
        device_seconds=planned.total_seconds(plan) or None,
        refusal=reason,
        forecast=forecast,
        device_seconds_by_extrapolation=ways.get("extrapolation"),
        device_seconds_by_rescaling=ways.get("rescaling"),
        gate_bias={
            label: x
            for name, value in bias.items()
            for label, (x,) in components(name, value.tolist())
        },
    )
    target = planned.backend.target
    advice = None if target is None else planned.kind.advice(target)
    if advice:
        preview.advice = advice
    return preview


def _misfit(planned: Planned, batch: PlannedBatch) -> str | None:
    try:
        planned.backend.check(batch.circuits)
    except InputError as error:
        return str(error)
    return None


def _both_ways(planned: Planned, batch: PlannedBatch, key: str) -> dict[str, float]:
    """The device time with this switch of the profile on and off."""
    plan = batch.plan
    is_on = getattr(planned.profile, key)
    backend = copy(planned.backend)
    backend.profile = planned.profile.model_copy(update={key: not is_on})
    own = {label: batch.circuits[label] for label in plan.own_labels}
    other, _ = plan_batch(backend, own, plan.shots, True, 0, planned.kind.can_be_rescaled)
    on, off = (plan, other) if is_on else (other, plan)
    return {"on": on.device_seconds, "off": off.device_seconds}
