"""Measure the energy in a few settings, none of which takes a two-qubit gate.

A *setting* reads each qubit in the basis X, Y or Z. A move is read with its controls in Z, so all
its amplitudes come from the same shots. The number of settings does not grow with the lattice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qlattice.model.terms import BondModel

GEOMETRY = "geometry"
MOVES = "moves"
_SIGN = np.array([1.0, -1.0])
_FORK = np.array([0.0, 1.0])


@dataclass(frozen=True)
class LocalTerm:
    qubits: tuple[int, ...]
    values: np.ndarray
    """One axis for each qubit: what a shot adds to the energy, by the bit that it reads there."""


@dataclass
class Setting:
    bases: dict[int, str] = field(default_factory=dict)
    """Any other qubit is read in Z."""
    terms: list[LocalTerm] = field(default_factory=list)

    @property
    def reads_spacetimes(self) -> bool:
        """Whether every qubit is read in Z."""
        return set(self.bases.values()) == {"Z"}

    def values(self, bits: np.ndarray) -> np.ndarray:
        """Its part of the energy, for shots given as [shot, qubit]."""
        found = np.zeros(len(bits))
        for term in self.terms:
            found += term.values[tuple(bits[:, q] for q in term.qubits)]
        return found


Settings = dict[str, Setting]
"""By the label of each one's circuit. The first reads spacetimes."""


def _terms(h: BondModel, colours: int) -> Iterator[tuple[tuple, str, LocalTerm]]:
    """Each term with its bases, and a rank that puts those together that can share a setting."""
    slices = h.lattice.slices
    yield (0,), "", LocalTerm((), np.array(h.terms.constant))
    for q, energy in enumerate(h.terms.site_energies):
        yield (0,), "Z", LocalTerm((q,), energy * _FORK)
    for string, weight in h.terms.paulis.items():
        signs = 1.0 - 2 * (np.indices([2] * len(string.qubits)).sum(axis=0) % 2)
        yield (4,), string.letters, LocalTerm(tuple(string.qubits), weight * signs)
    for bond, whole in h.terms.bonds():
        table = whole[: bond.controls + 1]
        a, b = bond.qubits[:2]
        # A site's partners are its six neighbours on a triangular lattice, which has three colours.
        colour = {
            q: (q // slices + 2 * (q % slices)) % 3
            if colours == 3
            else q // slices % 2 + 2 * (q % slices % 2)
            for q in (a, b)
        }
        parts = [
            ((0,), "ZZ", table.diagonal(axis1=1, axis2=2).reshape(-1, 2, 2).swapaxes(1, 2)),
            ((1, bond.layer), "XX", np.multiply.outer(table[:, 1, 2] / 2, np.outer(_SIGN, _SIGN))),
            ((2, bond.layer), "YY", np.multiply.outer(table[:, 1, 2] / 2, np.outer(_SIGN, _SIGN))),
            ((3, colour[b]), "ZX", np.multiply.outer(table[:, 1, 3], np.outer(_FORK, _SIGN))),
            ((3, colour[a]), "XZ", np.multiply.outer(table[:, 2, 3], np.outer(_SIGN, _FORK))),
        ]
        for rank, bases, by_k in parts:
            controls = bond.controls if np.ptp(by_k, axis=0).any() else 0
            if by_k.any():
                values = np.moveaxis(by_k[np.indices([2] * controls).sum(axis=0)], (-2, -1), (0, 1))
                yield rank, bases + "Z" * controls, LocalTerm(bond.qubits[: 2 + controls], values)


def _grouped(h: BondModel, colours: int) -> list[Setting]:
    settings = [Setting(dict.fromkeys(range(h.lattice.num_qubits), "Z"))]
    for _, bases, term in sorted(_terms(h, colours), key=lambda entry: entry[0]):
        wanted = dict(zip(term.qubits, bases))
        fits = (s for s in settings if all(s.bases.get(q, x) == x for q, x in wanted.items()))
        setting = next(fits, None)
        if setting is None:
            setting = Setting()
            settings.append(setting)
        setting.bases |= wanted
        setting.terms.append(term)
    return settings


def energy_settings(h: BondModel, label: str = GEOMETRY) -> Settings:
    """The first has this label, and reads every qubit in Z, so its shots are spacetimes."""
    first, *rest = min((_grouped(h, colours) for colours in (3, 4)), key=len)
    stem = MOVES if label == GEOMETRY else f"{label}-{MOVES}"
    return {label: first} | {f"{stem}-{i}": setting for i, setting in enumerate(rest, 1)}
