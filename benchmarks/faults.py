"""Faults that no calibration tells of. Each is a context in which the fake devices have it.

The sizes are our choice. Neither the compiler nor the analysis is told of them, except by
``published_resets``.
"""

from dataclasses import replace
from unittest import mock

import numpy as np

from qlattice.analysis.tally import Tally
from qlattice.backends.fake import FakeDevice
from qlattice.simulation.noise.channels import Block, DeviceNoise
from qlattice.simulation.noise.sampler import NoisySampler
from qlattice.simulation.samples import tally_of


def changed_couplers(change):
    """Each two-qubit gate has the error ``change(channel, qubits)``."""
    calibrated = DeviceNoise._error

    def error(noise, name, qubits):
        channel = calibrated(noise, name, qubits)
        return change(channel, qubits) if len(qubits) == 2 else channel

    return mock.patch.object(DeviceNoise, "_error", error)


def dephasing(loss):
    """Each CZ takes this much more of each qubit's coherence."""
    of_one = np.diag([1, 1 - loss, 1 - loss, 1])
    return changed_couplers(lambda channel, _: np.kron(of_one, of_one) @ channel)


def drift(seed):
    """The errors of each coupler are off by a factor of about two, either way.

    One coupler in thirty has twenty times its errors.
    """

    def drifted_error(channel, qubits):
        rng = np.random.default_rng([seed, *sorted(qubits)])
        factor = 20 if rng.random() < 1 / 30 else rng.lognormal(0, 0.7)
        return np.eye(16) + factor * (channel - np.eye(16))

    return changed_couplers(drifted_error)


def readout_crosstalk(chance):
    """With this chance, two qubits whose numbers follow one another are misread together."""
    independent = NoisySampler.sample

    def sample(sampler, seed, tick):
        found = independent(sampler, seed, tick)
        bits = Tally.of(found.counts).one_by_one().bits
        qubits = np.array(sampler.circuit.measured)
        rng = np.random.default_rng([seed, 1])
        with_the_last = rng.random((len(bits), qubits.max() + 2)) < chance
        flips = with_the_last[:, qubits] ^ with_the_last[:, qubits + 1]
        return replace(found, counts=tally_of(bits ^ flips))

    return mock.patch.object(NoisySampler, "sample", sample)


def reset_errors(chance):
    """With this chance, a qubit starts in 1."""
    from_zeros = DeviceNoise.applied_to
    flip = np.diag([1, 1, 1 - 2 * chance, 1 - 2 * chance])

    def applied_to(noise, circuit):
        noisy = from_zeros(noise, circuit)
        started = set()
        blocks = []
        for block in noisy.blocks:
            if not started.issuperset(block.qubits):
                low, high = (np.eye(4) if qubit in started else flip for qubit in block.qubits)
                blocks.append(Block(block.qubits, np.eye(4, dtype=complex), np.kron(high, low)))
                started.update(block.qubits)
            blocks.append(block)
        lone = {qubit: x + chance * (1 - 2 * x) for qubit, x in noisy.lone.items()}
        return replace(noisy, blocks=blocks, lone=lone)

    return mock.patch.object(DeviceNoise, "applied_to", applied_to)


def published_resets(chance):
    """The calibration says that each qubit starts in 1 with this chance, which need not be true."""

    def published(device):
        return dict.fromkeys(range(device.target.num_qubits), chance)

    return mock.patch.object(FakeDevice, "published_resets", published)
