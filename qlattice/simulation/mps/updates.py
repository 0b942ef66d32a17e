"""Turn gates into updates of neighbouring sites. No tensor is touched here.

The gates on one pair of columns are gathered into a *block*, which costs one truncation where a
column is one site. Sites are swapped to bring the columns of each block together.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

from qlattice.simulation.mps.ordering import Ordering, Site
from qlattice.simulation.programs import Gate, Pass

# The most qubits in the sites that one update contracts, unless a gate needs more.
_WIDEST_SPAN = 11
_USUAL_SPAN = 5


@dataclass(frozen=True)
class Update:
    """Contract the sites ``before``, apply the gates, and split into the sites ``after``."""

    first: int
    before: tuple[Site, ...]
    after: tuple[Site, ...]
    gates: tuple[Gate, ...] = ()

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(self.before))


@dataclass
class _Block:
    columns: frozenset[int]
    depth: int
    gates: list[Gate] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    """The places of the gates in their program."""


@dataclass(frozen=True)
class Stretch:
    """The updates along the trunk since the last branch, and those that then finish this one."""

    label: str
    trunk: list[Update]
    tail: list[Update]


class _Chain:
    """The order of the sites, as the updates so far have left it."""

    def __init__(self, ordering: Ordering) -> None:
        self.ordering = ordering
        self.sites = list(ordering.sites)
        self.column_of = {q: c for c, column in enumerate(ordering.columns) for q in column}
        self.site_of = {q: site for site in self.sites for q in site}
        self.goal = {s: (float(self.column_of[s[0]]), 0, i) for i, s in enumerate(self.sites)}
        self.updates: list[Update] = []

    def fork(self) -> _Chain:
        other = copy(self)
        other.sites = list(self.sites)
        other.goal = dict(self.goal)
        other.updates = []
        return other

    def layers(self, gates: Iterable[Gate]) -> list[list[_Block]]:
        """Blocks on disjoint columns, layer by layer."""
        latest: dict[int, _Block] = {}
        layers: list[list[_Block]] = []
        waiting: dict[int, list[tuple[int, Gate]]] = {}

        def open_block(columns: frozenset[int]) -> _Block:
            depth = max((latest[c].depth + 1 for c in columns if c in latest), default=0)
            # Bonds keep to their pairing, also where known bits have thinned out the one before.
            block = _Block(columns, max(depth, len(layers) - 1))
            if block.depth == len(layers):
                layers.append([])
            layers[block.depth].append(block)
            for column in columns:
                latest[column] = block
                for number, gate in waiting.pop(column, ()):
                    block.gates.append(gate)
                    block.numbers.append(number)
            return block

        for number, gate in enumerate(gates):
            columns = frozenset(self.column_of[q] for q in gate.qubits)
            column = next(iter(columns))
            block = latest.get(column)
            if block is None and len(columns) == 1:
                waiting.setdefault(column, []).append((number, gate))
                continue
            if block is None or any(latest.get(c) is not block for c in columns):
                block = open_block(columns)
            block.gates.append(gate)
            block.numbers.append(number)
        for column in list(waiting):
            open_block(frozenset([column]))
        return layers

    def run(self, layer: list[_Block]) -> None:
        for block in layer:
            self._aim(block)
        if any(gate.kind == "bond" for block in layer for gate in block.gates):
            # Ancillas have done their work by now, and would only part the columns.
            for site, column in ((c, self.column_of[c[0]]) for c in self.ordering.columns):
                if len(site) < len(self.ordering.columns[0]):
                    self.goal[site] = (float("inf"), 0, column)
        self._sort()
        for block in layer:
            if self.ordering.whole_columns:
                self._apply(block.gates)
            else:
                for gates in _nested_runs(block.gates):
                    self._apply(gates)

    def _aim(self, block: _Block) -> None:
        """Ask for a block's two columns to meet halfway; tall ones along their zigzag line."""
        bond = next((gate for gate in block.gates if gate.kind == "bond"), None)
        columns = [self.ordering.columns[c] for c in sorted(block.columns)]
        middle = (sum(block.columns) / len(columns), min(block.columns))
        if len(columns) == 2 and self.ordering.whole_columns:
            self.goal |= {site: (*middle, i) for i, site in enumerate(columns)}
        elif len(columns) == 2 and bond:
            columns.sort(key=lambda column: bond.qubits[0] not in column)
            zigzag = (q for row in zip(*columns) for q in row)
            self.goal |= {(q,): (*middle, i) for i, q in enumerate(zigzag)}

    def _sort(self) -> None:
        """Odd-even transposition sort, whose swaps can run side by side."""
        keys = [self.goal[site] for site in self.sites]
        parity = 0
        calm = 0
        while calm < 2:
            calm += 1
            for i in range(parity, len(keys) - 1, 2):
                if keys[i] > keys[i + 1]:
                    keys[i], keys[i + 1] = keys[i + 1], keys[i]
                    calm = 0
                    self._swap(i)
            parity ^= 1

    def _swap(self, place: int) -> None:
        pair = tuple(self.sites[place : place + 2])
        self.sites[place : place + 2] = pair[::-1]
        self.updates.append(Update(place, pair, pair[::-1]))

    def _apply(self, gates: list[Gate]) -> None:
        needed = {self.site_of[q] for gate in gates for q in gate.qubits}
        places = sorted(map(self.sites.index, needed))
        spanned = self.sites[places[0] : places[-1] + 1]
        # Only the gates of a start state are wide, and they meet little entanglement.
        widest = _WIDEST_SPAN if len(needed) > 2 and gates[0].kind != "bond" else _USUAL_SPAN
        if sum(map(len, spanned)) > widest:
            for i in reversed(range(len(places) - 1)):
                while places[i] + 1 < places[i + 1]:
                    self._swap(places[i])
                    places[i] += 1
        span = tuple(self.sites[places[0] : places[-1] + 1])
        self.updates.append(Update(places[0], span, span, tuple(gates)))


def _nested_runs(gates: list[Gate]) -> list[list[Gate]]:
    """Neighbouring gates stay together while one of them covers the qubits of the rest."""
    runs: list[list[Gate]] = []
    for gate in gates:
        if runs and set(gate.qubits) <= set(runs[-1][0].qubits):
            runs[-1].append(gate)
        else:
            runs.append([gate])
    return runs


def plan_stretches(run: Pass, ordering: Ordering) -> list[Stretch]:
    """The trunk's updates do not depend on which branches there are."""
    chain = _Chain(ordering)
    stretches = []
    done = 0
    layers = chain.layers(run.trunk.gates)
    ends = [max(block.numbers[-1] for block in layer) for layer in layers]
    applied: set[int] = set()
    for branch in run.branches:
        while done < len(layers) and ends[done] < branch.shared:
            chain.run(layers[done])
            applied.update(number for block in layers[done] for number in block.numbers)
            done += 1
        side = chain.fork()
        rest = [run.trunk.gates[i] for i in range(branch.shared) if i not in applied]
        for layer in side.layers(rest + branch.tail):
            side.run(layer)
        stretches.append(Stretch(branch.label, chain.updates, side.updates))
        chain.updates = []
    return stretches


def side_by_side(updates: list[Update]) -> list[list[Update]]:
    """Rounds of updates on disjoint sites."""
    rounds: list[list[Update]] = []
    busy_until: dict[int, int] = {}
    for update in updates:
        turn = max(busy_until.get(place, 0) for place in update.places)
        if turn == len(rounds):
            rounds.append([])
        rounds[turn].append(update)
        busy_until.update(dict.fromkeys(update.places, turn + 1))
    return rounds
