"""Lay a lattice along a chain of sites.

A bond lies in two neighbouring columns, so the chain runs column by column. A short column is one
site, and the bonds between two columns are then one two-site gate. A tall one has a site for each
qubit. A ring is cut where no gate crosses it, and failing that folded flat.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qlattice.geometry.encoding import Encoding
from qlattice.simulation.programs import Program

Site = tuple[int, ...]
"""Qubits, of which the first is the highest bit of the site's index."""
# A gate on two such sites is a 256×256 matrix.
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


def ordering_for(program: Program, encoding: Encoding) -> Ordering:
    """The chain for a circuit on the encoding's qubits, followed by any ancillas."""
    count = encoding.num_qubits
    if program.measured != list(range(count)):
        return _routed_ordering(program)
    columns = encoding.columns
    column_of = {qubit: m for m, column in enumerate(columns) for qubit in column}
    crossings = [0] * len(columns)
    column_of_ancilla: dict[int, int] = {}
    for gate in program.gates:
        touched = {column_of[qubit] for qubit in gate.qubits if qubit < count}
        for m in touched:
            crossings[m] += (m + 1) % len(columns) in touched - {m}
        for qubit in gate.qubits:
            if qubit >= count and touched:
                column_of_ancilla.setdefault(qubit, max(touched))
    chain: list[Site] = []
    for m in _column_order(crossings):
        chain.append(columns[m])
        chain += [(q,) for q in range(count, program.width) if column_of_ancilla.get(q, 0) == m]
    return Ordering(chain, max(map(len, columns)) <= _TALLEST_SITE)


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
