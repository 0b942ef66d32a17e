"""A dry run: what a request would cost and give."""

from __future__ import annotations

from typing import Any

from qlattice.backends.plan import Calibration, CircuitCost
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.refusal import hopeless_plan, refusal
from qlattice.experiments.runs.request import Request
from qlattice.records import Record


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


def preview(request: Request) -> Preview:
    planned = Planned.resolve(request)
    plan = hopeless_plan(planned) or planned.plan([], 0).plan
    return Preview(
        backend=plan.backend,
        instance=plan.instance,
        noisy=plan.noisy,
        shots=plan.shots,
        calibration=plan.calibration if plan.jobs else None,
        experiment=planned.experiment.to_dict(),
        circuits=plan.costs,
        jobs=len(plan.jobs) * len(planned.kind.batch_names()),
        device_seconds=planned.total_seconds(plan) or None,
        refusal=refusal(planned, plan),
    )
