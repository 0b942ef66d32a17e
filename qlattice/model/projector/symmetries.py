"""The symmetries of H that move forks from one slice to another.

The ground state is unique and positive, so it has them all. Walkers need not: they can stay for
ever in one of two phases that are images of each other.
"""

from __future__ import annotations

import numpy as np

from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import lattice_bonds
from qlattice.model.paulis import PauliString
from qlattice.model.terms import Terms

# Exchanges the sites a and b, in states that are numbered a + 2b.
_EXCHANGED = [0, 2, 1, 3]


def symmetries(terms: Terms) -> np.ndarray:
    """[symmetry, site]: where each site goes. They form a group, up to shifts along the slices.

    The candidates are the shifts in time of a torus, each with and without a half turn of the
    lattice. Shifts along the slices change no geometry, so they are left out.
    """
    lattice = terms.lattice
    time_shifts = range(lattice.slices if lattice.topology == "torus" else 1)
    found = []
    for is_turned in (False, True) if _may_turn(terms) else (False,):
        for shift in time_shifts:
            places = _places(lattice, shift, is_turned)
            if _is_unchanged(terms, places, is_turned):
                found.append(places)
    return np.array(found)


def _may_turn(terms: Terms) -> bool:
    """Whether the moves surely reach the image of the start, which is a full first column.

    On a ring that image is the start itself. On a strip it is the last column, to which forks can
    slide one after another if they can move while no control is set.
    """
    if terms.lattice.topology != "strip":
        return True
    without_controls = terms.bond_tables[:, 0]
    can_hop = without_controls[:, 1, 2] != 0
    can_split = without_controls[:, 1, 3] != 0
    return bool(np.all(can_hop | can_split))


def _places(lattice: ForkLattice, shift: int, is_turned: bool) -> np.ndarray:
    columns, rows = np.divmod(np.arange(lattice.num_qubits), lattice.slices)
    if is_turned:
        rows = lattice.slices - 1 - rows
        columns = lattice.columns - 1 - columns if lattice.topology == "strip" else -columns
    return columns % lattice.columns * lattice.slices + (rows + shift) % lattice.slices


def _is_unchanged(terms: Terms, places: np.ndarray, is_turned: bool) -> bool:
    if not np.array_equal(terms.site_energies[places], terms.site_energies):
        return False
    moved_strings = {
        PauliString.of(string.letters, places[string.qubits]): weight
        for string, weight in terms.paulis.items()
    }
    if moved_strings != dict(terms.paulis):
        return False
    bonds = lattice_bonds(terms.lattice)
    number_of = {bond.qubits[0]: number for number, bond in enumerate(bonds)}
    # A half turn makes the right end of a bond its left end.
    images = [number_of[places[bond.qubits[1 if is_turned else 0]]] for bond in bonds]
    tables = terms.bond_tables[images]
    if is_turned:
        tables = tables[..., _EXCHANGED, :][..., _EXCHANGED]
    return np.array_equal(tables, terms.bond_tables)
