"""A reader gives some observables at each stage of mitigation. Here is the one for geometries."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from qlattice.analysis.extrapolation import extrapolate
from qlattice.analysis.mitigation import MAX_DENSE_QUBITS, mitigate
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.rescaling import rescale, uses_valid_shots
from qlattice.analysis.ring_extrapolation import extrapolate_slices, extrapolate_sums
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.spins import Spins
from qlattice.analysis.tally import LEAST_SHOTS, Draws, Tally, estimates_from
from qlattice.classical.observables import sums_of_lengths
from qlattice.classical.statistics import Estimate
from qlattice.simulation.samples import Circuits, Sample

Estimates = dict[str, Estimate]
Biases = dict[str, dict[str, np.ndarray]]
"""By stage, and then by observable."""


class Reader(ABC):
    """Its stages are asked for in the order in which they stand here."""

    names: list[str]
    """Of the observables that should be extrapolated."""

    def raw(self) -> Estimates:
        """From all noisy shots, valid or not."""
        return {}

    @abstractmethod
    def kept(self) -> Estimates:
        """With no correction for noise."""

    @abstractmethod
    def mitigated(self) -> Estimates:
        """Corrected for readout errors, as far as that can be done."""

    @abstractmethod
    def extrapolated(self, hidden: float) -> Estimates:
        """Those that have enough signal. ``hidden`` is from ``hidden_bias``."""

    @abstractmethod
    def rescaled(self, uses_folds: bool) -> Estimates | None:
        """By the echo, and if asked by any folds. None, if too little signal is left."""

    @abstractmethod
    def biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        """A forecast of what each stage's bars leave out, from the device's calibration."""

    @abstractmethod
    def reset_biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        """What reset errors leave in the corrected stages, as ``ResetForecast.of`` gives it."""


def valid_means(rules: ShotRules, tally: Tally) -> dict[str, np.ndarray]:
    """Nothing, if no shot is valid."""
    ensemble = rules.packed_ensemble(tally.packed, tally.counts)
    return rules.means(ensemble) if ensemble.weights.any() else {}


class GeometryReader(Reader):
    """The observables of decoded shots. ``ensemble`` is that of the best stage that has one."""

    def __init__(self, rules: ShotRules, shots: NoisyShots) -> None:
        self.rules = rules
        self.shots = shots
        self.names = rules.correctable
        if rules.detects_every_flip:
            self.names = list(rules.encoding.main_observables)
        self.valid = rules.packed_ensemble(shots.tally.packed, shots.tally.counts)
        self.ensemble = self.valid
        self.is_empty = self.valid.weights.sum() == 0
        self.effective_shots = self.valid.effective_shots
        self.independent = {} if self.is_empty else rules.estimates(self.valid)
        """As if each shot were independent of the others, which twirled ones are not."""
        self._mitigated_draws: Draws = {}

    @property
    def is_corrected(self) -> bool:
        """Whether readout errors were taken out of the whole distribution."""
        return self.ensemble is not self.valid

    def _of_all_shots(self, tally: Tally) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        """From counts to the means over valid and invalid shots alike."""
        encoding = self.rules.encoding
        if encoding.slice_qubits is not None:
            lengths = tally.bits[:, encoding.slice_qubits].sum(axis=2, dtype=float)
            return lambda counts: sums_of_lengths(counts @ lengths / counts.sum())
        values = encoding.values_of_any_shot(tally.bits)
        return lambda counts: {name: counts @ x / counts.sum() for name, x in values.items()}

    def _raw_means(self, tally: Tally) -> dict[str, np.ndarray]:
        return self._of_all_shots(tally)(tally.counts)

    def _raw_draws(self, tally: Tally) -> Draws:
        means = self._of_all_shots(tally)
        return tally.draws(lambda counts, _: means(counts), self.shots.rng)

    @property
    def _has_raw_stage(self) -> bool:
        rules = self.rules
        has_lengths = rules.encoding.slice_qubits is not None
        return rules.detects_every_flip or (rules.is_unweighted and has_lengths)

    def raw(self) -> Estimates:
        if not self._has_raw_stage:
            return {}
        tally = self.shots.tally
        return estimates_from(self._raw_draws(tally), tally.counts.sum())

    def _valid_draws(self, tally: Tally) -> Draws:
        ensemble = self.rules.packed_ensemble(tally.packed, tally.counts)
        return tally.draws(
            lambda counts, _: self.rules.means(ensemble.recounted(counts)), self.shots.rng
        )

    def kept(self) -> Estimates:
        if self.is_empty or self.shots.tally.group_of is None:
            return dict(self.independent)
        by_group = self._valid_draws(self.shots.tally)
        return self.independent | estimates_from(by_group, self.effective_shots)

    def mitigated(self) -> Estimates:
        shots = self.shots
        if not shots.readout:
            return {}
        draws, corrected = mitigate(self.rules, shots.tally, shots.readout, shots.rng)
        self._mitigated_draws = draws
        if corrected:
            self.ensemble = corrected
        elif self.rules.encoding.slice_qubits is None:
            if not draws:
                shots.warnings.append(
                    f"In {shots.label}, too few shots were valid to correct their readout errors."
                )
            elif shots.readout.crosstalk:
                shots.warnings.append(
                    "Some readout errors fall on several qubits at once. On a ring of more than "
                    f"{MAX_DENSE_QUBITS} qubits, the stage mitigated does not correct those."
                )
        else:
            what = "only sums over few qubits, such as the volume" if draws else "no observable"
            shots.warnings.append(
                f"On more than {MAX_DENSE_QUBITS} qubits, the stage mitigated has {what}."
            )
        return estimates_from(draws, self.ensemble.effective_shots)

    def extrapolated(self, hidden: float) -> Estimates:
        if self.rules.detects_every_flip:
            return self._extrapolated_from_all_shots(hidden)
        scaled = self._scaled_valid_draws()
        return extrapolate(scaled, self.effective_shots, hidden) if scaled else {}

    def _extrapolated_from_all_shots(self, hidden: float) -> Estimates:
        shots = self.shots
        tallies = shots.scaled(readout_too=True)
        spans = np.array([self._raw_draws(tally)["slices"] for tally in tallies])
        slices = extrapolate_slices(spans, tallies, hidden, shots.rng)
        measured = [Measured(tally, shots.readout) for tally in shots.scaled(readout_too=False)]
        return slices | extrapolate_sums(self.rules.encoding, measured, hidden, shots.rng)

    def _scaled_valid_draws(self) -> list[Draws]:
        """At each scale of the noise; or nothing, if too few shots are valid.

        Readout errors are corrected at each scale, or where they cannot be, scaled up too.
        """
        shots = self.shots
        tallies = shots.scaled(readout_too=not self.is_corrected)
        ensembles = (self.rules.packed_ensemble(x.packed, x.counts) for x in tallies)
        if min(ensemble.effective_shots for ensemble in ensembles) < LEAST_SHOTS:
            return []
        if not self.is_corrected:
            return [self._valid_draws(tally) for tally in tallies]
        assert shots.readout
        noisier = [mitigate(self.rules, x, shots.readout, shots.rng)[0] for x in tallies[1:]]
        return [self._mitigated_draws, *noisier]

    def rescaled(self, uses_folds: bool) -> Estimates | None:
        rules = self.rules
        if rules.fixes_the_lengths or not rules.has_plain_averages:
            return {}
        shots = self.shots.with_echo(rules.preparation, uses_folds)
        return rescale(rules.encoding, rules.correctable, shots, rules.start_bits)

    def biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        label = self.shots.label
        forecast = self.shots.forecast(circuits[label], ideal.get(label))
        readout = self.shots.readout_errors
        of_valid_shots = partial(valid_means, self.rules)
        return {
            "raw": forecast.of(self._raw_means, readout) if self._has_raw_stage else {},
            "kept": forecast.of(of_valid_shots, readout),
            "mitigated": forecast.of(of_valid_shots),
        }

    def _sums_over_all_shots(self, tally: Tally) -> dict[str, np.ndarray]:
        spins = Spins.of_shots(tally.bits, tally.counts)
        return spins.values(self.rules.encoding, self.rules.correctable)

    def reset_biases(self, circuits: Circuits, ideal: Mapping[str, Sample]) -> Biases:
        rules = self.rules
        label = self.shots.label
        forecast = self.shots.reset_forecast(circuits[label], ideal.get(label))
        of_valid_shots = forecast.of(partial(valid_means, rules))
        biases = {"extrapolated": of_valid_shots, "rescaled": of_valid_shots}
        if rules.detects_every_flip:
            biases["extrapolated"] = forecast.of(self._raw_means)
        if self.shots.echo_power and not uses_valid_shots(rules.encoding, rules.start_bits):
            biases["rescaled"] = forecast.of(self._sums_over_all_shots)
        return biases
