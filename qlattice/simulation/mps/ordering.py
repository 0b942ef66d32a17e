"""Lay a lattice along a chain of sites.

A bond lies in two neighbouring columns, so the chain runs column by column. A short column is one
site, and the bonds between two columns are then one two-site gate. A tall one has a site for each
qubit. A ring is cut where no gate crosses it, and failing that folded flat.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qlattice.geometry.lattice import ForkLattice
from qlattice.simulation.programs import Program

Site = tuple[int, ...]
"""Qubits, of which the first is the highest bit of the site's index."""
_TALLEST_SITE = 4


@dataclass(frozen=True)
class Ordering:
    columns: list[Site]
    """In their order along the chain. Each ancilla is a column of its own."""
    whole_columns: bool
    """Whether a column is one site."""

    @property
    def sites(self) -> list[Site]:
        return self.columns if self.whole_columns else [(q,) for c in self.columns for q in c]


def ordering_for(program: Program, lattice: ForkLattice) -> Ordering:
    if program.measured != list(range(lattice.num_qubits)):
        return _routed_ordering(program)
    slices = lattice.slices
    count = lattice.num_qubits
    crossings = Counter[int]()
    partner = dict[int, int]()
    for gate in program.gates:
        columns = {q // slices for q in gate.qubits if q < count}
        crossings.update(m for m in columns if (m + 1) % lattice.columns in columns - {m})
        for q in gate.qubits:
            if q >= count and columns:
                partner.setdefault(q, max(columns))
    chain: list[Site] = []
    for m in _column_order([crossings[m] for m in range(lattice.columns)]):
        chain.append(tuple(range(m * slices, (m + 1) * slices)))
        chain += [(q,) for q in range(count, program.width) if partner.get(q, 0) == m]
    return Ordering(chain, slices <= _TALLEST_SITE)


def _column_order(crossings: list[int]) -> list[int]:
    """``crossings[m]`` counts the gates between column m and the next."""
    size = len(crossings)
    if size <= 2 or not all(crossings):
        cut = max((m for m in range(size) if not crossings[m]), default=size - 1)
        return [(cut + 1 + i) % size for i in range(size)]
    # With the busiest columns midway along the fold, the other half is there least entangled.
    angles = np.exp(2j * np.pi * (np.arange(size) + 0.5) / size)
    busiest = np.angle(angles @ crossings + 1e-9) / (2 * np.pi) * size
    end = round(float(busiest) + size / 4)
    return [(end + (i + 1) // 2 * (1 if i % 2 else -1)) % size for i in range(size)]


def _routed_ordering(program: Program) -> Ordering:
    """A circuit on a device's qubits has lost its columns, so keep its couplers short instead."""
    used = sorted({*program.measured, *(q for gate in program.gates for q in gate.qubits)})
    index = {q: i for i, q in enumerate(used)}
    graph = np.eye(len(used))
    for gate in program.gates:
        for x, y in combinations(gate.qubits, 2):
            graph[index[x], index[y]] = 1
    return Ordering([(used[i],) for i in reverse_cuthill_mckee(csr_array(graph))], True)
