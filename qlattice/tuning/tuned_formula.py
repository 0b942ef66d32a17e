"""A second-order formula, with angles of its own for each layer and each slice.

The angles do not depend on the column, so those from a narrow lattice serve on a long one.
"""

from __future__ import annotations

from itertools import groupby

import numpy as np

from qlattice.compiler.formulas.product_formula import Layer
from qlattice.model.bonds import Bond, bonds_by_layer, lattice_bonds
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.model.terms import BOTH, HOP, ONLY_A, ONLY_B, SPLIT
from qlattice.records import Record
from qlattice.simulation.kernels.adjoint import exponentials

MOVES = np.array(
    [
        HOP,
        SPLIT,
        1j * (np.triu(SPLIT) - np.tril(SPLIT)),
        np.diag(ONLY_A + ONLY_B),
        np.diag(BOTH),
    ]
)
"""They span all that a bond gate can do. None of them empties a slice."""


class TunedFormula(Record):
    sweeps: int
    """The number of half steps. It keeps the name under which runs have stored it."""
    kinds: list[tuple[int, int]]
    """The pairing and layer of the bonds that run, in time order."""
    waits: list[float]
    """For how long the forks gather their own phase before each layer."""
    moves: list[list[list[list[float]]]]
    """[layer, slice, k]: the angle of each of ``MOVES``."""
    phases: list[list[list[float]]]
    """[layer, slice]: further phases of a and b, before their bond."""

    @property
    def half_steps(self) -> int:
        """Each goes through all the bonds once."""
        return self.sweeps

    @classmethod
    def plain(cls, h: Hamiltonian, time: float, half_steps: int) -> TunedFormula:
        """With an even number of half steps, the usual formula, but for its last phases."""
        duration = time / half_steps
        traversal = [(first.pairing, first.layer) for first, *_ in bonds_by_layer(h.lattice)]
        table = h.bond_table()
        amplitudes = np.zeros((h.lattice.slices, 3, len(MOVES)))
        amplitudes[..., 0] = table[:, 1, 2]
        amplitudes[..., 1] = table[:, 1, 3]
        kinds: list[tuple[int, int]] = []
        waits: list[float] = []
        lengths: list[float] = []
        waited = 0.0
        with_phases = [*traversal[: len(traversal) // 2], None, *traversal[len(traversal) // 2 :]]
        for kind in (x for i in range(half_steps) for x in with_phases[:: (-1) ** i]):
            if kind is None:
                waited += duration
            elif [kind] == kinds[-1:] and not waited:
                lengths[-1] += duration
            else:
                kinds.append(kind)
                waits.append(waited)
                lengths.append(duration)
                waited = 0.0
        return cls(
            sweeps=half_steps,
            kinds=kinds,
            waits=waits,
            moves=np.multiply.outer(lengths, amplitudes).tolist(),
            phases=np.zeros((len(kinds), h.lattice.slices, 2)).tolist(),
        )

    def placed(self, h: Hamiltonian) -> list[tuple[int, Bond, np.ndarray]]:
        """Each bond in time order: its layer, and the phases gathered since a and b last moved."""
        gathered = np.zeros(h.lattice.num_qubits)
        found = []
        for layer, (kind, wait) in enumerate(zip(self.kinds, self.waits)):
            gathered += wait * h.terms.site_energies
            for bond in lattice_bonds(h.lattice):
                if (bond.pairing, bond.layer) == kind:
                    pair = list(bond.qubits[:2])
                    found.append((layer, bond, gathered[pair]))
                    gathered[pair] = 0
        return found

    def layers(self, h: Hamiltonian) -> list[Layer]:
        """For a circuit that is then measured: the last phases are left out."""
        unitaries = exponentials(np.tensordot(self.moves, MOVES, 1))[0]
        layers = []
        for layer, placed in groupby(self.placed(h), lambda x: x[0]):
            bonds = []
            phases = np.zeros(h.lattice.num_qubits)
            for _, bond, gathered in placed:
                phases[list(bond.qubits[:2])] = -gathered - self.phases[layer][bond.row]
                bonds.append(bond)
            own = unitaries[layer, [bond.row for bond in bonds]]
            layers += [Layer((), own[0], phases), Layer(tuple(bonds), own)]
        return layers
