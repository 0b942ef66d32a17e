"""Run Monte Carlo chains side by side."""

from __future__ import annotations

import math
import secrets
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.classical import checkpoint as checkpoints
from qlattice.classical.direct import DirectSampler, length_sampler
from qlattice.classical.exact import ExactSolution
from qlattice.classical.measure import MAX_FORKS, Measure
from qlattice.classical.observables import (
    ALWAYS_LISTED,
    MAX_RECORDED_VALUES,
    check_observable,
    from_lengths,
)
from qlattice.classical.pachner import PachnerChain
from qlattice.classical.recorders import COORDINATION_BINS, RECORDERS, user_recorder
from qlattice.classical.result import MonteCarloResult
from qlattice.classical.stream import Stream
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, QlatticeWarning, check_choice, check_int, check_real
from qlattice.files import PathLike
from qlattice.geometry.couplings import Kappa
from qlattice.geometry.triangulation import Triangulation
from qlattice.threads import thread_count

# A user's observable may hide any other built-in one that is not asked for.
_RESERVED = {*ALWAYS_LISTED, *RECORDERS} - {"curvature_squared", "curvature_correlation"}
_CHECKPOINT_SECONDS = 30
_ATTEMPTS_PER_FORK = 20
UserObservables = Mapping[str, Callable[[Triangulation], Any]]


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
    radius: int = 8,
    checkpoint: PathLike | None = None,
    progress: Progress = no_progress,
) -> MonteCarloResult:
    """Sample triangulations with the weight e^(−S) / C(T).

    Args:
        kappa: One number, or one for each slice.
        beta: The coupling of the curvature-squared term, β Σ (6 − c)² / c.
        max_forks, forks: Cap the volume, or fix it. At fixed volume ``kappa`` is not needed.
        samples: In all chains together; with ``precision``, the most that will be taken.
        sampler: "pachner" for local moves, or "direct" for independent samples.
        observables: To measure beside those of the slice lengths. See docs/monte-carlo.md.
        user_observables: Functions of a ``Triangulation``, by name.
        precision: Stop once each named observable has converged to at most this error.
        interval: Pachner moves attempted between samples; by default 20 for each fork.
        burn_in: Samples dropped at the start of each Pachner chain.
        radius: The distance at which dimensions are measured.
        checkpoint: A file to save to. If it exists, the run carries on from it.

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
    _check_size(exact, recorders, samples, check_int("radius", radius, 2, 1000))
    for name, error in (precision or {}).items():
        if name not in recorders and not from_lengths(name, slices):
            raise InputError(
                f"precision names {name!r}, which is not measured; add it to observables"
            )
        if check_real("precision", error) <= 0:
            raise InputError(f"the precision of {name} is {error}; give a positive error")
    typical = _typical_volume(exact)
    interval = check_int("interval", _ATTEMPTS_PER_FORK * typical if interval is None else interval)
    burn_in = check_int("burn_in", 500 + typical // 4 if burn_in is None else burn_in, least=0)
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
        names = streams[0].records
        records = {
            n: np.array([np.concatenate(s.records[n])[:count] for s in streams]) for n in names
        }
        return MonteCarloResult(exact.measure, records, used_seed, tuple(user_observables or ()))

    # A batch is small enough for memory, and short enough for progress bars and Ctrl-C.
    batch = max(1, min(2_000_000 // exact.largest_volume, 20_000_000 // interval, 20_000))
    to_burn = 0 if draw or len(streams[0]) else burn_in
    saved_at = time.monotonic()
    with ThreadPoolExecutor(min(chains, thread_count())) as pool:

        def advance(count: int, keep: bool) -> None:
            list(pool.map(Stream.advance, streams, *map(repeat, (count, exact, radius, keep))))

        for done in range(0, to_burn, batch):
            advance(min(batch, to_burn - done), keep=False)
            progress("Monte Carlo burn-in", min(done + batch, to_burn), to_burn)
        for stop in _stops(goal) if precision else [goal]:
            while (have := len(streams[0])) < stop:
                advance(min(batch, stop - have), keep=True)
                progress("Monte Carlo", len(streams[0]), goal)
                due = len(streams[0]) == stop or time.monotonic() - saved_at > _CHECKPOINT_SECONDS
                if checkpoint and due:
                    checkpoints.save(Path(checkpoint), settings, used_seed, streams)
                    saved_at = time.monotonic()
            found = result(stop)
            estimates = [(found.estimate(n, warn=False), e) for n, e in (precision or {}).items()]
            if all(estimate.converged and np.max(estimate.error) <= e for estimate, e in estimates):
                return found
    message = f"the precision was not reached in {found.samples:,} samples; allow more samples"
    warnings.warn(message, QlatticeWarning, stacklevel=3)
    return found


def _stops(goal: int) -> list[int]:
    """Where precision is checked: at fixed counts, so that a resumed run stops at the same one."""
    return [*(stop for k in range(50) if (stop := int(500 * 1.5**k)) < goal), goal]


def _recorders(
    observables: Iterable[str], user_observables: UserObservables, slices: int
) -> dict[str, Any]:
    names = [observables] if isinstance(observables, str) else observables
    checked = [check_observable(name, slices, ("geometry",)) for name in names]
    recorders = {name: RECORDERS[name] for name in checked if name in RECORDERS}
    for name, function in user_observables.items():
        if name in (*_RESERVED, *checked):
            raise InputError(f"{name!r} is a built-in observable; give yours another name")
        recorders[name] = user_recorder(name, function)
    return recorders


def _typical_volume(exact: ExactSolution) -> int:
    """Roughly ⟨F⟩. It sets the pace and the start of a chain, never its weights."""
    measure = exact.measure
    if measure.forks or measure.log_z > measure.log_critical_z - 1e-9:
        return exact.largest_volume
    forks = (measure.slices + exact.rough_excess) * measure.min_slice_length
    return min(math.ceil(forks), exact.largest_volume)


def _check_size(exact: ExactSolution, recorders: dict[str, Any], samples: int, radius: int) -> None:
    measure = exact.measure
    if exact.largest_volume > MAX_FORKS:
        raise InputError(
            f"kappa is so near critical that volumes can pass {MAX_FORKS:,} forks; "
            "lower it, or set max_forks"
        )
    if "hausdorff_dimension" in recorders and radius >= measure.slices:
        raise InputError(f"a radius of {radius} needs more than {radius} slices; lower the radius")
    widths = {
        "coordination": COORDINATION_BINS,
        "curvature": 1,
        "curvature_squared": 1,
        "curvature_correlation": 12,
        "geometry": exact.largest_volume,
    }
    width = measure.slices + sum(widths.get(name, 8 * radius) for name in recorders)
    if samples * width > MAX_RECORDED_VALUES:
        raise InputError(
            f"{samples:,} samples of these observables would not fit in memory; "
            f"take at most {MAX_RECORDED_VALUES // width:,}"
        )
