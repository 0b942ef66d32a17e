"""The fork lattice: an N by M array of bits, one for each place where a fork can stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int
from qlattice.geometry.multiplicity import count_encodings
from qlattice.geometry.positions import fork_positions, reroot
from qlattice.geometry.topology import band_count, check_shape
from qlattice.geometry.triangulation import Triangulation

MAX_SITES = 1_000_000


@names_bad_arguments
@dataclass(frozen=True)
class ForkLattice:
    """N slices by M columns. Site (n, m), counted from 0, is qubit m·N + n.

    Arrays have shape (N, M) with the first slice in row 0. In a bitstring, qubit 0 is rightmost.

    >>> lattice = ForkLattice(slices=3, columns=3)
    >>> t = lattice.decode("000110011")
    >>> t.to_string(), lattice.multiplicity(t), lattice.decode(lattice.encode(t)) == t
    ((1, 2, 2, 3), 15, True)
    """

    slices: int
    columns: int
    topology: str = "cylinder"

    def __post_init__(self) -> None:
        slices, topology = check_shape(self.slices, self.topology)
        columns = check_int("columns", self.columns, most=MAX_SITES // slices)
        vars(self).update(slices=slices, columns=columns, topology=topology)

    @classmethod
    def smallest(cls, slices: int, forks: int, topology: str = "cylinder") -> ForkLattice:
        """The narrowest lattice that holds every triangulation with up to ``forks`` forks."""
        slices, topology = check_shape(slices, topology)
        forks = check_int("forks", forks, least=slices)
        if topology == "torus":
            raise InputError("no lattice is sure to hold every torus; use a cylinder or a strip")
        return cls(slices, forks if topology == "strip" else forks - slices + 1, topology)

    @property
    def num_qubits(self) -> int:
        return self.slices * self.columns

    @property
    def complete_window(self) -> int | None:
        """Every triangulation with at most this many forks fits. None on a torus."""
        windows = {"cylinder": self.columns + self.slices - 1, "strip": self.columns}
        return windows.get(self.topology)

    def qubit(self, row: int, column: int) -> int:
        """The qubit of array element [row, column]."""
        row = check_int("row", row, 0, self.slices - 1)
        return check_int("column", column, 0, self.columns - 1) * self.slices + row

    def to_array(self, bits: str | ArrayLike) -> np.ndarray:
        """Check a bitstring or an array, and return it as an (N, M) array of 0 and 1."""
        if isinstance(bits, str):
            text = "".join(bits.split())
            if set(text) - {"0", "1"}:
                raise InputError(f"{bits[:40]!r} is no bitstring; use only 0 and 1")
            if len(text) != self.num_qubits:
                raise InputError(
                    f"the bitstring has {len(text)} bits; give {self.num_qubits} for {self}"
                )
            flat = np.frombuffer(text[::-1].encode(), np.uint8) - ord("0")
            return flat.reshape(self.columns, self.slices).T.copy()
        array = np.asarray(bits, dtype=None if isinstance(bits, np.ndarray) else object)
        if array.shape != (self.slices, self.columns):
            raise InputError(
                f"the array has shape {array.shape}; "
                f"give {self.slices} rows of {self.columns} bits for {self}"
            )
        if not ((array == 0) | (array == 1)).all():
            raise InputError("the array holds something other than bits; use only 0 and 1")
        return array.astype(np.uint8)

    def to_bitstring(self, bits: str | ArrayLike) -> str:
        return (self.to_array(bits).T.ravel()[::-1] + ord("0")).tobytes().decode()

    def to_words(self, bits: str | ArrayLike) -> tuple[int, ...]:
        """Pack into 64-bit words: qubit q is bit q % 64 of word q // 64."""
        number = int(self.to_bitstring(bits), 2)
        return tuple(number >> shift & (2**64 - 1) for shift in range(0, self.num_qubits, 64))

    def from_words(self, words: Sequence[int]) -> np.ndarray:
        """Undo :meth:`to_words`."""
        needed = -(-self.num_qubits // 64)
        if len(words) != needed:
            raise InputError(f"there are {len(words)} words; give {needed} for {self}")
        checked = [check_int("a word", word, 0, 2**64 - 1) for word in words]
        number = sum(word << 64 * place for place, word in enumerate(checked))
        return self.to_array(f"{number:0{self.num_qubits}b}")

    def decode(self, bits: str | ArrayLike) -> Triangulation:
        """The triangulation that an array or a Qiskit bitstring stands for."""
        rows = [np.flatnonzero(row) for row in self.to_array(bits)]
        bands = tuple(
            tuple(np.searchsorted(rows[(n + 1) % self.slices], rows[n]))
            for n in range(band_count(self.slices, self.topology))
        )
        return Triangulation(tuple(map(len, rows)), bands, self.topology)

    def encode(self, triangulation: Triangulation) -> np.ndarray:
        """One array that decodes to the triangulation: a rooted form, if one fits."""
        self._check_match(triangulation)
        lengths = triangulation.slice_lengths
        bands = triangulation.bands
        if self.topology == "cylinder" and (forms := self.rooted_forms(triangulation)):
            return forms[0]
        period = None if self.topology == "strip" else self.columns
        array = self._fill(fork_positions(lengths, bands, period))
        if array is None:
            cure = "add columns" + ", though some tori fit no lattice" * (self.topology == "torus")
            raise InputError(f"this triangulation does not fit {self}; {cure}")
        return array

    def rooted_forms(self, triangulation: Triangulation) -> list[np.ndarray]:
        """Those of a cylinder's l_1 / C(T) rooted forms that fit the lattice."""
        self._check_match(triangulation)
        if self.topology != "cylinder":
            raise InputError(f"a {self.topology} has no rooted forms; use a cylinder")
        lengths = triangulation.slice_lengths
        bands = triangulation.bands
        roots = range(lengths[0] // triangulation.automorphisms)
        forms = (self._fill(fork_positions(lengths, reroot(lengths, bands, r))) for r in roots)
        return [form for form in forms if form is not None]

    def multiplicity(self, triangulation: Triangulation) -> int:
        """g(T), the number of arrays on this lattice that decode to the triangulation."""
        self._check_match(triangulation)
        return count_encodings(triangulation, self.columns)

    def _fill(self, places: list[list[int]] | None) -> np.ndarray | None:
        if places is None or max(map(max, places)) >= self.columns:
            return None
        array = np.zeros((self.slices, self.columns), np.uint8)
        for row, columns in zip(array, places):
            row[columns] = 1
        return array

    def _check_match(self, t: Triangulation) -> None:
        if (t.slices, t.topology) != (self.slices, self.topology):
            raise InputError(
                f"a {t.topology} of {t.slices} slices cannot lie on {self}; make the two match"
            )

    def __str__(self) -> str:
        return f"a {self.slices}×{self.columns} {self.topology} lattice"


def is_rooted_form(arrays: np.ndarray) -> np.ndarray:
    """Whether arrays of shape (..., N, M) follow the rooted-form rule."""
    forks = np.asarray(arrays, bool)
    supported = np.zeros_like(forks)
    supported[..., 0, 0] = True
    supported[..., :, 1:] |= forks[..., :, :-1]
    supported[..., 1:, :] |= forks[..., :-1, :]
    supported[..., :-1, 1:] |= forks[..., 1:, :-1]
    return forks[..., 0, 0] & (supported | ~forks).all(axis=(-2, -1))
