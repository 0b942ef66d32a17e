"""Correct readout errors, taking them to be independent between qubits.

The inverse of the readout is applied exactly, to all 2^n outcomes. On larger lattices that is out
of reach, but the volume and its profile still factorise over slices and are corrected shot by shot.
Error bars come from resampling both the shots and the calibration.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.shots import pack_bitstrings, pack_indices, unpack_arrays

MAX_DENSE_QUBITS = 16
_RESAMPLES = 200
MakeEnsemble = Callable[[np.ndarray, np.ndarray], Ensemble]


@dataclass(frozen=True)
class Readout:
    flips: np.ndarray
    """[prepared bit, qubit]: the chance to read the other value."""
    shots: int

    @classmethod
    def from_counts(
        cls, zeros: Mapping[str, int], ones: Mapping[str, int], bits: list[int]
    ) -> Readout:
        """``bits`` gives the classical bit of the calibration circuits for each lattice qubit."""
        flips = []
        for prepared, counts in enumerate((zeros, ones)):
            read = np.unpackbits(
                pack_bitstrings(counts, len(next(iter(counts)))), axis=1, bitorder="little"
            )
            flips.append(
                np.average(read[:, bits] != prepared, axis=0, weights=list(counts.values()))
            )
        if np.sum(flips, axis=0).max() > 0.7:
            raise InputError(
                "a qubit's readout is too poor to correct; run again on a fresh calibration"
            )
        return cls(np.array(flips), sum(zeros.values()))

    def resampled(self, rng: np.random.Generator) -> Readout:
        return Readout(rng.binomial(self.shots, self.flips) / self.shots, self.shots)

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
    lattice: ForkLattice,
    counts: Mapping[str, int],
    readout: Readout,
    make_ensemble: MakeEnsemble,
    factorises: bool,
) -> tuple[dict[str, Estimate], Ensemble | None]:
    """Corrected estimates, and on a small lattice the corrected ensemble.

    ``factorises`` says that the shots have equal weights and that no rule but "no empty slice"
    holds.
    """
    tally, ensemble = np.fromiter(counts.values(), float), None
    if lattice.num_qubits <= MAX_DENSE_QUBITS:
        indices, size = [int(bits, 2) for bits in counts], 2**lattice.num_qubits
        ensemble = whole = make_ensemble(
            pack_indices(np.arange(size)), readout.correct(np.bincount(indices, tally, size))
        )

        def means(shots: np.ndarray, calibration: Readout) -> dict[str, np.ndarray]:
            corrected = whole.recounted(calibration.correct(np.bincount(indices, shots, size)))
            return {name: corrected.estimate(name).mean for name in OBSERVABLES}

    elif factorises:
        arrays = unpack_arrays(lattice, pack_bitstrings(counts, lattice.num_qubits))

        def means(shots: np.ndarray, calibration: Readout) -> dict[str, np.ndarray]:
            return _profile(arrays, shots, calibration)

    else:
        return {}, None
    rng, central = np.random.default_rng(0), means(tally, readout)
    redrawn = (rng.multinomial(int(tally.sum()), tally / tally.sum()) for _ in range(_RESAMPLES))
    draws = [means(shots, readout.resampled(rng)) for shots in redrawn]
    errors = {name: np.std([draw[name] for draw in draws], axis=0, ddof=1) for name in central}
    effective = ensemble.effective_shots if ensemble else tally.sum()
    return {
        name: Estimate(central[name], errors[name], effective_samples=effective) for name in central
    }, ensemble


def _profile(arrays: np.ndarray, shots: np.ndarray, readout: Readout) -> dict[str, np.ndarray]:
    """Each shot estimates l_n and "slice n is not empty" without bias, slice by slice."""
    slices, columns = arrays.shape[1:]
    unset, set_ = readout.inverses()[:, 1].reshape(columns, slices, 2).T
    forks = unset + arrays * (set_ - unset)
    filled = 1 - (1 - forks).prod(axis=2)
    others = np.transpose([np.delete(filled, n, axis=1).prod(axis=1) for n in range(slices)])
    profile = shots @ (forks.sum(axis=2) * others) / (shots @ filled.prod(axis=1))
    return {"forks": profile.sum(), "volume_profile": profile}
