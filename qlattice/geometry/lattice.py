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

    Args:
        slices: The number of time slices, N.
        columns: The number of places for a fork on each slice, M.
        topology: "cylinder", "strip" or "torus".

    Raises:
        InputError: If there are more than 2,000 slices or a million sites.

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
        """The narrowest lattice that holds every triangulation up to a volume.

        Args:
            slices: The number of time slices.
            forks: The largest volume.
            topology: "cylinder" or "strip".

        Returns:
            The lattice.

        Raises:
            InputError: For a torus, since no lattice is sure to hold them all.
        """
        slices, topology = check_shape(slices, topology)
        forks = check_int("forks", forks, least=slices)
        if topology == "torus":
            raise InputError("no lattice is sure to hold every torus; use a cylinder or a strip")
        return cls(slices, forks if topology == "strip" else forks - slices + 1, topology)

    @property
    def num_qubits(self) -> int:
        """One for each site, so N·M."""
        return self.slices * self.columns

    @property
    def complete_window(self) -> int | None:
        """Every triangulation with at most this many forks fits. None on a torus."""
        windows = {"cylinder": self.columns + self.slices - 1, "strip": self.columns}
        return windows.get(self.topology)

    def qubit(self, row: int, column: int) -> int:
        """The qubit of one site.

        Args:
            row: The index of the slice, from 0.
            column: The index of the column, from 0.

        Returns:
            column·N + row.
        """
        row = check_int("row", row, 0, self.slices - 1)
        return check_int("column", column, 0, self.columns - 1) * self.slices + row

    def to_array(self, bits: str | ArrayLike) -> np.ndarray:
        """Check a bitstring or an array, and give it as an array.

        Args:
            bits: A bitstring with qubit 0 on the right, or an (N, M) array of 0 and 1.

        Returns:
            An (N, M) array of 0 and 1, with the first slice in row 0.

        Raises:
            InputError: If the bits do not fit the lattice.
        """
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
        """Check a bitstring or an array, and give it as a bitstring.

        Args:
            bits: A bitstring with qubit 0 on the right, or an (N, M) array of 0 and 1.

        Returns:
            The bitstring, with qubit 0 on the right, as in Qiskit's counts.

        Raises:
            InputError: If the bits do not fit the lattice.
        """
        return (self.to_array(bits).T.ravel()[::-1] + ord("0")).tobytes().decode()

    def to_words(self, bits: str | ArrayLike) -> tuple[int, ...]:
        """Pack into 64-bit words.

        Args:
            bits: A bitstring with qubit 0 on the right, or an (N, M) array of 0 and 1.

        Returns:
            The words, where qubit q is bit q % 64 of word q // 64.
        """
        number = int(self.to_bitstring(bits), 2)
        return tuple(number >> shift & (2**64 - 1) for shift in range(0, self.num_qubits, 64))

    def from_words(self, words: Sequence[int]) -> np.ndarray:
        """Undo ``to_words``.

        Args:
            words: The 64-bit words.

        Returns:
            The (N, M) array.

        Raises:
            InputError: If the words do not fit the lattice.
        """
        needed = -(-self.num_qubits // 64)
        if len(words) != needed:
            raise InputError(f"there are {len(words)} words; give {needed} for {self}")
        checked = [check_int("a word", word, 0, 2**64 - 1) for word in words]
        number = sum(word << 64 * place for place, word in enumerate(checked))
        return self.to_array(f"{number:0{self.num_qubits}b}")

    def decode(self, bits: str | ArrayLike) -> Triangulation:
        """The triangulation that an array stands for.

        Args:
            bits: A bitstring with qubit 0 on the right, or an (N, M) array of 0 and 1.

        Returns:
            The triangulation. Many arrays give the same one.

        Raises:
            InputError: If a slice is empty, or the bits do not fit the lattice.
        """
        rows = [np.flatnonzero(row) for row in self.to_array(bits)]
        bands = tuple(
            tuple(np.searchsorted(rows[(n + 1) % self.slices], rows[n]))
            for n in range(band_count(self.slices, self.topology))
        )
        return Triangulation(tuple(map(len, rows)), bands, self.topology)

    def encode(self, triangulation: Triangulation) -> np.ndarray:
        """One array that decodes to a triangulation.

        Args:
            triangulation: One with the lattice's slices and topology.

        Returns:
            An (N, M) array with the forks packed to the left. It is a rooted form, if one fits.

        Raises:
            InputError: If the triangulation does not fit.
        """
        self._check_match(triangulation)
        lengths = triangulation.slice_lengths
        bands = triangulation.bands
        forms = self.rooted_forms(triangulation) if self.topology == "cylinder" else []
        if forms:
            return forms[0]
        period = None if self.topology == "strip" else self.columns
        array = self._fill(fork_positions(lengths, bands, period))
        if array is None:
            cure = "add columns"
            if self.topology == "torus":
                cure += ", though some tori fit no lattice"
            raise InputError(f"this triangulation does not fit {self}; {cure}")
        return array

    def rooted_forms(self, triangulation: Triangulation) -> list[np.ndarray]:
        """Those of a cylinder's l_1 / C(T) rooted forms that fit the lattice.

        Args:
            triangulation: One with the lattice's slices and topology.

        Returns:
            The (N, M) arrays; see docs/model.md.

        Raises:
            InputError: If the lattice is no cylinder.
        """
        self._check_match(triangulation)
        if self.topology != "cylinder":
            raise InputError(f"a {self.topology} has no rooted forms; use a cylinder")
        lengths = triangulation.slice_lengths
        bands = triangulation.bands
        roots = range(lengths[0] // triangulation.automorphisms)
        forms = (self._fill(fork_positions(lengths, reroot(lengths, bands, r))) for r in roots)
        return [form for form in forms if form is not None]

    def multiplicity(self, triangulation: Triangulation) -> int:
        """g(T), the number of arrays on this lattice that decode to the triangulation.

        Args:
            triangulation: One with the lattice's slices and topology.

        Returns:
            The count, which is 0 if the triangulation does not fit.

        Raises:
            InputError: If the triangulation is too large to count them.
        """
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
