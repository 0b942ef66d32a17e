"""A peephole pass that shortens the CX gates between bonds.

CX gates only add bits together, so each wire holds a parity of the qubits, or 0. A pass cuts the
gates into blocks on up to four wires, and puts in place of each a random shortest circuit that
gives the same parities. Replacements of equal length move gates across the cuts of the next pass.
"""

from __future__ import annotations

import numpy as np

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.random_numbers import metropolis_limit, new_rng_state, random_below
from qlattice.kernel_cache import compiled, subroutine

CX = -1
# The first of the two columns with the qubits that a step wakes.
_WORDS = 6
# A block has at most so many wires, and so many gates.
_WIRES = 4
_LONGEST = 24
# Found by trial. The temperature is in gates.
_ROUNDS = 40
_TEMPERATURE = 0.3
# What it costs, in gates, when one wire of a block is free one gate later.
_DELAY = 0.05


def optimize_cx(
    steps: np.ndarray, occupied: np.ndarray, device: Device, rng: np.random.Generator
) -> np.ndarray:
    """Shorten steps given as rows of (mark, duration, four sites padded with -1, two flags).

    Those not marked ``CX`` keep their order on each site, and see the same parities. Their flags
    say whether the first and the second site hold 0 before the step, and a new qubit after it.
    """
    # A random word stands for each qubit. A false relation among four has a chance of 2^-59.
    parities = rng.integers(2**63, size=device.size) * occupied
    rng_state = new_rng_state(rng)
    steps = steps.copy()
    steps[:, _WORDS:] *= rng.integers(2**63, size=(len(steps), 2))
    return _anneal(rng_state, steps, parities, device.weights)


@compiled()
def _anneal(
    rng_state: np.ndarray, steps: np.ndarray, parities: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    tables = {-1: np.zeros(0, np.int8)}
    for number in range(2 * _ROUNDS):
        temperature = _TEMPERATURE * (1 - number / (2 * _ROUNDS))
        # Read backwards, the steps are the inverse circuit, which starts from the last parities.
        steps = _rewrite(rng_state, steps, parities, weights, tables, temperature)[::-1].copy()
    return steps


@subroutine()
def _collect_blocks(
    rng_state: np.ndarray, steps: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """An order of the steps in which each block is together, and where in it each block ends.

    A block is open until another step needs one of its sites. It goes by the number of one site.
    """
    block_of = np.arange(size)
    width = np.ones(size, np.int64)
    length = np.zeros(size, np.int64)
    members = np.empty((size, 2 * _LONGEST), np.int64)
    order = np.empty(len(steps), np.int64)
    ends = np.zeros(len(steps), np.bool_)
    placed = 0
    for k in range(len(steps) + size):
        is_cx = k < len(steps) and steps[k, 0] == CX
        side = random_below(rng_state, 2)
        for turn in range(2 if is_cx else 4):
            site = steps[k, 2 + (turn ^ side)] if k < len(steps) else k - len(steps)
            if site < 0:
                continue
            block = block_of[site]
            if is_cx and length[block] < _LONGEST:
                other = block_of[steps[k, 3 - (turn ^ side)]]
                if block == other or (
                    width[block] + width[other] <= _WIRES and random_below(rng_state, 10)
                ):
                    continue
            for i in range(length[block]):
                member = order[placed] = members[block, i]
                ends[placed] = i == length[block] - 1
                placed = placed + 1
                for freed in (steps[member, 2], steps[member, 3]):
                    block_of[freed] = freed
                    width[freed] = 1
            length[block] = 0
        if is_cx:
            block = block_of[steps[k, 2]]
            other = block_of[steps[k, 3]]
            if block != other:
                for i in range(length[other]):
                    member = members[block, length[block]] = members[other, i]
                    block_of[steps[member, 2]] = block_of[steps[member, 3]] = block
                    length[block] += 1
                width[block] = width[block] + width[other]
                length[other] = 0
                block_of[other] = block
            members[block, length[block]] = k
            length[block] += 1
        elif k < len(steps):
            order[placed] = k
            ends[placed] = True
            placed = placed + 1
    return order, ends


@subroutine()
def _rewrite(
    rng_state: np.ndarray,
    steps: np.ndarray,
    parities: np.ndarray,
    weights: np.ndarray,
    tables: dict,
    temperature: float,
) -> np.ndarray:
    """One pass. Carries ``parities`` to the end of the steps."""
    order, ends = _collect_blocks(rng_state, steps, len(parities))
    out = np.empty_like(steps)
    clock = np.zeros(len(parities))
    entry = parities.copy()
    wires = np.zeros(_WIRES, np.int64)
    gates = np.zeros((2, 2 * _LONGEST, 2), np.int64)
    span = np.zeros(2**_WIRES, np.int64)
    times = np.zeros(_WIRES)
    written = width = length = 0
    for k in range(len(order)):
        step = order[k]
        if steps[step, 0] != CX:
            begin = 0.0
            for column in range(2, 6):
                begin = max(begin, clock[steps[step, column]] * (steps[step, column] >= 0))
            for column in range(_WORDS + 2):
                out[written, column] = steps[step, column]
                if 1 < column < _WORDS and steps[step, column] >= 0:
                    clock[steps[step, column]] = begin + steps[step, 1]
            for side in range(2):
                site = steps[step, 2 + side]
                entry[site] = parities[site] = parities[site] ^ steps[step, _WORDS + side]
            written += 1
            continue
        for side in range(2):
            site = steps[step, 2 + side]
            wire = 0
            while wire < width and wires[wire] != site:
                wire += 1
            wires[wire] = site
            gates[0, length, side] = wire
            width = max(width, wire + 1)
        parities[steps[step, 3]] ^= parities[steps[step, 2]]
        length += 1
        if not ends[k]:
            continue
        choice = 0
        if length > 1:
            sites = wires[:width]
            shorter = _shortest_circuit(
                rng_state, sites, entry, parities, weights, tables, span, gates[1]
            )
            change = _block_cost(gates[1, :shorter], sites, weights, clock, times)
            change -= _block_cost(gates[0, :length], sites, weights, clock, times)
            if change < metropolis_limit(rng_state, temperature):
                choice = 1
                length = shorter
        for i in range(length):
            x = wires[gates[choice, i, 0]]
            y = wires[gates[choice, i, 1]]
            clock[x] = clock[y] = 1 + max(clock[x], clock[y])
            for column, value in enumerate((CX, 1, x, y, -1, -1, 0, 0)):
                out[written + i, column] = value
        for i in range(width):
            entry[wires[i]] = parities[wires[i]]
        written = written + length
        width = 0
        length = 0
    return out[:written]


@subroutine()
def _block_cost(
    gates: np.ndarray, sites: np.ndarray, weights: np.ndarray, clock: np.ndarray, times: np.ndarray
) -> float:
    total = 0.0
    for i in range(len(sites)):
        times[i] = clock[sites[i]]
    for k in range(len(gates)):
        i = gates[k, 0]
        j = gates[k, 1]
        times[i] = times[j] = 1 + max(times[i], times[j])
        total += weights[sites[i], sites[j]]
    for i in range(len(sites)):
        total += _DELAY * times[i]
    return total


@subroutine()
def _shortest_circuit(
    rng_state: np.ndarray,
    sites: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    weights: np.ndarray,
    tables: dict,
    span: np.ndarray,
    gates: np.ndarray,
) -> int:
    """Write a random shortest circuit between two sets of parities; return its length.

    A state has each wire's parity in ``bits`` bits, as its number in ``span``.
    """
    bits = couplers = start = state = 0
    for site in sites:
        known = False
        for k in range(1 << bits):
            known |= span[k] == before[site]
        for k in range(0 if known else 1 << bits):
            span[k + (1 << bits)] = span[k] ^ before[site]
        bits += not known
    for i, site in enumerate(sites):
        for k in range(1 << bits):
            start |= k * (span[k] == before[site]) << bits * i
            state |= k * (span[k] == after[site]) << bits * i
        for j in range(len(sites)):
            couplers |= (weights[site, sites[j]] > 0) << _WIRES * i + j
    key = bits << 32 | couplers << 16 | start
    if key not in tables:
        tables[key] = _distances(start, couplers, bits)
    distances = tables[key]
    length = distances[state]
    for left in range(length - 1, -1, -1):
        choices = chosen = 0
        for gate in range(_WIRES * len(sites)):
            if couplers >> gate & 1 and distances[_apply(state, gate, bits)] == left:
                choices += 1
                chosen = chosen if random_below(rng_state, choices) else gate
        state = _apply(state, chosen, bits)
        gates[left, 0] = chosen // _WIRES
        gates[left, 1] = chosen % _WIRES
    return length


@subroutine()
def _apply(state: int, gate: int, bits: int) -> int:
    control = gate // _WIRES
    target = gate % _WIRES
    return state ^ (state >> bits * control & (1 << bits) - 1) << bits * target


@subroutine()
def _distances(start: int, couplers: int, bits: int) -> np.ndarray:
    """The fewest gates from ``start`` to each state, by breadth-first search."""
    distances = np.full(1 << _WIRES * bits, -1, np.int8)
    queue = [start]
    distances[start] = 0
    for state in queue:
        for gate in range(_WIRES**2):
            following = _apply(state, gate, bits)
            if couplers >> gate & 1 and distances[following] < 0:
                distances[following] = distances[state] + 1
                queue.append(following)
    return distances
