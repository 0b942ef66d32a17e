"""The terms and ramps that an experiment file adds to its Hamiltonian."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field
from qiskit.quantum_info import SparsePauliOp

from qlattice.errors import InputError, QlatticeWarning, check_int
from qlattice.experiments.keys import Amplitude, Amplitudes, Kappa, MoveKeys, Rigidity, as_list
from qlattice.geometry.couplings import check_kappa
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.model.bond_hamiltonian import BondHamiltonian
from qlattice.model.hamiltonians import ActionHamiltonian
from qlattice.model.paulis import MAX_STRINGS
from qlattice.model.ramps import LinearRamp
from qlattice.model.ring_hamiltonian import RingHamiltonian
from qlattice.settings import Settings, validate

# N counts a fork: it is (1 − Z) / 2.
_LETTERS = {"X": [("X", 1.0)], "Y": [("Y", 1.0)], "Z": [("Z", 1.0)], "N": [("I", 0.5), ("Z", -0.5)]}


Paulis = Annotated[str, AfterValidator(lambda text: "".join(text.upper().split()))]


class OwnTerm(Settings):
    paulis: Paulis
    sites: list[tuple[int, int]]
    """Pairs of a slice and a column, counted from 1."""
    weight: float = Field(1.0, ge=-1000, le=1000)
    each_column: bool = False


class Knot(Settings):
    at: float = Field(1.0, gt=0, le=1)
    kappa: Kappa | None = None
    hop: Amplitudes | None = None
    split: Amplitudes | None = None


class RingTerm(Settings):
    paulis: Paulis
    sites: list[int]
    """Places on the ring, counted from 1. Site 1 is qubit 0."""
    weight: Amplitude = 1.0
    each_site: bool = False

    def on_a_row(self) -> OwnTerm:
        """On the ring's qubits, taken as one slice."""
        sites = [(1, site) for site in self.sites]
        return OwnTerm(
            paulis=self.paulis, sites=sites, weight=self.weight, each_column=self.each_site
        )


class RingKnot(Settings):
    at: float = Field(1.0, gt=0, le=1)
    rigidity: Rigidity | None = None
    hop: Amplitude | None = None


def _tables(model: type[Settings], name: str) -> BeforeValidator:
    def check(given: Any) -> list[Settings]:
        tables = as_list(given)
        if not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{name} is no list of tables; write {name} = [{{key = value, ...}}]")
        return [validate(model, table, f"{name} {i}") for i, table in enumerate(tables, 1)]

    return BeforeValidator(check)


OwnTerms = Annotated[list[OwnTerm], _tables(OwnTerm, "terms")]
Knots = Annotated[list[Knot], _tables(Knot, "ramp")]
RingTerms = Annotated[list[RingTerm], _tables(RingTerm, "terms")]
RingKnots = Annotated[list[RingKnot], _tables(RingKnot, "ramp")]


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


def _operator(lattice: ForkLattice, terms: Sequence[OwnTerm] | None) -> SparsePauliOp | None:
    copies = [(term, qubits) for term in terms or () for qubits in _placed(lattice, term)]
    count = sum(2 ** term.paulis.count("N") for term, _ in copies)
    check_int("the number of Pauli strings in terms", count, least=0, most=MAX_STRINGS)
    strings = [
        ("".join(x for x, _ in factors), qubits, term.weight * math.prod(w for _, w in factors))
        for term, qubits in copies
        for factors in product(*map(_LETTERS.__getitem__, term.paulis))
    ]
    return SparsePauliOp.from_sparse_list(strings, lattice.num_qubits) if strings else None


def hamiltonian_of(
    lattice: ForkLattice, keys: MoveKeys, terms: Sequence[OwnTerm] | None
) -> ActionHamiltonian:
    """The caller passes on its ``empty_slice_warning``."""
    extra = _operator(lattice, terms)
    with warnings.catch_warnings(action="ignore", category=QlatticeWarning):
        return ActionHamiltonian(lattice, keys.kappa, hop=keys.hop, split=keys.split, extra=extra)


def ring_hamiltonian_of(
    ring: TriangleRing, rigidity: float, hop: float, terms: Sequence[RingTerm]
) -> RingHamiltonian:
    """The caller warns if the terms change the number of ones."""
    for term in terms:
        for site in term.sites:
            check_int("the site of a term", site, most=ring.num_qubits)
    plain = RingHamiltonian(ring, rigidity, hop=hop)
    return plain.with_fields(extra=_operator(plain.lattice, [term.on_a_row() for term in terms]))


def ramp_of(h: BondHamiltonian, knots: Sequence[Knot] | Sequence[RingKnot]) -> LinearRamp:
    """Each coupling goes from its value in ``h`` through the values that the knots give it."""
    times = [knot.at for knot in knots]
    if any(first >= second for first, second in pairwise(times)):
        raise InputError("the values of at in ramp do not rise; give each a later one, up to 1")
    values: dict[str, list[tuple[float, Any]]] = {}
    for knot in knots:
        changes = knot.model_dump(exclude={"at"}, exclude_none=True)
        if not changes:
            *others, last = list(type(knot).model_fields)[1:]
            raise InputError(
                f"a table in ramp changes nothing; give it {', '.join(others)} or {last}"
            )
        if "kappa" in changes:
            check_kappa(changes["kappa"], h.lattice.slices, 20)
        for name, value in changes.items():
            values.setdefault(name, []).append((knot.at, value))
    return LinearRamp(h, values)
