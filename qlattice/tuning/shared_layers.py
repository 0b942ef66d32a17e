"""Turn the layers of a quench's snapshots into one pass, with no circuit for each snapshot.

They begin alike, so all their circuits together would grow as the square of their number.
"""

from __future__ import annotations

from collections.abc import Iterable

from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.product_formula import Layer
from qlattice.geometry.lattice import ForkLattice
from qlattice.simulation.programs import Branch, Gate, Pass, Program, gates_of

Snapshots = Iterable[tuple[int, list[Layer]]]
"""The number and the layers of each, with the latest first."""


def _shared_layers(first: list[Layer], second: list[Layer]) -> int:
    differing = (i for i, (x, y) in enumerate(zip(first, second)) if not x.does_the_same_as(y))
    return next(differing, min(len(first), len(second)))


def one_pass(lattice: ForkLattice, snapshots: Snapshots) -> Pass:
    """Each branch has its snapshot's number as its label, and all qubits are measured."""
    remaining = iter(snapshots)
    latest, trunk = next(remaining)
    branches = [(len(trunk), latest, list[Gate]())]
    for snapshot, layers in remaining:
        shared = _shared_layers(trunk, layers)
        branches.append((shared, snapshot, gates_of(layers_circuit(lattice, layers[shared:]))))

    gates: list[Gate] = []
    in_order = []
    reached = 0
    for shared, snapshot, tail in sorted(branches):
        gates += gates_of(layers_circuit(lattice, trunk[reached:shared]))
        reached = shared
        in_order.append(Branch(str(snapshot), len(gates), tail))
    width = lattice.num_qubits
    return Pass(Program(width, gates, measured=list(range(width))), in_order)
