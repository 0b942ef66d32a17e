"""Whether a batch should run; and if not, why, and what would."""

from __future__ import annotations

import math
import warnings
from functools import partial

from qlattice.backends.plan import BatchPlan, CircuitCost
from qlattice.backends.planning import JOB_OVERHEAD_SECONDS
from qlattice.backends.store import BatchStore
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.runs.planned import Planned, PlannedBatch
from qlattice.geometry.encoding import AS_MEASURED
from qlattice.simulation.noise.exposure import signal

# A run is refused below these; docs/hardware.md says which of them counts when.
MIN_FIDELITY = 0.01
MIN_SIGNAL = 0.25
MIN_RESCALED_SIGNAL = 0.1
# A deep circuit is first judged by scaling up one of this many steps.
_PROBE_STEPS = 10


def approved_batch(
    planned: Planned, stores: list[BatchStore], index: int, force: bool
) -> PlannedBatch:
    """Plan a batch, and raise if it should not run."""
    is_judged_whole = index == 0 and not force
    hopeless = hopeless_plan(planned) if is_judged_whole else None
    if hopeless:
        raise InputError(refusal(planned, hopeless))
    batch = planned.plan(stores, index)
    spent = sum(store.spent_seconds() for store in stores[:index]) if index else None
    reason = None if force else refusal(planned, batch.plan, spent)
    if reason:
        raise InputError(reason)
    planned.backend.check(batch.circuits)
    for text in batch.plan.echo_warnings:
        warnings.warn(text, QlatticeWarning, stacklevel=2)
    forecast = planned.forecast(batch) if is_judged_whole else None
    if forecast:
        if forecast.refusal:
            raise InputError(forecast.refusal)
        if forecast.remark:
            warnings.warn(forecast.remark, QlatticeWarning, stacklevel=2)
    return batch


def _deepest_with(planned: Planned, **changes: object) -> tuple[Batch, str, CircuitCost]:
    """The first batch of a changed experiment, with the label and cost of its longest circuit."""
    batch = kind_of(planned.experiment.replace(**changes)).batch([], 0)
    backend = planned.backend
    label = max(batch.circuits, key=lambda name: len(batch.circuits[name]))
    circuit = backend.prepare({label: batch.circuits[label]})[label]
    cost = backend.describe(circuit)
    exposure = backend.exposures(circuit)
    if exposure is not None:
        cost.signal = signal(exposure)
    return batch, label, cost


def _is_local(planned: Planned) -> bool:
    """Weights, and a chain's moves, depend on the whole array, so any error at all reaches them."""
    rules = planned.kind.rules
    return rules.measure == AS_MEASURED and rules.slice_lengths is None


def _least_signal(planned: Planned, cost: CircuitCost) -> float:
    """That which the best stage of this circuit needs."""
    has_no_echo = cost.echo_too_wide or cost.is_below(planned.kind.least_rescaled_fidelity)
    return MIN_RESCALED_SIGNAL if planned.is_rescaled and not has_no_echo else MIN_SIGNAL


def _excess(planned: Planned, cost: CircuitCost) -> float:
    """The errors that reach the observables, as a multiple of what leaves a signal."""
    whole = (cost.log_fidelity or 0) / math.log(MIN_FIDELITY)
    if cost.signal is None or not _is_local(planned):
        return whole
    least = _least_signal(planned, cost)
    return min(whole, math.log(max(cost.signal, 1e-300)) / math.log(least))


def hopeless_plan(planned: Planned) -> BatchPlan | None:
    """A plan scaled up from a few steps, if the circuit is far past the limit of noise.

    Compiling it all, only to refuse it, would take minutes.
    """
    keys = planned.experiment.settings
    backend = planned.backend
    if not backend.is_noisy or planned.kind.steps <= 4 * _PROBE_STEPS:
        return None
    factor = keys.steps / _PROBE_STEPS
    shorter = {"time": keys.time / factor} if planned.kind.takes_shots else {}
    batch, label, probe = _deepest_with(planned, steps=_PROBE_STEPS, **shorter)
    if factor * _excess(planned, probe) < 3:
        return None
    label = f"{label} (scaled up)"
    cost = probe.scaled(factor)
    seconds = batch.shots * len(batch.circuits) * ((cost.duration or 0) + backend.repetition_delay)
    return BatchPlan.model_construct(
        backend=backend.name,
        noisy=True,
        shots=batch.shots,
        circuits={label: cost},
        jobs=[],
        device_seconds=seconds,
        calibration={},
    )


def refusal(planned: Planned, plan: BatchPlan, spent: float | None = None) -> str | None:
    """Why this should not run, and what would. ``spent`` is the device time of earlier batches."""
    cap = planned.profile.max_device_seconds
    batches = len(planned.kind.batch_names())
    seconds = batches * plan.needed_seconds if spent is None else spent + plan.needed_seconds
    worst = max((plan.circuits[label] for label in plan.own_labels), key=partial(_excess, planned))
    excess = _excess(planned, worst)
    if spent is None and excess > 1:
        if worst.signal is not None and _is_local(planned):
            cause = (
                f"the errors in a site's light cone leave {_small(worst.signal)} of it, below "
                f"{_least_signal(planned, worst)}"
            )
        else:
            cause = f"the expected fidelity is {_small(worst.fidelity or 0)}, below {MIN_FIDELITY}"
        return (
            f"the signal would be lost in noise on {plan.backend}: {cause}; "
            f"{planned.kind.shallower}{_smaller(planned, excess)}, or insist with --force"
        )
    if planned.is_remote and seconds > cap:
        overhead = JOB_OVERHEAD_SECONDS * len(plan.jobs)
        shots = int(0.95 * plan.shots * (cap - overhead) / (seconds - overhead))
        can_cut_shots = planned.kind.takes_shots and shots > 0
        fewer = f"at most {shots:,} shots" if can_cut_shots else "fewer chains or rounds"
        return (
            f"the run may need {seconds:,.0f} s of device time, and the cap is {cap:g} s; "
            f"use {fewer}, raise max_device_seconds in the profile, or insist with --force"
        )
    return None


def _small(value: float) -> str:
    return f"{value:.2g}" if value > 1e-80 else "practically 0"


def _smaller(planned: Planned, excess: float) -> str:
    """A step count that has been compiled and seen to work, or else an estimate of the size."""
    steps = planned.kind.steps
    while steps > 1:
        steps = max(1, min(steps - 1, int(steps / excess)))
        excess = _excess(planned, _deepest_with(planned, steps=steps)[2])
        if excess <= 1:
            return f"steps = {steps} would work (shorten the time too, to keep the Trotter error)"
    text = f"about {planned.kind.smaller(excess)} would work"
    return f"{text} with 1 step" if steps else text
