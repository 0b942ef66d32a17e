"""Run Monte Carlo chains side by side."""

from __future__ import annotations

import math
import secrets
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.classical import checkpoint as checkpoints
from qlattice.classical.direct import DirectSampler, length_sampler
from qlattice.classical.estimators import DEFAULT_RADIUS, MAX_RECORDED_VALUES
from qlattice.classical.exact import ExactSolution
from qlattice.classical.geometry_observables import MAX_RADIUS
from qlattice.classical.measure import MAX_FORKS, Measure
from qlattice.classical.observables import (
    OBSERVABLES,
    GeometryFunction,
    find_observable,
    names_in_chains,
    slice_length,
)
from qlattice.classical.pachner import PachnerChain
from qlattice.classical.recorders import BANDS, Recorder, of_function
from qlattice.classical.result import GEOMETRY, MonteCarloResult
from qlattice.classical.stream import Stream
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, QlatticeWarning, check_choice, check_int, check_real
from qlattice.files import PathLike
from qlattice.geometry.couplings import Kappa
from qlattice.threads import thread_count

# Programs that were written when these were not yet built in may use them for their own.
_NAMES_THAT_USERS_MAY_TAKE = ("curvature_squared", "curvature_correlation", "peaks")
_CHECKPOINT_SECONDS = 30
# Between two samples of a Pachner chain. The volume then decorrelates in a few samples.
_ATTEMPTS_PER_FORK = 20
_LEAST_BURN_IN = 500
# Measured on one core: for each sample, for each fork of a sample, and how often a chain is looked
# at before it has a given volume.
_SECONDS_PER_SAMPLE = 3e-6
_SECONDS_PER_FORK = {"pachner": 7e-7, "direct": 1.2e-7}
_LOOKS_AT_A_FIXED_VOLUME = 2.5
_USUAL_CHAINS = 4
# A stretch of samples is small enough for memory, and short enough for progress bars and Ctrl-C.
_FORKS_AT_ONCE = 2_000_000
_ATTEMPTS_AT_ONCE = 20_000_000
_SAMPLES_AT_ONCE = 20_000
# The precision is checked at this many samples, and then each time that they have grown so much.
_FIRST_CHECK = 500
_CHECK_GROWTH = 1.5
UserObservables = Mapping[str, GeometryFunction]


@names_bad_arguments
def monte_carlo(
    slices: int,
    kappa: Kappa | None = None,
    topology: str = "cylinder",
    *,
    max_forks: int | None = None,
    forks: int | None = None,
    min_slice_length: int = 1,
    beta: float = 0.0,
    samples: int = 100_000,
    seed: int | None = None,
    sampler: str = "pachner",
    chains: int = 4,
    observables: Iterable[str] = ("curvature", "coordination"),
    user_observables: UserObservables | None = None,
    precision: Mapping[str, float] | None = None,
    interval: int | None = None,
    burn_in: int | None = None,
    radius: int = DEFAULT_RADIUS,
    checkpoint: PathLike | None = None,
    progress: Progress = no_progress,
) -> MonteCarloResult:
    """Sample triangulations with the weight e^(−S) / C(T), where S = −2κF + β Σ (6 − c)² / c.

    Args:
        slices: The number of time slices, N.
        kappa: One number, or one for each slice. At fixed volume it is not needed.
        topology: "cylinder", "strip" or "torus".
        max_forks: A cap on the volume F.
        forks: A fixed volume, in place of a cap.
        min_slice_length: The least number of forks on a slice; 3 gives the simplicial ensemble.
        beta: The coupling of the curvature-squared term, whose sum is over the inner vertices.
        samples: In all chains together. With ``precision``, the most that will be taken.
        seed: Fixes the random numbers. By default one is drawn, and kept in the result.
        sampler: "pachner" for local moves, or "direct" for independent samples.
        chains: The number of independent chains, which run side by side.
        observables: To measure beside those of the slice lengths; see docs/monte-carlo.md.
        user_observables: Functions of a ``Triangulation``, by name.
        precision: Stop once each named observable has converged to at most this error.
        interval: Pachner moves attempted between samples; by default 20 for each fork.
        burn_in: Samples dropped at the start of each Pachner chain.
        radius: The distance, in edges, at which dimensions are measured.
        checkpoint: A file to save to. If it exists, the run carries on from it.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The samples, whose ``estimate(name)`` gives a mean with its error.

    Raises:
        InputError: If the sum diverges at this κ, or the records would not fit in memory.

    >>> forks = monte_carlo(slices=3, kappa=-1.0, samples=20_000, seed=1).estimate("forks")
    >>> abs(forks.mean - 3.751) < 4 * forks.error
    True
    """
    # With β, the solution only bounds the volume.
    exact = ExactSolution(
        Measure(slices, kappa, topology, max_forks, forks, min_slice_length, beta)
    )
    sampler = check_choice("sampler", sampler, ("pachner", "direct"))
    chains = check_int("chains", chains, most=1024)
    goal = -(-check_int("samples", samples, least=8 * chains) // chains)
    recorders = _recorders(observables, user_observables or {}, slices)
    _check_size(exact, recorders, samples, check_int("radius", radius, 2, MAX_RADIUS))
    precision = precision or {}
    _check_precision(precision, recorders, slices)
    typical = _typical_volume(exact)
    if interval is None:
        interval = _ATTEMPTS_PER_FORK * typical
    if burn_in is None:
        burn_in = _LEAST_BURN_IN + typical // 4
    interval = check_int("interval", interval)
    burn_in = check_int("burn_in", burn_in, least=0)
    used_seed = secrets.randbits(32) if seed is None else check_int("seed", seed, least=0)

    draw = length_sampler(exact) if sampler == "direct" else None
    streams = []
    for rng in np.random.default_rng(used_seed).spawn(chains):
        source = (
            DirectSampler(draw, exact.measure.topology, rng)
            if draw
            else PachnerChain(exact.measure, rng, exact.largest_volume, typical, interval)
        )
        streams.append(Stream(source, recorders, rng))
    settings = asdict(exact.measure) | {
        "sampler": sampler,
        "chains": chains,
        "observables": list(recorders),
        "interval": interval,
        "burn_in": burn_in,
        "radius": radius,
    }
    if checkpoint and Path(checkpoint).exists():
        used_seed = checkpoints.restore(Path(checkpoint), settings, seed, streams)
    elif checkpoint and not Path(checkpoint).parent.is_dir():
        raise InputError(f"the folder of {checkpoint} does not exist; create it first")

    def result(count: int) -> MonteCarloResult:
        records = {
            name: np.array([np.concatenate(stream.records[name])[:count] for stream in streams])
            for name in streams[0].records
        }
        return MonteCarloResult(exact.measure, records, used_seed, tuple(user_observables or ()))

    sizes = (_FORKS_AT_ONCE // exact.largest_volume, _ATTEMPTS_AT_ONCE // interval)
    at_once = max(1, min(*sizes, _SAMPLES_AT_ONCE))
    first = streams[0]
    to_burn = 0 if draw or len(first) else burn_in
    saved_at = time.monotonic()
    with ThreadPoolExecutor(min(chains, thread_count())) as pool:

        def advance(count: int, keep: bool) -> None:
            list(pool.map(lambda stream: stream.advance(count, exact, radius, keep), streams))

        for done in range(0, to_burn, at_once):
            advance(min(at_once, to_burn - done), keep=False)
            progress("Monte Carlo burn-in", min(done + at_once, to_burn), to_burn)
        for stop in _stops(goal) if precision else [goal]:
            while len(first) < stop:
                advance(min(at_once, stop - len(first)), keep=True)
                progress("Monte Carlo", len(first), goal)
                is_due = len(first) == stop or time.monotonic() - saved_at > _CHECKPOINT_SECONDS
                if checkpoint and is_due:
                    checkpoints.save(Path(checkpoint), settings, used_seed, streams)
                    saved_at = time.monotonic()
            found = result(stop)
            if _is_precise(found, precision):
                return found
    message = f"the precision was not reached in {found.samples:,} samples; allow more samples"
    warnings.warn(message, QlatticeWarning, stacklevel=3)
    return found


def _stops(goal: int) -> Iterator[int]:
    """Where precision is checked: at fixed counts, so that a resumed run stops at the same one."""
    for check in count():
        stop = min(int(_FIRST_CHECK * _CHECK_GROWTH**check), goal)
        yield stop
        if stop == goal:
            return


def _is_precise(found: MonteCarloResult, precision: Mapping[str, float]) -> bool:
    for name, wanted in precision.items():
        estimate = found.estimate(name, warn=False)
        if not estimate.converged or np.max(estimate.error) > wanted:
            return False
    return True


def _check_precision(
    precision: Mapping[str, float], recorders: dict[str, Recorder], slices: int
) -> None:
    of_lengths = [name for name in names_in_chains() if not OBSERVABLES[name].recorder]
    for name, error in precision.items():
        if name not in (*recorders, *of_lengths) and not slice_length(name, slices):
            raise InputError(
                f"precision names {name!r}, which is not measured; add it to observables"
            )
        if check_real("precision", error) <= 0:
            raise InputError(f"the precision of {name} is {error}; give a positive error")


def _recorders(
    observables: Iterable[str], user_observables: UserObservables, slices: int
) -> dict[str, Recorder]:
    recorders = {}
    taken = {name for name, x in OBSERVABLES.items() if x.recorder or x.is_always_listed}
    taken = taken - set(_NAMES_THAT_USERS_MAY_TAKE) | {GEOMETRY}
    for name in [observables] if isinstance(observables, str) else observables:
        if str(name).strip().lower() == GEOMETRY:
            recorders[GEOMETRY] = BANDS
            continue
        observable = find_observable(str(name), slices, [*names_in_chains(), GEOMETRY])
        taken.add(observable.name)
        if observable.recorder:
            recorders[observable.name] = observable.recorder
    for name, function in user_observables.items():
        if name in taken:
            raise InputError(f"{name!r} is a built-in observable; give yours another name")
        recorders[name] = of_function(name, function)
    return recorders


def monte_carlo_seconds(measure: Measure, samples: int, sampler: str = "pachner") -> float:
    """A forecast for ``monte_carlo`` with its defaults."""
    typical = _typical_volume(ExactSolution(measure))
    each = _SECONDS_PER_SAMPLE + _SECONDS_PER_FORK[sampler] * typical
    if sampler == "pachner":
        samples += _USUAL_CHAINS * (_LEAST_BURN_IN + typical // 4)
        each *= _LOOKS_AT_A_FIXED_VOLUME if measure.forks else 1
    return samples * each / min(thread_count(), _USUAL_CHAINS)


def _typical_volume(exact: ExactSolution) -> int:
    """Roughly ⟨F⟩. It sets the pace and the start of a chain, never its weights."""
    measure = exact.measure
    if measure.forks or measure.log_z > measure.log_critical_z - 1e-9:
        return exact.largest_volume
    forks = (measure.slices + exact.rough_excess) * measure.min_slice_length
    return min(math.ceil(forks), exact.largest_volume)


def _check_size(
    exact: ExactSolution, recorders: dict[str, Recorder], samples: int, radius: int
) -> None:
    measure = exact.measure
    if exact.largest_volume > MAX_FORKS:
        raise InputError(
            f"kappa is so near critical that volumes can pass {MAX_FORKS:,} forks; "
            "lower it, or set max_forks"
        )
    if any(recorder.needs_height for recorder in recorders.values()) and radius >= measure.slices:
        raise InputError(f"a radius of {radius} needs more than {radius} slices; lower the radius")
    width = measure.slices
    for recorder in recorders.values():
        width += exact.largest_volume if recorder is BANDS else recorder.size(radius)
    if samples * width > MAX_RECORDED_VALUES:
        raise InputError(
            f"{samples:,} samples of these observables would not fit in memory; "
            f"take at most {MAX_RECORDED_VALUES // width:,}"
        )
