"""The readout errors of a run, as its circuits with all 0 and all 1 show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlattice.analysis.crosstalk import Crosstalk, Misreadings, are_correlated, misread_again
from qlattice.analysis.spins import on_each_qubit
from qlattice.analysis.tally import DRAWS, Tally
from qlattice.errors import InputError

# If a qubit's two chances of a wrong reading add up to more, the correction is mostly noise.
_WORST_READOUT = 0.7


@dataclass(frozen=True)
class Readout:
    """Each qubit errs on its own, unless the calibration shows that some err together."""

    flips: np.ndarray
    """[prepared bit, qubit]: the chance to read the other value."""
    calibrations: tuple[Misreadings, ...] = ()
    """The shots with all 0 prepared, and those with all 1."""
    crosstalk: Crosstalk | None = None

    @classmethod
    def from_shots(cls, zeros: Tally, ones: Tally, bits: list[int]) -> Readout:
        """``bits`` gives the classical bit of the calibration circuits for each lattice qubit."""
        calibrations = tuple(
            Misreadings(tally, (tally.bits[:, bits] != prepared).astype(np.float32))
            for prepared, tally in enumerate((zeros, ones))
        )
        counts = [zeros.counts, ones.counts]
        flips = np.array(list(map(Misreadings.chances, calibrations, counts)))
        if flips.sum(axis=0).max() > _WORST_READOUT:
            raise InputError(
                "a qubit's readout is too poor to correct; run again on a fresh calibration"
            )
        if not are_correlated(calibrations):
            return cls(flips, calibrations)
        return cls(flips, calibrations, Crosstalk.of(calibrations, counts, flips))

    def resampled(self, rng: np.random.Generator) -> Readout:
        """From a new draw of the calibration's shots."""
        counts = [x.tally.redrawn(rng).astype(np.float32) for x in self.calibrations]
        flips = np.array(list(map(Misreadings.chances, self.calibrations, counts)), float)
        crosstalk = Crosstalk.of(self.calibrations, counts, flips) if self.crosstalk else None
        return Readout(flips, crosstalk=crosstalk)

    @cached_property
    def draws(self) -> list[Readout]:
        """Itself, and then its new draws. One seed makes them alike for all circuits of a run."""
        rng = np.random.default_rng(0)
        return [self, *(self.resampled(rng) for _ in range(DRAWS))]

    def repeated(self, tally: Tally, times: int, rng: np.random.Generator) -> Tally:
        """The shots, as if they were read so many times more."""
        if self.crosstalk:
            return misread_again(tally, self.calibrations, times, rng)
        total = self.flips.sum(axis=0).clip(1e-12)
        return tally.flipped(self.flips * (1 - (1 - total) ** times) / total, rng)

    def inverses(self) -> np.ndarray:
        """[qubit, true bit, read bit]."""
        up, down = self.flips
        return np.transpose(
            [[1 - down, -down], [-up, 1 - up]] / (1 - up - down).clip(1e-3), (2, 0, 1)
        )

    def without_crosstalk(self, table: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """The chances or the values of these qubits' outcomes, with the first as the highest bit.

        The chances must already be corrected for each qubit's own errors, and the values not yet.
        """
        return self.crosstalk.undone(table, qubits) if self.crosstalk else table

    def correct(self, counts: np.ndarray) -> np.ndarray:
        """Quasi-counts over all outcomes. Some may be slightly negative."""
        highest_first = range(self.flips.shape[1])[::-1]
        return self.without_crosstalk(on_each_qubit(self.inverses(), counts), highest_first)
