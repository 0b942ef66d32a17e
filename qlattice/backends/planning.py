"""Work out a batch's jobs and their cost before anything runs."""

from __future__ import annotations

import math
import uuid

from qlattice.backends.base import Backend
from qlattice.backends.echoes import fair_echo
from qlattice.backends.plan import (
    NOISE_SCALES,
    REVISION,
    BatchPlan,
    CircuitCost,
    JobPlan,
    echo_label,
    folded_label,
)
from qlattice.compiler.folding import folded
from qlattice.errors import InputError
from qlattice.simulation.noise.exposure import signal
from qlattice.simulation.samples import Circuits

# The service allows 3 hours a job; this leaves room for error in our estimate.
_MAX_JOB_SECONDS = 2 * 3600
_MAX_CIRCUITS_PER_JOB = 300
JOB_OVERHEAD_SECONDS = 2.0
# For each execution, by the quicker of IBM's two formulas. It is often above the other.
_QUICK_SECONDS = 3.5e-4
# IBM's limits on a job: two-qubit gates, SX gates (RZ has more room), and the control system's
# instructions on one qubit. For the last, we take 10 of them for each layer of gates.
_GATE_LIMITS = {"two_qubit_gates": 5_000_000, "gates": 20_000_000, "depth": 2_680_000}
# Shots that share their twirling gates are not independent. In groups of the client's own least
# size, that hardly widens the bars.
_LEAST_GROUPS = 32
_LARGEST_GROUP = 64


def plan_batch(
    backend: Backend,
    prepared: Circuits,
    shots: int,
    calibrate: bool,
    costed: int,
    least_fidelity: float = 0.0,
) -> tuple[BatchPlan, Circuits]:
    """The plan of prepared circuits, and those with any that measure the noise.

    Without noise, cost decides nothing, so it is counted for the first ``costed`` circuits only.
    A circuit whose fidelity is below ``least_fidelity`` could not be rescaled, so it gets no echo.
    Nor does one that can be simulated only without it.
    """
    own = prepared
    profile = backend.profile
    if calibrate and profile.noise_extrapolation:
        # Twirling gives each two-qubit gate its own one-qubit gates, and merges any others.
        prepared = prepared | {
            folded_label(label, scale): folded(circuit, scale, not profile.twirling)
            for label, circuit in own.items()
            for scale in NOISE_SCALES
            if circuit.num_nonlocal_gates()
        }
    wanted = [label for label in own if profile.noise_rescaling and own[label].num_nonlocal_gates()]
    too_noisy = [
        label
        for label in wanted
        if least_fidelity and backend.describe(own[label]).is_below(least_fidelity)
    ]
    chosen = {label: fair_echo(backend, own[label]) for label in wanted if label not in too_noisy}
    too_wide = [
        label
        for label, echo in chosen.items()
        if not backend.can_run(echo_label(label), echo.circuit, shots)
        and backend.can_run(label, own[label], shots)
    ]
    chosen = {label: echo for label, echo in chosen.items() if label not in too_wide}
    echoes = {echo_label(label): echo.circuit for label, echo in chosen.items()}
    prepared = prepared | echoes
    if calibrate and backend.is_noisy and profile.readout_mitigation:
        prepared = prepared | backend.readout_circuits(own | echoes)
    described = _costs(backend, prepared, costed)
    per_shot = {
        label: (d.duration or 0) + backend.repetition_delay for label, d in described.items()
    }
    remote = profile.is_remote
    parts = (
        _split(backend, described, per_shot, shots)
        if remote
        else [([label], shots) for label in prepared]
    )
    if not calibrate and not remote:
        parts = [(list(prepared), shots)]
    jobs = []
    for labels, n in parts:
        # A chain uses each shot once, so there each gets random gates of its own.
        group = _group_size(n) if profile.twirling and calibrate else 1
        sent = math.ceil(n / group) * group
        seconds = sent * sum(map(per_shot.__getitem__, labels))
        job = JobPlan(circuits=labels, shots=n, device_seconds=seconds)
        if remote:
            job.device_seconds += JOB_OVERHEAD_SECONDS
            quick = JOB_OVERHEAD_SECONDS + _QUICK_SECONDS * sent * len(labels)
            job.longest_seconds = max(job.device_seconds, quick)
            job.tag = f"qlattice-{uuid.uuid4().hex[:20]}"
            job.shots_per_group = group
        jobs.append(job)
    plan = BatchPlan(
        backend=backend.name,
        noisy=backend.is_noisy,
        shots=shots,
        device_seconds=sum(job.device_seconds for job in jobs),
        calibration=backend.calibration(own),
        circuits=described,
        jobs=jobs,
        revision=REVISION,
    )
    if chosen:
        plan.echo_powers = {label: echo.power for label, echo in chosen.items()}
    for label in too_wide:
        plan.circuits[label].echo_too_wide = True
    for label in too_noisy:
        plan.circuits[label].too_noisy_to_rescale = True
    for label, circuit in own.items():
        exposure = backend.exposures(circuit)
        if exposure is not None:
            plan.circuits[label].signal = signal(exposure)
            plan.exposures = plan.exposures | {label: exposure.round(6).tolist()}
        resets = backend.reset_errors(circuit)
        if resets is not None:
            plan.reset_errors = plan.reset_errors | {label: resets.round(7).tolist()}
    return plan, prepared


def _costs(backend: Backend, prepared: Circuits, costed: int) -> dict[str, CircuitCost]:
    """Twirling a folded circuit takes minutes, so its cost is scaled up from the circuit's own."""
    folds = {folded_label(label, x): (label, x) for label in prepared for x in NOISE_SCALES}
    costs: dict[str, CircuitCost] = {}
    for number, (label, circuit) in enumerate(prepared.items()):
        if label in folds and backend.profile.twirling:
            source, scale = folds[label]
            costs[label] = costs[source].scaled(scale)
        elif backend.is_noisy or number < costed:
            costs[label] = backend.describe(circuit)
        else:
            costs[label] = CircuitCost()
    return costs


def _group_size(shots: int) -> int:
    return math.ceil(shots / max(_LEAST_GROUPS, math.ceil(shots / _LARGEST_GROUP)))


def _fits(costs: list[CircuitCost]) -> bool:
    return all(
        sum(getattr(x, key) or 0 for x in costs) <= most for key, most in _GATE_LIMITS.items()
    )


def _within_limits(costs: dict[str, CircuitCost], most: int) -> list[list[str]]:
    """The circuits in order, in groups that are small enough for one job."""
    groups: list[list[str]] = [[]]
    for label, cost in costs.items():
        if not _fits([cost]):
            raise InputError(
                f"the circuit {label} has {cost.two_qubit_gates:,} two-qubit gates, {cost.gates:,} "
                f"in all and a depth of {cost.depth:,}, which is past IBM's limits; use fewer steps"
            )
        if len(groups[-1]) == most or not _fits([cost, *map(costs.__getitem__, groups[-1])]):
            groups.append([])
        groups[-1].append(label)
    return groups


def _split(
    backend: Backend, costs: dict[str, CircuitCost], per_shot: dict[str, float], shots: int
) -> list[tuple[list[str], int]]:
    """Jobs within the service's limits. Shots are split first, so each job has every circuit."""
    executions = backend.profile.max_executions_per_job
    parts = []
    size = min(_MAX_CIRCUITS_PER_JOB, executions // (2 * _LARGEST_GROUP))
    for group in _within_limits(costs, size):
        by_time = _MAX_JOB_SECONDS / sum(per_shot[label] for label in group)
        most = int(min(executions // len(group), by_time))
        if backend.profile.twirling:
            # Twirling rounds the shots up to whole randomisations.
            most -= _LARGEST_GROUP
        count = math.ceil(shots / most)
        parts += [(group, shots // count + (i < shots % count)) for i in range(count)]
    return parts
