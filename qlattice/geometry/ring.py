"""The triangle ring: a circle of 2F bits, half of them set, with one bit for each triangle.

Read in qubit order, a 1 is a step up and a 0 a step down. From a lowest point of that closed walk,
the heights that the steps up reach are the integer string of a cylinder. The link between walks and
these triangulations is that of Di Francesco, Guitter and Kristjansen (hep-th/9907084).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int
from qlattice.geometry.drawing import ring_figure
from qlattice.geometry.triangulation import Triangulation
from qlattice.limits import MAX_HAMILTONIAN_QUBITS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@names_bad_arguments
@dataclass(frozen=True)
class TriangleRing:
    """2F qubits in a circle, which hold every cylinder of F forks with any number of slices.

    A *word* is a bitstring with F ones, and with qubit 0 on the right. The words of one
    triangulation are the 2F / C(T) rotations of one word, so uniform words are CDT at fixed volume.

    Args:
        forks: The volume F, at most 2,048.

    Raises:
        InputError: If the volume is out of range.

    >>> ring = TriangleRing(forks=4)
    >>> t = ring.decode("00011011")
    >>> t.to_string(), ring.encode(t), ring.flat(slices=2)
    ((1, 2, 2, 3), '00011011', '00110011')
    """

    forks: int

    def __post_init__(self) -> None:
        vars(self)["forks"] = check_int("forks", self.forks, most=MAX_HAMILTONIAN_QUBITS // 2)

    @property
    def num_qubits(self) -> int:
        """One for each triangle, so 2F."""
        return 2 * self.forks

    def to_bitstring(self, bits: str | ArrayLike) -> str:
        """Check that some bits fit the ring, whatever their number of ones.

        Args:
            bits: A bitstring with qubit 0 on the right, or a list of 0 and 1 with qubit 0 first.

        Returns:
            The bitstring, with no spaces.

        Raises:
            InputError: If there are not 2F bits.
        """
        if isinstance(bits, str):
            text = "".join(bits.split())
        else:
            text = "".join(str(int(bit)) if bit in (0, 1) else "?" for bit in np.ravel(bits)[::-1])
        if set(text) - {"0", "1"}:
            raise InputError(f"{bits!r:.40} is no bitstring; use only 0 and 1")
        if len(text) != self.num_qubits:
            raise InputError(
                f"the bitstring has {len(text)} bits; give {self.num_qubits} for {self}"
            )
        return text

    def _steps(self, bits: str | ArrayLike) -> np.ndarray:
        """+1 or −1 for each qubit of a word."""
        word = self.to_bitstring(bits)
        ones = word.count("1")
        if ones != self.forks:
            raise InputError(
                f"the word has {ones} ones, so it is no spacetime; give {self.forks} for {self}"
            )
        return np.array([1 if bit == "1" else -1 for bit in reversed(word)])

    def decode(self, bits: str | ArrayLike) -> Triangulation:
        """The cylinder that a word stands for.

        Args:
            bits: A bitstring with qubit 0 on the right, or a list of 0 and 1 with qubit 0 first.

        Returns:
            The triangulation. Every rotation of the word gives the same one.

        Raises:
            InputError: If there are not 2F bits, or not F ones. In a shot, that shows an error.
        """
        steps = self._steps(bits)
        after_lowest = 1 + np.argmin(steps.cumsum())
        steps = np.roll(steps, -after_lowest)
        return Triangulation.from_string(steps.cumsum()[steps > 0].tolist())

    def encode(self, triangulation: Triangulation) -> str:
        """One word that decodes to a triangulation.

        Args:
            triangulation: A cylinder of F forks.

        Returns:
            The bitstring, with qubit 0 on the right. Its walk starts from a lowest point.

        Raises:
            InputError: For a strip, a torus, or another volume.
        """
        if triangulation.topology != "cylinder":
            raise InputError(
                f"a ring holds only cylinders, and this is a {triangulation.topology}; "
                "use a ForkLattice"
            )
        if triangulation.forks != self.forks:
            raise InputError(
                f"a ring has a fixed volume, and {triangulation.forks} forks do not fit {self}; "
                f"use a ring of {triangulation.forks} forks"
            )
        # Each step up is a fork. The walk climbs to each fork above it before it comes down again.
        children = [
            iter([above for above, _ in triangulation.forks_between(n)])
            for n in range(triangulation.slices)
        ]
        to_climb = [triangulation.slice_lengths[0]]
        word: list[str] = []
        while len(word) < self.num_qubits:
            if to_climb[-1]:
                to_climb[-1] -= 1
                to_climb.append(next(children[len(to_climb) - 1]))
                word.append("1")
            else:
                to_climb.pop()
                word.append("0")
        return "".join(reversed(word))

    def flat(self, slices: int) -> str:
        """The word of flat spacetime, in which every inner vertex has six edges.

        Args:
            slices: The number of slices N, which must divide F.

        Returns:
            The bitstring: in qubit order N ones and N zeros, F / N times over.

        Raises:
            InputError: If N does not divide F.
        """
        if self.forks % check_int("slices", slices):
            divisors = [n for n in range(1, self.forks + 1) if self.forks % n == 0]
            nearest = sorted(sorted(divisors, key=lambda n: abs(n - slices))[:2])
            raise InputError(
                f"{self.forks} forks make no flat spacetime of {slices} slices; "
                f"give a divisor of {self.forks}, such as {' or '.join(map(str, nearest))}"
            )
        return ("0" * slices + "1" * slices) * (self.forks // slices)

    def draw(self, bits: str | ArrayLike) -> Figure:
        """Draw a word, its walk and its triangulation, side by side.

        Args:
            bits: A bitstring with qubit 0 on the right, or a list of 0 and 1 with qubit 0 first.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If the bits are no word of this ring.
        """
        return ring_figure(self._steps(bits), self.decode(bits))

    def __str__(self) -> str:
        return f"a ring of {self.forks} forks"


def rotations(word: str) -> list[str]:
    """The different words of one triangulation, beginning with this one."""
    period = (word + word).index(word, 1)
    return [word[shift:] + word[:shift] for shift in range(period)]
