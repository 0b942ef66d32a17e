"""Forecast a simulation, by running it at small bond dimensions and extrapolating."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

from qlattice.geometry.encoding import Encoding
from qlattice.resources import Usage, in_words
from qlattice.simulation.mps.costs import Shapes, grown, memory_of, seconds_of
from qlattice.simulation.mps.simulator import METHOD, Attempt, Ledger, Limits, Simulation
from qlattice.simulation.programs import Pass
from qlattice.simulation.task import Forecast, Task
from qlattice.threads import thread_count, thread_pool

MAX_SECONDS = 7 * 86_400
# Trial runs stop growing at about this time, and take this many shots.
_PILOT_SECONDS = 6.0
_PILOT_SHOTS = 1000
_LONGEST_PILOT_SECONDS = 14.0
# How much the change in an observable usually falls with each doubling.
_USUAL_FALL = 5.0


def _at_most(simulation: Simulation, size: int) -> Usage:
    """If every bond reached this dimension."""
    sites = simulation.ordering.sites
    left = [0]
    for site in sites:
        left.append(left[-1] + len(site))
    bonds = [min(size, 2 ** min(count, left[-1] - count, 20)) for count in left]
    updates = (u for stretch in simulation.stretches for u in stretch.trunk + stretch.tail)
    steps = [(u, tuple(bonds[u.first : u.places.stop + 1])) for u in updates]
    shapes: Shapes = [[(a, 2 ** len(site), b) for site, (a, b) in zip(sites, pairwise(bonds))]]
    return Usage(seconds_of(steps) / min(thread_count(), 2), memory_of(steps, shapes))


def forecast(
    passes: list[Pass], encoding: Encoding, limits: Limits, task: Task, pilot: bool
) -> Forecast:
    """Without a ``pilot``, only the least that it can take is worked out."""
    usage = Usage()
    reading = 0.0
    settles = True
    simulations = [Simulation(run, encoding, limits) for run in passes]
    least = sum(_at_most(x, min(x.bond_dimensions[0], 32)).seconds for x in simulations)
    if least > MAX_SECONDS:
        refusal = (
            f"the matrix product state would take at least {in_words(least)}; "
            "use fewer steps or a smaller lattice"
        )
        return Forecast(METHOD, Usage(least), refusal)
    if not pilot:
        return Forecast(METHOD, Usage(least))
    deadline = perf_counter() + _LONGEST_PILOT_SECONDS

    def watch(*_: object) -> None:
        if perf_counter() > deadline:
            raise TimeoutError

    with thread_pool() as pool:
        for simulation in simulations:
            try:
                part, read, settled = _piloted(simulation, replace(task, progress=watch), pool)
            except TimeoutError:
                part, read, settled = _unpiloted(simulation)
            reading += read
            usage = usage + part
            settles = settles and settled
    usage = replace(usage, memory=usage.memory + sum(run.memory for run in passes))
    remark = (
        f"The observables may not settle within the bond dimension {limits.bond_dimension}; "
        "the run will say so."
    )
    return Forecast(METHOD, usage, remark=None if settles else remark, reading_seconds=reading)


def _unpiloted(simulation: Simulation) -> tuple[Usage, float, bool]:
    """A circuit that is too long for a trial run has time to entangle all that it can."""
    sizes = simulation.bond_dimensions
    return sum((_at_most(simulation, size) for size in sizes), Usage()), 0.0, len(sizes) == 1


def _piloted(simulation: Simulation, task: Task, pool: Executor) -> tuple[Usage, float, bool]:
    """The usage, its seconds of reading, and whether the observables should settle."""
    sizes = simulation.bond_dimensions
    settled_change = simulation.limits.settled_change
    trial_sizes = [sizes[0] // 2, *sizes] if len(sizes) > 1 and sizes[0] > 1 else sizes
    if _at_most(simulation, trial_sizes[0]).seconds > 2 * _PILOT_SECONDS:
        return _unpiloted(simulation)
    trial = replace(task, shots=min(task.shots, _PILOT_SHOTS))
    excess = {stretch.label: math.inf for stretch in simulation.stretches}
    usage = Usage()
    attempts: dict[str, Attempt] = {}
    ledger = Ledger()
    tried = 0
    evolving = 0.0
    all_reading = 0.0
    for turn, size in enumerate(trial_sizes):
        steps, states = grown(ledger.steps, ledger.states, tried, size)
        work = _ratio(seconds_of(steps), seconds_of(ledger.steps))
        reading = _ratio(_numbers(states), _numbers(ledger.states))
        share = len(excess) / max(1, len(ledger.states))
        if turn < 2 or work * evolving + reading * ledger.reading_seconds < _PILOT_SECONDS:
            ledger = Ledger()
            began = perf_counter()
            tried = size
            work = 1
            reading = 1
            share = 1
            for label, attempt in simulation.attempts(size, set(excess), trial, pool, ledger):
                excess[label] = attempt.excess(attempts.get(label), settled_change)
                attempts[label] = attempt
            evolving = perf_counter() - began - ledger.reading_seconds - ledger.sampling_seconds
            steps = ledger.steps
            states = ledger.states
        else:
            excess = {label: value / _USUAL_FALL for label, value in excess.items()}
        if size in sizes:
            sampling = ledger.sampling_seconds * (task.shots / trial.shots) ** 0.9
            read = share * reading * (ledger.reading_seconds + sampling)
            all_reading += read
            usage += Usage(work * evolving + read, memory_of(steps, states))
            # The real run has no earlier attempt to compare its first with.
            excess = {
                x: e
                for x, e in excess.items()
                if e > 1 or (size == sizes[0] and not attempts[x].is_exact)
            }
        if not excess:
            break
    return usage, all_reading, not excess


def _numbers(states: Shapes) -> float:
    return sum(math.prod(shape) + 2000 for shapes in states for shape in shapes)


def _ratio(new: float, old: float) -> float:
    return new / old if old else 1.0
