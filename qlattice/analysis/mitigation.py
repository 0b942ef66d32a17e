"""Correct the valid shots for readout errors.

The inverse of the readout is applied exactly, to all 2^n outcomes. On larger lattices that is out
of reach, but the volume and its profile still factorise over slices and are corrected shot by shot.
In any other encoding the inverse is sampled, as random flips with signs. Those two ways take each
qubit to err on its own.
Error bars come from resampling both the shots and the calibration.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.readout import Readout
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Draws, Tally
from qlattice.classical.observables import sums_of_lengths

MAX_DENSE_QUBITS = 16
"""Each new draw of the shots corrects all 2^n outcomes."""
# Each shot is flipped in several ways, so that there are about this many in all.
_FLIPPED_SHOTS = 40_000
# With fewer, the signed shots may add up to about 0, and a mean divides by that sum.
_LEAST_SIGNED_SHOTS = 50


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
    if slice_qubits is None:
        return _by_signed_flips(rules, tally, readout, rng), None
    # With equal weights, and no rule but that no slice is empty, the profile factorises.
    if not rules.is_unweighted or rules.slice_lengths is not None:
        return {}, None
    arrays = tally.bits[:, slice_qubits]

    def profile(counts: np.ndarray, is_draw: bool) -> dict[str, np.ndarray]:
        inverses = calibration(is_draw).inverses()[slice_qubits]
        return sums_of_lengths(_profile(arrays, counts, inverses))

    return tally.draws(profile, rng), None


def _by_signed_flips(
    rules: ShotRules, tally: Tally, readout: Readout, rng: np.random.Generator
) -> Draws:
    """Nothing, if too few of the shots count once their signs have cancelled.

    The inverse of a qubit's readout has one negative entry for each bit that is read. That entry
    is taken at random, as a flip that changes the sign of the shot.
    """
    shots = tally.one_by_one()
    copies = max(1, min(8, _FLIPPED_SHOTS // len(shots.counts)))
    source = np.repeat(np.arange(len(shots.counts)), copies)
    read = shots.bits[source]
    sizes = abs(readout.inverses())
    chances = sizes / sizes.sum(axis=1, keepdims=True)
    true = np.empty_like(read)
    for qubit, chance_of_1 in enumerate(chances[:, 1]):
        true[:, qubit] = rng.random(len(read)) < chance_of_1[read[:, qubit]]
    packed = np.packbits(true, axis=1, bitorder="little")
    is_valid = rules.encoding.decode_packed(packed).geometry >= 0
    if not is_valid.any():
        return {}
    source, read, true = (x[is_valid] for x in (source, read, true))
    ensemble = rules.packed_ensemble(packed[is_valid], np.ones(len(source)))
    signs = 1.0 - 2 * ((read != true).sum(axis=1) % 2)
    # [shot, (qubit, true bit, read bit)]: the entry of each qubit's inverse that the shot took.
    places = (4 * np.arange(tally.width) + 2 * true + read).ravel()
    taken = csr_array(
        (np.ones(len(places)), places, np.arange(0, len(places) + 1, tally.width)),
        shape=(len(source), sizes.size),
    )

    def weights(calibration: Readout) -> np.ndarray:
        ratios = abs(calibration.inverses()) / chances.clip(1e-300)
        return signs * np.exp(taken @ np.log(ratios.clip(1e-300)).ravel())

    by_shot = np.bincount(source, weights(readout))
    if by_shot.sum() < np.sqrt(_LEAST_SIGNED_SHOTS * (by_shot @ by_shot)):
        return {}

    def means(counts: np.ndarray, is_draw: bool) -> dict[str, np.ndarray]:
        calibration = readout.resampled(rng) if is_draw else readout
        return rules.means(ensemble.recounted(counts[source] * weights(calibration)))

    return shots.draws(means, rng)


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
