"""A simulation of a device's stored calibration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qlattice.backends.base import qubits_in_pairs
from qlattice.backends.local import LocalBackend
from qlattice.backends.profiles import Profile
from qlattice.backends.twirling import Sent, unflipped
from qlattice.geometry.encoding import Encoding
from qlattice.resources import Usage
from qlattice.simulation.noise.channels import DeviceNoise
from qlattice.simulation.noise.fake_devices import fake_device, with_fractional_gates
from qlattice.simulation.noise.harsh import HarshNoise, WideHarshNoise
from qlattice.simulation.noise.sampler import NoisySampler
from qlattice.simulation.samples import Circuits, Sample
from qlattice.simulation.task import Forecast, Samples, Task

# Each set of random gates takes a simulation of its own, so there are fewer than on a device.
_TWIRLED_GROUPS = 32
# On more qubits, a density matrix for each group would take too long.
_MOST_QUBITS_TWIRLED_EXACTLY = 8
# Measured, for drawing one gate of a twirled circuit and finding its noise.
_GATE_SECONDS = 2e-5


class FakeDevice(LocalBackend):
    """Unless its noise is harsh, it has no errors while qubits wait."""

    @classmethod
    def open(
        cls, profile: Profile, encoding: Encoding, seed: int, device: BackendV2 | None
    ) -> Self:
        return cls(profile, device or fake_device(profile.device or ""), seed)

    def __init__(self, profile: Profile, device: BackendV2, seed: int) -> None:
        target = with_fractional_gates(device) if profile.fractional_gates else device.target
        super().__init__(profile, device.name, target, seed)
        self.repetition_delay = getattr(device.configuration(), "default_rep_delay", 0.0)
        self.has_idle_errors = profile.harsh_noise
        self._device = device
        self._noise = HarshNoise(target, device) if profile.harsh_noise else DeviceNoise(target)
        self._samplers: dict[str, tuple[QuantumCircuit, int, NoisySampler]] = {}
        self._sent: dict[int, tuple[QuantumCircuit, Sent]] = {}

    def check(self, circuits: Circuits) -> None:
        """What cannot be simulated is refused by the forecast."""

    @property
    def _adds_gates(self) -> bool:
        return self.profile.twirling or self.profile.dynamical_decoupling

    def _sent_form(self, circuit: QuantumCircuit) -> Sent:
        if id(circuit) not in self._sent:
            self._sent[id(circuit)] = circuit, Sent(circuit, self.profile, self._device)
        return self._sent[id(circuit)][1]

    def as_sent(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return self._sent_form(circuit).circuit if self._adds_gates else circuit

    def _groups(self, shots: int) -> list[int]:
        """The shots of each."""
        count = min(shots, _TWIRLED_GROUPS) if self.profile.twirling else 1
        return [shots // count + (group < shots % count) for group in range(count)]

    @cached_property
    def _wide_noise(self) -> WideHarshNoise:
        return WideHarshNoise(self._noise.target, self._device)

    def _new_sampler(self, circuit: QuantumCircuit, shots: int) -> NoisySampler:
        is_harsh = self.profile.harsh_noise
        if not self.profile.twirling:
            return NoisySampler(self._noise.applied_to(circuit), shots, is_harsh)
        is_wide = is_harsh and len(qubits_in_pairs(circuit)) > _MOST_QUBITS_TWIRLED_EXACTLY
        noisy = (self._wide_noise if is_wide else self._noise).applied_to(circuit)
        return NoisySampler(noisy, shots, is_harsh and not is_wide, _TWIRLED_GROUPS)

    def _sampler(self, label: str, circuit: QuantumCircuit, shots: int) -> NoisySampler:
        """Of the circuit; or if it is twirled, of one of its groups."""
        known = self._samplers.get(label)
        if known is None or known[0] is not circuit or known[1] != shots:
            drawn = next(self._sent_form(circuit).drawn(1, 0))[0] if self._adds_gates else circuit
            sampler = self._new_sampler(drawn, self._groups(shots)[0])
            known = self._samplers[label] = (circuit, shots, sampler)
        return known[2]

    def can_run(self, label: str, circuit: QuantumCircuit, shots: int) -> bool:
        return not self._sampler(label, circuit, shots).refusal

    def _usage(self, label: str, circuit: QuantumCircuit, shots: int) -> Usage:
        usage = self._sampler(label, circuit, shots).usage
        if not self.profile.twirling:
            return usage
        each = usage.seconds + _GATE_SECONDS * len(self.as_sent(circuit))
        return Usage(len(self._groups(shots)) * each, usage.memory)

    def forecast(self, circuits: Circuits, task: Task, pilot: bool) -> Forecast:
        usages = (self._usage(label, circuit, task.shots) for label, circuit in circuits.items())
        samplers = [self._sampler(label, x, task.shots) for label, x in circuits.items()]
        dearest = max(samplers, key=lambda x: (x.live_qubits, x.usage.seconds))
        return Forecast(dearest.method, sum(usages, Usage()), dearest.refusal)

    def _twirled_sample(
        self, circuit: QuantumCircuit, shots: int, seed: int, tick: Callable[[float], None]
    ) -> Sample:
        sizes = self._groups(shots)
        seeds = np.random.default_rng(seed).integers(2**62, size=len(sizes)).tolist()
        draws = self._sent_form(circuit).drawn(len(sizes), seed)
        groups = []
        for (drawn, flips), size, own_seed in zip(draws, sizes, seeds):
            sample = self._new_sampler(drawn, size).sample(own_seed, lambda share: None)
            groups.append(dict(sorted(unflipped(sample.counts, flips).items())))
            tick(len(groups) / len(sizes))
        total = sum(map(Counter, groups), Counter[str]())
        return replace(sample, counts=dict(sorted(total.items())), groups=groups)

    def samples(self, circuits: Circuits, task: Task) -> Samples:
        seconds = {x: self._usage(x, circuits[x], task.shots).seconds + 0.01 for x in task.seeds}
        before = 0.0

        def tick(label: str, share: float) -> None:
            done = (before + share * seconds[label]) / sum(seconds.values())
            task.progress(f"Running on {self.name}", round(1000 * done), 1000)

        for label, seed in task.seeds.items():
            circuit = circuits[label]
            if self.profile.twirling:
                sample = self._twirled_sample(circuit, task.shots, seed, partial(tick, label))
            else:
                sample = self._sampler(label, circuit, task.shots).sample(
                    seed, partial(tick, label)
                )
            yield label, sample
            tick(label, 1)
            before += seconds[label]
