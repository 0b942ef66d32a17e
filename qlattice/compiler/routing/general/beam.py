"""A beam search for swaps. Each step runs one more core, and the most promising tries go on.

A core whose qubits are apart brings them together first. It may then exchange them too, which costs
at most one more CZ where a swap of its own would cost three.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.general.cores import Cores
from qlattice.kernel_cache import compiled, subroutine

# A step chooses among this many cores that are ready, out of the next 63.
_CHOICES = 3
_WINDOW = 63
# Qubits that are apart meet at one of this many places, on each of two shortest paths.
_MEETINGS = 3
_PATHS = 2
MOST_TRIES = _CHOICES * _MEETINGS * _PATHS * 2
# The promise of a try counts the distances of this many coming cores on each qubit.
_AHEAD = 5
_SWAP = 3
_MOVE = 2
# Counting the references to each array of a record would take most of the time.
_without_counting = subroutine(_nrt=False)


class Step(NamedTuple):
    swaps: list[tuple[int, int]]
    """Of sites, before the core."""
    core: int
    exchanges: bool


@dataclass(frozen=True)
class Plan:
    gates: int
    """The CZs that routing adds."""
    start: np.ndarray
    steps: list[Step]


@dataclass(frozen=True)
class Outlook:
    """What one coupler between the qubits of a coming core counts, in CZs."""

    weight: float
    decay: float
    """For each core that comes before it on its qubit."""


class _Problem(NamedTuple):
    pairs: np.ndarray
    waits: np.ndarray
    costs: np.ndarray
    on_qubit: np.ndarray
    """[qubit]: its cores in order, padded with −1."""
    hops: np.ndarray
    neighbours: np.ndarray
    degrees: np.ndarray


class BeamSearch:
    """For one circuit on one device, in one direction of time."""

    def __init__(self, cores: Cores, device: Device, backwards: bool = False) -> None:
        self._backwards = backwards
        order = slice(None, None, -1 if backwards else 1)
        pairs = np.array([core.qubits for core in cores.cores], np.int32)[order]
        own = [np.flatnonzero((pairs == qubit).any(axis=1)) for qubit in range(cores.qubits)]
        on_qubit = np.full((cores.qubits, 1 + max(map(len, own))), -1, np.int32)
        for row, numbers in zip(on_qubit, own):
            row[: len(numbers)] = numbers
        costs = np.array([core.costs for core in cores.cores], np.int32)[order]
        tables = (pairs, cores.waits(backwards)[order], costs, on_qubit, device.hops)
        self._problem = _Problem(
            *(np.ascontiguousarray(x, np.int32) for x in (*tables, *device.neighbour_table))
        )

    def search(self, starts: np.ndarray, width: int, outlook: Outlook) -> tuple[Plan, np.ndarray]:
        """The cheapest plan from any of these layouts, and the layouts in which the tries end.

        The plan runs forwards, even if the search does not.
        """
        problem = self._problem
        ends, gates, history = _search(
            problem, starts.astype(np.int16), width, outlook.weight, outlook.decay
        )
        taken = []
        try_number = 0
        for level in history[::-1]:
            try_number, *choice = level[try_number].tolist()
            taken.append(choice)
        sites = starts[try_number].astype(np.int16)
        holders = np.empty(len(problem.hops), np.int16)
        _fill_holders(sites, holders)
        swaps = np.empty((len(problem.hops), 2), np.int32)
        steps = []
        for core, way in taken[::-1]:
            count = _take(problem, sites, holders, core, way, swaps)[1]
            steps.append(Step([(a, b) for a, b in swaps[:count].tolist()], core, bool(way & 1)))
        if self._backwards:
            return Plan(int(gates), ends[0].astype(int), _reversed(steps)), ends
        return Plan(int(gates), starts[try_number].astype(int), steps), ends


def _reversed(steps: list[Step]) -> list[Step]:
    """The swaps before a core come after it, and those before the first are not needed."""
    last = len(steps) - 1
    swaps_before = [[], *(step.swaps[::-1] for step in steps[:0:-1])]
    return [
        Step(swaps, last - step.core, step.exchanges)
        for swaps, step in zip(swaps_before, steps[::-1])
    ]


@compiled()
def _fill_holders(sites: np.ndarray, holders: np.ndarray) -> None:
    """With the qubit on each site, or −1."""
    holders[:] = -1
    for qubit in range(len(sites)):
        holders[sites[qubit]] = qubit


@_without_counting
def _exchange(sites: np.ndarray, holders: np.ndarray, first: int, second: int) -> None:
    holders[first], holders[second] = holders[second], holders[first]
    if holders[first] >= 0:
        sites[holders[first]] = first
    if holders[second] >= 0:
        sites[holders[second]] = second


@compiled(_nrt=False)
def _take(
    problem: _Problem,
    sites: np.ndarray,
    holders: np.ndarray,
    core: int,
    way: int,
    swaps: np.ndarray,
) -> tuple[int, int]:
    """Run a core, and return its CZs and its number of swaps, which are written to ``swaps``.

    ``way`` numbers the choices: whether it exchanges its qubits, the path, and the meeting place.
    """
    first = problem.pairs[core, 0]
    second = problem.pairs[core, 1]
    count = problem.hops[sites[first], sites[second]] - 1
    path = way // 2 % _PATHS
    by_first = count * (way // (2 * _PATHS)) // (min(count + 1, _MEETINGS) - 1) if count else 0
    gates = problem.costs[core, way & 1]
    for number in range(count):
        here = sites[first if number < by_first else second]
        goal = sites[second if number < by_first else first]
        there = -1
        for place in range(problem.degrees[here]):
            near = problem.neighbours[here, place]
            if problem.hops[near, goal] < problem.hops[here, goal] and (path or there < 0):
                there = near
        gates += _SWAP if holders[there] >= 0 else _MOVE
        swaps[number, 0] = here
        swaps[number, 1] = there
        _exchange(sites, holders, here, there)
    if way & 1:
        _exchange(sites, holders, sites[first], sites[second])
    return gates, count


@_without_counting
def _is_done(core: int, first: int, mask: int) -> bool:
    """All cores before ``first`` are done, and ``mask`` has a bit for each of the next."""
    return core < first or (core - first < _WINDOW and mask >> (core - first) & 1 == 1)


@_without_counting
def _distance_ahead(
    problem: _Problem, sites: np.ndarray, heads: np.ndarray, first: int, mask: int, decay: float
) -> float:
    """``heads`` has, for each qubit, the place of its first core that is not done."""
    total = 0.0
    for qubit in range(len(sites)):
        weight = 0.5
        place = heads[qubit]
        for _ in range(_AHEAD):
            while problem.on_qubit[qubit, place] >= 0 and _is_done(
                problem.on_qubit[qubit, place], first, mask
            ):
                place += 1
            core = problem.on_qubit[qubit, place]
            if core < 0:
                break
            apart = problem.hops[sites[problem.pairs[core, 0]], sites[problem.pairs[core, 1]]]
            total += weight * (apart - 1)
            weight *= decay
            place += 1
    return total


class _Tries(NamedTuple):
    """Each array has a row for each try."""

    sites: np.ndarray
    holders: np.ndarray
    done_on_qubit: np.ndarray
    heads: np.ndarray
    progress: np.ndarray
    """The first core that is not done, the mask of the next, and the CZs so far."""


@subroutine()
def _new_tries(count: int, qubits: int, size: int) -> _Tries:
    return _Tries(
        np.zeros((count, qubits), np.int16),
        np.zeros((count, size), np.int16),
        np.zeros((count, qubits), np.int32),
        np.zeros((count, qubits), np.int32),
        np.zeros((count, 3), np.int64),
    )


@_without_counting
def _copy(source: _Tries, row: int, target: _Tries, place: int) -> None:
    for qubit in range(source.sites.shape[1]):
        target.sites[place, qubit] = source.sites[row, qubit]
        target.done_on_qubit[place, qubit] = source.done_on_qubit[row, qubit]
        target.heads[place, qubit] = source.heads[row, qubit]
    for site in range(source.holders.shape[1]):
        target.holders[place, site] = source.holders[row, site]
    for entry in range(3):
        target.progress[place, entry] = source.progress[row, entry]


@_without_counting
def _mark_done(problem: _Problem, tries: _Tries, row: int, core: int) -> None:
    first = tries.progress[row, 0]
    mask = tries.progress[row, 1] | 1 << (core - first)
    while mask & 1:
        mask >>= 1
        first += 1
    tries.progress[row, 0] = first
    tries.progress[row, 1] = mask
    for side in range(2):
        qubit = problem.pairs[core, side]
        tries.done_on_qubit[row, qubit] += 1
        head = problem.on_qubit[qubit, tries.heads[row, qubit]]
        while head >= 0 and _is_done(head, first, mask):
            tries.heads[row, qubit] += 1
            head = problem.on_qubit[qubit, tries.heads[row, qubit]]


@_without_counting
def _is_ready(problem: _Problem, tries: _Tries, row: int, core: int) -> bool:
    for side in range(2):
        if tries.done_on_qubit[row, problem.pairs[core, side]] < problem.waits[core, side]:
            return False
    return not _is_done(core, tries.progress[row, 0], tries.progress[row, 1])


@_without_counting
def _fingerprint(tries: _Tries, row: int) -> int:
    """Tries with the same layout and the same cores done have the same future."""
    value = tries.progress[row, 0] * 1_000_003 + tries.progress[row, 1]
    for qubit in range(tries.sites.shape[1]):
        value = value * 6364136223846793005 + tries.sites[row, qubit]
    return value


@compiled()
def _search(
    problem: _Problem, starts: np.ndarray, width: int, weight: float, decay: float
) -> tuple[np.ndarray, int, np.ndarray]:
    """The last layouts, the best first; its CZs; and [step, try]: its parent, core and way."""
    cores = len(problem.pairs)
    size = len(problem.hops)
    alive, qubits = starts.shape
    most = max(width, alive)
    kept = _new_tries(most, qubits, size)
    following = _new_tries(most, qubits, size)
    scratch = _new_tries(1, qubits, size)
    for row in range(alive):
        for qubit in range(qubits):
            kept.sites[row, qubit] = starts[row, qubit]
        _fill_holders(kept.sites[row], kept.holders[row])
    history = np.zeros((cores, width, 3), np.int32)
    offers = np.zeros((most * MOST_TRIES, 3), np.int32)
    scores = np.zeros(len(offers))
    fingerprints = np.zeros(len(offers), np.int64)
    swaps = np.empty((size, 2), np.int32)
    for step in range(cores):
        count = 0
        for row in range(alive):
            first = kept.progress[row, 0]
            choices = 0
            for core in range(first, min(cores, first + _WINDOW - 1)):
                if choices == _CHOICES:
                    break
                if not _is_ready(problem, kept, row, core):
                    continue
                choices += 1
                ends = (
                    kept.sites[row, problem.pairs[core, 0]],
                    kept.sites[row, problem.pairs[core, 1]],
                )
                apart = problem.hops[ends[0], ends[1]]
                for way in range(2 if apart == 1 else 2 * _PATHS * min(apart, _MEETINGS)):
                    _advance(problem, kept, row, scratch, 0, core, way, swaps)
                    done, mask, gates = scratch.progress[0]
                    ahead = _distance_ahead(
                        problem, scratch.sites[0], scratch.heads[0], done, mask, decay
                    )
                    scores[count] = gates + weight * ahead
                    fingerprints[count] = _fingerprint(scratch, 0)
                    offers[count] = row, core, way
                    count += 1
        seen = {fingerprints[0] + 1}
        alive = 0
        for offer in np.argsort(scores[:count], kind="mergesort"):
            if alive < width and fingerprints[offer] not in seen:
                seen.add(fingerprints[offer])
                row, core, way = offers[offer]
                _advance(problem, kept, row, following, alive, core, way, swaps)
                history[step, alive] = row, core, way
                alive += 1
        kept, following = following, kept
    return kept.sites[:alive].copy(), kept.progress[0, 2], history


@_without_counting
def _advance(
    problem: _Problem,
    source: _Tries,
    row: int,
    target: _Tries,
    place: int,
    core: int,
    way: int,
    swaps: np.ndarray,
) -> None:
    """Only the CZs beyond the core's own are counted, so that any core may go first."""
    _copy(source, row, target, place)
    gates = _take(problem, target.sites[place], target.holders[place], core, way, swaps)[0]
    target.progress[place, 2] += gates - problem.costs[core, 0]
    _mark_done(problem, target, place, core)
