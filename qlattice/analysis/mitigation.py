"""Correct readout errors, taking them to be independent between qubits.

The inverse of the readout is applied exactly, to all 2^n outcomes. On larger lattices that is out
of reach, but the volume and its profile still factorise over slices and are corrected shot by shot.
Error bars come from resampling both the shots and the calibration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Draws, Tally
from qlattice.classical.observables import sums_of_lengths
from qlattice.errors import InputError

MAX_DENSE_QUBITS = 16
"""Each new draw of the shots corrects all 2^n outcomes."""
# If a qubit's two chances of a wrong reading add up to more, the correction is mostly noise.
_WORST_READOUT = 0.7


@dataclass(frozen=True)
class Readout:
    flips: np.ndarray
    """[prepared bit, qubit]: the chance to read the other value."""
    calibrations: tuple[tuple[Tally, np.ndarray], ...] = ()
    """The shots with all 0 and all 1 prepared, each with its wrong bits as [row, qubit]."""

    @classmethod
    def from_shots(cls, zeros: Tally, ones: Tally, bits: list[int]) -> Readout:
        """``bits`` gives the classical bit of the calibration circuits for each lattice qubit."""
        wrong = tuple(
            (tally, (tally.bits[:, bits] != prepared).astype(np.float32))
            for prepared, tally in enumerate((zeros, ones))
        )
        flips = np.array([tally.counts @ errors / tally.counts.sum() for tally, errors in wrong])
        if flips.sum(axis=0).max() > _WORST_READOUT:
            raise InputError(
                "a qubit's readout is too poor to correct; run again on a fresh calibration"
            )
        return cls(flips, wrong)

    def resampled(self, rng: np.random.Generator) -> Readout:
        drawn = (
            (tally.redrawn(rng).astype(np.float32), errors) for tally, errors in self.calibrations
        )
        return Readout(
            np.array([counts @ errors / counts.sum() for counts, errors in drawn], float)
        )

    def repeated(self, times: int) -> np.ndarray:
        """The chances of a flip over several readouts in a row."""
        total = self.flips.sum(axis=0).clip(1e-12)
        return self.flips * (1 - (1 - total) ** times) / total

    def inverses(self) -> np.ndarray:
        """[qubit, true bit, read bit]."""
        up, down = self.flips
        return np.transpose(
            [[1 - down, -down], [-up, 1 - up]] / (1 - up - down).clip(1e-3), (2, 0, 1)
        )

    def correct(self, counts: np.ndarray) -> np.ndarray:
        """Quasi-counts over all outcomes. Some may be slightly negative."""
        for qubit, inverse in enumerate(self.inverses()):
            counts = inverse @ counts.reshape(-1, 2, 1 << qubit)
        return counts.ravel()


def mitigate(
    rules: ShotRules, tally: Tally, readout: Readout, rng: np.random.Generator
) -> tuple[Draws, Ensemble | None]:
    """Corrected values, and on a small lattice the corrected ensemble."""
    qubits = rules.encoding.num_qubits
    slice_qubits = rules.encoding.slice_qubits

    def calibration(is_draw: bool) -> Readout:
        return readout.resampled(rng) if is_draw else readout

    if qubits <= MAX_DENSE_QUBITS:
        outcomes = tally.bits @ (1 << np.arange(qubits))

        def corrected(counts: np.ndarray, is_draw: bool) -> Ensemble:
            by_outcome = np.bincount(outcomes, counts, 2**qubits)
            return rules.every_outcome.recounted(calibration(is_draw).correct(by_outcome))

        draws = tally.draws(lambda *drawn: rules.means(corrected(*drawn)), rng)
        return draws, corrected(tally.counts, False)
    # With equal weights, and no rule but that no slice is empty, the profile factorises.
    if slice_qubits is None or not rules.is_unweighted or rules.slice_lengths is not None:
        return {}, None
    arrays = tally.bits[:, slice_qubits]

    def profile(counts: np.ndarray, is_draw: bool) -> dict[str, np.ndarray]:
        inverses = calibration(is_draw).inverses()[slice_qubits]
        return sums_of_lengths(_profile(arrays, counts, inverses))

    return tally.draws(profile, rng), None


def _profile(arrays: np.ndarray, shots: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    """Each shot estimates l_n and "slice n is not empty" without bias, slice by slice.

    ``arrays`` is [shot, slice, site], and ``inverses`` is [slice, site, true bit, read bit].
    """
    if_read_0 = inverses[..., 1, 0]
    if_read_1 = inverses[..., 1, 1]
    forks = if_read_0 + arrays * (if_read_1 - if_read_0)
    is_filled = 1 - (1 - forks).prod(axis=2)
    slices = range(arrays.shape[1])
    others_are_filled = np.transpose([np.delete(is_filled, n, axis=1).prod(axis=1) for n in slices])
    return shots @ (forks.sum(axis=2) * others_are_filled) / (shots @ is_filled.prod(axis=1))
