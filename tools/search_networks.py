"""Regenerate parity_networks.json: the shortest parity network for each kind of bond.

A breadth-first search over (what the wires hold, which parities have been seen), for every way in
which the qubits of a bond can be coupled. It takes about 10 minutes and 2 GB.

    python tools/search_networks.py
"""

import itertools
import json

import numpy as np
from numba import njit

from qlattice.compiler.synthesis.parity_networks import (
    KINDS,
    TABLE_PATH,
    BondKind,
    canonical_graph,
    table_key,
)

CX, RZZ = 0, 1


@njit(cache=True)
def _credit(seen, parity, a_is_local, bit_of, late, early):
    bit = bit_of[parity]
    if bit & late and not (a_is_local and seen & early == early):
        return seen
    return seen | bit


@njit(cache=True)
def _holders_of_a(wires):
    return (wires & 1) + (wires >> 4 & 1) + (wires >> 8 & 1) + (wires >> 12 & 1)


@njit(cache=True)
def _look(seen, wires, bit_of, late, early):
    for wire in range(4):
        seen = _credit(seen, wires >> 4 * wire & 15, _holders_of_a(wires) == 1, bit_of, late, early)
    return seen


@njit(cache=True)
def _search(matrices, index_of, starts, is_end, moves, bit_of, bits, late, early):
    """Return each state's parent and move, and the first finished state or -1."""
    parent = np.full(len(matrices) << bits, -1, np.int32)
    move_to = np.zeros(len(parent), np.uint8)
    queue = np.empty(len(parent), np.int32)
    everything, head, tail = (1 << bits) - 1, 0, 0
    for wires in starts:
        state = _look(0, wires, bit_of, late, early) * len(matrices) + index_of[wires]
        parent[state] = queue[tail] = state
        tail += 1
    while head < tail:
        state = queue[head]
        head += 1
        seen, wires = state // len(matrices), matrices[state % len(matrices)]
        if seen == everything and is_end[state % len(matrices)]:
            return parent, move_to, state
        for number in range(len(moves)):
            gate, first, second = moves[number]
            if gate == CX:
                moved, credit = wires ^ (wires >> 4 * first & 15) << 4 * second, seen
            else:
                parity = (wires >> 4 * first ^ wires >> 4 * second) & 15
                moved = wires
                credit = _credit(seen, parity, _holders_of_a(wires) == 1, bit_of, late, early)
            after = _look(credit, moved, bit_of, late, early) * len(matrices) + index_of[moved]
            if parent[after] < 0:
                parent[after], move_to[after], queue[tail] = state, number, after
                tail += 1
    return parent, move_to, -1


def _pack(wires):
    return sum(int(parity) << 4 * wire for wire, parity in enumerate(wires))


def _invertible(size):
    for wires in itertools.product(range(1, 1 << size), repeat=size):
        span = {0}
        for parity in wires:
            span |= {parity ^ other for other in span}
        if len(span) == 1 << size:
            yield wires


def shortest_network(kind: BondKind, edges, fractional):
    """Return [start parities, gates], or None if the graph is in pieces."""
    size = 2 + kind.controls
    matrices = list(_invertible(size))
    packed = np.array([_pack(wires) for wires in matrices])
    index_of = np.zeros(1 << 16, np.int64)
    index_of[packed] = np.arange(len(packed))
    controls = (4, 8)[: kind.controls]
    starts = np.array([_pack(pair + controls) for pair in _invertible(2)])

    moves = [(CX, *pair) for edge in edges for pair in (edge, edge[::-1])]
    moves += [(RZZ, *edge) for edge in edges if fractional]
    bit_of = np.zeros(16, np.int64)
    bit_of[list(kind.parities + kind.tilted)] = 1 << np.arange(len(kind.parities + kind.tilted))
    late = int(sum(bit_of[parity] for parity in kind.tilted))
    early = int(sum(bit_of[parity] for parity in kind.parities if parity & 1))
    is_end = np.array([max(wires[:2]) < 4 and wires[2:] == controls for wires in matrices])
    bits = int(np.count_nonzero(bit_of))
    parent, move_to, state = _search(
        packed, index_of, starts, is_end, np.array(moves), bit_of, bits, late, early
    )
    if state < 0:
        return None
    gates = []
    while parent[state] != state:
        gate, first, second = moves[move_to[state]]
        gates.append(f"{'xz'[gate]}{first}{second}")
        state = parent[state]
    return [list(matrices[state % len(matrices)][:2]), " ".join(gates[::-1])]


def build_table(kinds):
    table = {}
    for kind in kinds:
        optional = list(itertools.combinations(range(2 + kind.controls), 2))[1:]
        graphs = {
            canonical_graph(frozenset([(0, 1), *chosen]), kind.controls)[0]
            for count in range(1, len(optional) + 1)
            for chosen in itertools.combinations(optional, count)
        }
        for edges, fractional in itertools.product(sorted(graphs), (False, True)):
            if network := shortest_network(kind, edges, fractional):
                table[table_key(kind, edges, fractional)] = network
    return table


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in build_table(KINDS.values()).items()]
    TABLE_PATH.write_text("{\n" + ",\n".join(rows) + "\n}\n")
