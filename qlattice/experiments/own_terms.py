"""The terms and ramps that an experiment file adds to the action Hamiltonian."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field
from qiskit.quantum_info import SparsePauliOp

from qlattice.errors import InputError, QlatticeWarning, check_int
from qlattice.experiments.keys import Amplitudes, Kappa, MoveKeys, as_list
from qlattice.geometry.couplings import check_kappa
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.hamiltonians import ActionHamiltonian
from qlattice.model.paulis import MAX_STRINGS
from qlattice.model.ramps import LinearRamp
from qlattice.settings import Settings, validate

# N counts a fork: it is (1 − Z) / 2.
_LETTERS = {"X": [("X", 1.0)], "Y": [("Y", 1.0)], "Z": [("Z", 1.0)], "N": [("I", 0.5), ("Z", -0.5)]}


class OwnTerm(Settings):
    paulis: Annotated[str, AfterValidator(lambda text: "".join(text.upper().split()))]
    sites: list[tuple[int, int]]
    """Pairs of a slice and a column, counted from 1."""
    weight: float = Field(1.0, ge=-1000, le=1000)
    each_column: bool = False


class Knot(Settings):
    at: float = Field(1.0, gt=0, le=1)
    kappa: Kappa | None = None
    hop: Amplitudes | None = None
    split: Amplitudes | None = None


def _tables(model: type[Settings], name: str) -> BeforeValidator:
    def check(given: Any) -> list[Settings]:
        tables = as_list(given)
        if not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{name} is no list of tables; write {name} = [{{key = value, ...}}]")
        return [validate(model, table, f"{name} {i}") for i, table in enumerate(tables, 1)]

    return BeforeValidator(check)


OwnTerms = Annotated[list[OwnTerm], _tables(OwnTerm, "terms")]
Knots = Annotated[list[Knot], _tables(Knot, "ramp")]


def _placed(lattice: ForkLattice, term: OwnTerm) -> list[list[int]]:
    """The qubits of each copy of a term."""
    if set(term.paulis) - set(_LETTERS) or not 0 < len(term.paulis) == len(term.sites):
        raise InputError(
            f"the term {term.paulis!r:.40} has {len(term.sites)} sites; "
            "give one of X, Y, Z and N for each site"
        )
    for n, m in term.sites:
        check_int("the slice of a term's site", n, most=lattice.slices)
        check_int("the column of a term's site", m, most=lattice.columns)
    if len(set(term.sites)) < len(term.sites):
        raise InputError(f"the term {term.paulis} names a site twice; give each site once")
    columns = [m for _, m in term.sites]
    shifts = range(lattice.columns)
    if lattice.topology == "strip":
        shifts = range(1 - min(columns), lattice.columns + 1 - max(columns))
    return [
        [lattice.qubit(n - 1, (m - 1 + shift) % lattice.columns) for n, m in term.sites]
        for shift in (shifts if term.each_column else [0])
    ]


def hamiltonian_of(
    lattice: ForkLattice, keys: MoveKeys, terms: Sequence[OwnTerm] | None
) -> ActionHamiltonian:
    """The caller passes on its ``empty_slice_warning``."""
    copies = [(term, qubits) for term in terms or () for qubits in _placed(lattice, term)]
    count = sum(2 ** term.paulis.count("N") for term, _ in copies)
    check_int("the number of Pauli strings in terms", count, least=0, most=MAX_STRINGS)
    strings = [
        ("".join(x for x, _ in factors), qubits, term.weight * math.prod(w for _, w in factors))
        for term, qubits in copies
        for factors in product(*map(_LETTERS.__getitem__, term.paulis))
    ]
    extra = SparsePauliOp.from_sparse_list(strings, lattice.num_qubits) if strings else None
    with warnings.catch_warnings(action="ignore", category=QlatticeWarning):
        return ActionHamiltonian(lattice, keys.kappa, hop=keys.hop, split=keys.split, extra=extra)


def ramp_of(h: ActionHamiltonian, knots: Sequence[Knot]) -> LinearRamp:
    if any(first.at >= second.at for first, second in pairwise(knots)):
        raise InputError("the values of at in ramp do not rise; give each a later one, up to 1")
    for knot in knots:
        if knot.model_fields_set <= {"at"}:
            raise InputError("a table in ramp changes nothing; give it kappa, hop or split")
        check_kappa(h.kappa if knot.kappa is None else knot.kappa, h.lattice.slices, 20)
    values: dict[str, list[tuple[float, Any]]] = {}
    for name, knot in product(("kappa", "hop", "split"), knots):
        value = getattr(knot, name)
        if value is not None:
            values.setdefault(name, []).append((knot.at, value))
    return LinearRamp(h, values)
