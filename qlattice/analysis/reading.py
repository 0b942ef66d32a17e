"""One pipeline takes shots through the stages: from raw to rescaled, and then ideal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qlattice.analysis.energy import EMPTY_CHANCE, EnergyReader, total_energy
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.extrapolation import hidden_bias
from qlattice.analysis.left_out import Precautions
from qlattice.analysis.listing import list_geometries, slices_distribution, typical_geometries
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.readers import Biases, Estimates, GeometryReader, Reader
from qlattice.analysis.result import Reading, Stage, Value, stage_of, stages_to_quote
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import LEAST_SHOTS
from qlattice.backends.store import BatchStore
from qlattice.classical.convergence import TOO_MANY_GEOMETRIES
from qlattice.classical.observables import ENERGY, STATE_OBSERVABLES
from qlattice.classical.statistics import Estimate
from qlattice.errors import InputError, QlatticeError
from qlattice.model.settings import Setting
from qlattice.simulation.samples import Circuits, Sample, SimulationFacts, StateValues

_MOST_SIGMAS_APART = 4.0
_ROUNDING = 1e-9
UNKNOWN_TRUNCATION = "truncation of unknown size"
_CORRECTED_STAGES = ("extrapolated", "rescaled")
_STAGES = ("raw", "kept", "mitigated", *_CORRECTED_STAGES)


@dataclass(frozen=True)
class Ideal:
    """For a noisy batch: its circuits before compiling, and what they give with no noise."""

    circuits: Circuits = field(default_factory=dict)
    samples: Mapping[str, Sample] = field(default_factory=dict)
    """Of those that could be simulated."""


class Shots:
    """All that one circuit gave. With ``settings``, other circuits add the energy to it.

    ``energy_name`` is that under which a simulator kept its own value of that energy.
    """

    def __init__(
        self,
        rules: ShotRules,
        store: BatchStore,
        label: str,
        ideal: Ideal,
        settings: Mapping[str, Setting] | None = None,
        energy_name: str = ENERGY,
    ) -> None:
        self.rules = rules
        self.ideal = ideal
        self.counts = store.counts[label]
        self._is_noisy = store.plan.noisy
        self._noise = NoisyShots(store, label)
        self._check_width()
        self._geometries = GeometryReader(rules, self._noise)
        self.kept = self._geometries.valid
        self.is_empty = self._geometries.is_empty
        self.warnings = self._noise.warnings
        self.withheld = {
            name: "these spacetimes give it no value"
            for name in rules.observables
            if name not in self._geometries.independent and not self.is_empty
        }
        self.withheld |= _withhold(self._geometries.independent)
        self._read_state(store, ideal, settings or {}, energy_name)

        self._stages: dict[str, Estimates] = {}
        self._biases: Biases = {}
        self._holding_resets: set[tuple[str, str]] = set()
        self._has_enough_shots = self._noise.tally.counts.sum() >= LEAST_SHOTS
        can_extrapolate = self._noise.is_folded and self._has_enough_shots and not self.is_empty
        self._signal = self._noise.signal(rules) if can_extrapolate else None
        readers: list[Reader] = [self._geometries]
        if settings:
            readers.append(EnergyReader(settings, store, self._noise.rng, rules.preparation))
        for reader in readers:
            self._read(reader, ideal)

    def _check_width(self) -> None:
        encoding = self.rules.encoding
        if self._noise.tally.width != encoding.num_qubits:
            raise QlatticeError(
                f"the shots of {self._noise.label} have {self._noise.tally.width} bits, and "
                f"{encoding} has {encoding.num_qubits}; the kind must supply its encoding"
            )

    def _read_state(
        self, store: BatchStore, ideal: Ideal, settings: Mapping[str, Setting], energy_name: str
    ) -> None:
        """What a noiseless simulator knew beyond its shots: the run's own, or one run here."""
        label = self._noise.label
        states = store.state_values
        if self._is_noisy:
            states = {name: x.values or StateValues() for name, x in ideal.samples.items()}
        parts = [states.get(name, StateValues()) for name in settings or [label]]
        self._state = total_energy(parts, energy_name if settings else "")
        self._state.ideal.pop(EMPTY_CHANCE, None)
        has_own_values = bool(self._state.ideal.keys() - STATE_OBSERVABLES)
        self._ideal_shots: Estimates = {}
        if label in ideal.samples and not has_own_values:
            self._ideal_shots = self._estimates_of(ideal.samples[label])
        elif has_own_values and not settings:
            self._ideal_shots = self._lacking_in_the_state(ideal.samples.get(label))

        facts = store.simulations.get(label, SimulationFacts())
        self.has_unknown_truncation = facts.has_unknown_truncation_error
        self._truncation_errors = {} if self._is_noisy else self._state.truncation_errors
        lacking = self._geometries.independent.keys() - self._truncation_errors
        is_truncated = any(map(np.any, self._truncation_errors.values()))
        if lacking and is_truncated and not self.has_unknown_truncation:
            self.warnings.append(
                f"The truncation error of {', '.join(sorted(lacking))} is not known, as it was "
                "chosen after the simulation; run again to get it."
            )

    def _estimates_of(self, sample: Sample) -> Estimates:
        estimates = self.rules.estimates(self.rules.ensemble(sample.counts))
        _withhold(estimates)
        return estimates

    def _lacking_in_the_state(self, ideal: Sample | None) -> Estimates:
        """The main observables that only noiseless shots can give."""
        lacking = [x for x in self.rules.encoding.main_observables if x not in self._state.ideal]
        if not lacking:
            return {}
        sampled = self._estimates_of(ideal) if ideal else self._geometries.independent
        return {name: sampled[name] for name in lacking if name in sampled}

    def _put(self, stage: str, estimates: Estimates) -> None:
        if estimates:
            self._stages[stage] = estimates | self._stages.get(stage, {})

    def _read(self, reader: Reader, ideal: Ideal) -> None:
        if self._is_noisy:
            self._put("raw", reader.raw())
        try:
            self._put("kept", reader.kept())
            if self._is_noisy and not self.is_empty:
                self._put("mitigated", reader.mitigated())
                self._extrapolate(reader)
        except InputError:  # Some new draw of the shots had none that was valid.
            self._put("kept", self._geometries.independent)
            self.warnings.append("Too few shots were valid to correct them for noise; take more.")
        if self._noise.echo_power:
            self._compare_folds_and_echo(reader)
            self._rescale(reader)
        if self._noise.exposure and ideal.circuits:
            for stage, biases in reader.biases(ideal.circuits, ideal.samples).items():
                self._biases.setdefault(stage, {}).update(biases)
        if self._noise.reset_errors and ideal.circuits:
            self._allow_for_resets(reader, ideal)

    def _allow_for_resets(self, reader: Reader, ideal: Ideal) -> None:
        """No stage corrects them, so all of their forecast goes into the bars."""
        if self._stages.keys().isdisjoint(_CORRECTED_STAGES):
            return
        for stage, biases in reader.reset_biases(ideal.circuits, ideal.samples).items():
            for name, (bias, doubt) in biases.items():
                self.widen(stage, name, np.hypot(bias, doubt))
                self._holding_resets.add((stage, name))

    def widen(self, stage: str, name: str, error: np.ndarray | float) -> None:
        """Put one more error into the bar of this number, if there is such a number."""
        estimates = self._stages.get(stage, {})
        if name in estimates:
            estimates[name] = replace(estimates[name], error=np.hypot(estimates[name].error, error))

    def withdraw(self, stage: str, name: str) -> None:
        """Give no such number after all."""
        others = {key: x for key, x in self._stages.pop(stage, {}).items() if key != name}
        self._put(stage, others)

    def _rescale(self, reader: Reader) -> None:
        found = reader.rescaled(uses_folds=True) if self._has_enough_shots else None
        self._put("rescaled", found or {})
        if found is None:
            self.warnings.append(
                f"In {self._noise.label}, the echo has too little signal to rescale by, so no such "
                "number is given; use a shorter circuit, or more shots."
            )

    def _extrapolate(self, reader: Reader) -> None:
        if not self._noise.is_folded:
            return
        found = {}
        if self._signal:
            found = reader.extrapolated(hidden_bias(self._signal, self._noise.tally))
        self._put("extrapolated", found)
        lacking = [name for name in reader.names if name not in found]
        if lacking:
            self.warnings.append(
                f"In {self._noise.label}, the signal is too weak to extrapolate "
                f"{', '.join(lacking)}, so no such number is given; "
                "use a shorter circuit, or more shots."
            )

    def _compare_folds_and_echo(self, reader: Reader) -> None:
        """With no ideal value, only this can show that one of the two has failed."""
        extrapolated = self._stages.get("extrapolated")
        # With no calibration of the readout they should differ, and the numbers say why.
        if not (extrapolated and self._noise.readout):
            return
        by_the_echo = reader.rescaled(uses_folds=False) or {}
        names = [
            name
            for name, rescaled in by_the_echo.items()
            if name in extrapolated and _disagree(extrapolated[name], rescaled)
        ]
        if names:
            self.warnings.append(
                f"In {self._noise.label}, the folds and the echo disagree on {', '.join(names)}, "
                "so the bars of the stages extrapolated and rescaled may be too small; "
                "use a shorter circuit, or another device."
            )

    @property
    def stages(self) -> dict[str, Estimates]:
        """Those that the shots reached, in their order."""
        reached = {"kept": {}, **self._stages}
        return {stage: reached[stage] for stage in _STAGES if stage in reached}

    @property
    def ensemble(self) -> Ensemble:
        """That of the best stage that has one."""
        return self._geometries.ensemble

    @property
    def inflation(self) -> float:
        """The factor by which twirling and mitigation raise the variance of ``ensemble``."""
        if self.is_empty:
            return 1.0
        name = self.rules.encoding.main_observables[0]
        stage = "mitigated" if self._geometries.is_corrected else "kept"
        plain_error = self._geometries.independent[name].error or np.inf
        return max(1.0, self._stages[stage][name].error / plain_error) ** 2

    def best_estimates(self) -> Estimates:
        """Of each observable from its best stage, with any truncation error added to its error."""
        stages = self.stages
        quoted = stages_to_quote(self.stage_values())
        best = {name: stages[stage][name] for name, stage in quoted.items()}
        return {
            name: replace(x, error=np.hypot(x.error, self._truncation_errors.get(name, 0)))
            for name, x in best.items()
        }

    def stage_values(self) -> dict[str, Stage]:
        """As they are stored, each with what its bar leaves out."""
        stages = {stage: stage_of(found) for stage, found in self.stages.items()}
        ideal = {name: Value.exactly(mean) for name, mean in self._state.ideal.items()}
        if ideal or self._ideal_shots:
            stages["ideal"] = stage_of(self._ideal_shots) | ideal
        truncated = {"kept": self._truncation_errors, "ideal": self._state.truncation_errors}
        for stage, values in stages.items():
            for name, value in values.items():
                if stage in _CORRECTED_STAGES:
                    value.leaves_out = self._left_out(stage, name)
                elif self.has_unknown_truncation:
                    value.leaves_out = UNKNOWN_TRUNCATION
                elif name in truncated.get(stage, {}):
                    value.truncation_error = truncated[stage][name]
                if name in self._biases.get(stage, {}):
                    value.gate_bias = self._biases[stage][name].tolist()
        return stages

    def _left_out(self, stage: str, name: str) -> str | None:
        precautions = Precautions(
            is_twirled=self._noise.tally.group_of is not None,
            is_calibrated=self._noise.readout is not None,
            holds_resets=(stage, name) in self._holding_resets,
        )
        return precautions.left_out(stage)

    def reading(self) -> Reading:
        """The record for result.json."""
        kept = self.kept
        reading = Reading(
            measure=kept.measure_text,
            shots=round(kept.shots),
            discarded_share=kept.discarded_share,
            max_forks=kept.max_forks,
            window_share=kept.window_share,
            effective_shots=kept.effective_shots,
            observables=self.stage_values(),
            geometries=[] if self.is_empty else list_geometries(self.ensemble, self.inflation),
        )
        if self.rules.encoding.slices is None and not self.is_empty:
            reading.typical = typical_geometries(kept)
            reading.slices_distribution = slices_distribution(kept).tolist()
        if self.withheld:
            reading.withheld = self.withheld
        return reading


def _disagree(one: Estimate, other: Estimate) -> bool:
    allowed = _MOST_SIGMAS_APART * np.hypot(one.error, other.error)
    return bool(np.any(abs(np.subtract(one.mean, other.mean)) > allowed + _ROUNDING))


def _withhold(estimates: Estimates) -> dict[str, str]:
    """Take out what only counts the shots, as the entropy does if all differ; and say why."""
    names = [name for name, x in estimates.items() if x.caveat == TOO_MANY_GEOMETRIES]
    return {name: estimates.pop(name).caveat for name in names}
