"""A stand-in for the fake devices, for a wide ring at rigidity 0 that starts in a sum of words.

Their own simulators would take hours for that. Here the compiled circuit is cut where its last
gates become free fermions. The start is simulated as a sum of few words, one word is drawn, and
that is evolved. Unlike a fake device, it therefore makes two approximations.

- The words do not interfere after the start. That is exact for pairs of spins if any two words
  differ in more than four places. The ideal values are drawn in the same way.
- In an echo the evolution is left out, since it is undone, and its errors fall where it would have
  begun. The way back has the errors of the way out.
"""

from collections import Counter
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from itertools import takewhile
from unittest import mock

import numpy as np
from sparse_states import MAX_QUBITS, NO_ERROR, Step, frame_along, in_frames, sparse_shots

from qlattice.backends.fake import FakeDevice
from qlattice.backends.plan import READOUT_LABELS, echo_label
from qlattice.simulation.noise import majoranas
from qlattice.simulation.noise.channels import Block, channel_of
from qlattice.simulation.noise.harsh import HarshNoise, WideHarshNoise
from qlattice.simulation.noise.trajectories import error_chances
from qlattice.simulation.samples import Sample, tally_of

IDEAL_SHOTS = 40_000


class NoiseOfWaiting(WideHarshNoise):
    """The harsh noise without its over-rotations, which would spoil the free gates."""

    _joins_gates = True
    _gate = HarshNoise._gate

    def _coherent_error(self, name, qubits):
        return np.eye(4 ** len(qubits))


def _stays_in_the_ring(free, size):
    first, second = free.pair
    are_neighbours = (first - second) % size in (1, size - 1)
    return max(free.pair) < size and (are_neighbours or not free.couples)


class CutCircuit:
    """A noisy circuit, as its start and its free evolution."""

    def __init__(self, noisy):
        self.size = len(noisy.measured)
        spare = {qubit for block in noisy.blocks for qubit in block.qubits} - set(noisy.measured)
        self.qubits = noisy.measured + sorted(spare)
        assert len(self.qubits) <= MAX_QUBITS
        self.start, evolution, follower = self._cut(noisy.blocks)
        self.steps, frames = in_frames(self.start, self.qubits)
        for place, qubit in enumerate(self.qubits):
            turn = frame_along(follower.frames[qubit][1:, 3]).conj().T @ frames[qubit]
            self.steps.append(Step((place, int(not place)), np.kron(np.eye(2), turn), NO_ERROR))
        self.columns = np.argsort([follower.origins[qubit] for qubit in self.qubits])[: self.size]
        places = np.arange(self.size)
        self.free = [majoranas._in_ring_order(follower.follow(x), places) for x in evolution]
        self.is_flipped = np.array([follower.frames[q][3, 3] < 0 for q in noisy.measured])

    def _cut(self, blocks):
        """The frames are followed backwards from the measurement, as far as the gates are free."""
        follower = majoranas._Follower(self.qubits)
        start = []
        evolution = []
        stopped = set()
        for block in reversed(blocks):
            if stopped.isdisjoint(block.qubits):
                further = deepcopy(follower)
                free = further.follow(Block(block.qubits, block.unitary.conj().T, block.channel))
                if free and _stays_in_the_ring(free, self.size):
                    follower = further
                    evolution.append(block)
                    continue
            stopped.update(block.qubits)
            start.append(block)
        return start[::-1], evolution[::-1], follower

    def shots(self, count, rng):
        """[shot, bit], with no readout errors."""
        words = sparse_shots(self.steps, len(self.qubits), count, rng)[:, self.columns]
        if not self.free:
            return words ^ self.is_flipped
        # Each word is made by errors that are sure to happen: an X on its ones.
        pairs = np.arange(self.size).reshape(-1, 2)
        places = np.vstack([pairs, [block.pair for block in self.free]])
        rotations = np.float32([np.eye(4)] * len(pairs) + [block.rotation for block in self.free])
        chances = error_chances(np.array([block.fidelities for block in self.free]))
        found = []
        for word, times in zip(*np.unique(words, axis=0, return_counts=True)):
            flips = np.arange(16) >= (word[pairs] @ [1, 4])[:, None]
            parts = places, rotations, np.vstack([flips, chances]), self.is_flipped
            found.append(majoranas.FreeCircuit(self.qubits[: self.size], *parts).shots(times, rng))
        return np.vstack(found)

    def echo_shots(self, way_out, count, rng):
        """``way_out`` is the first half of the echo, with its measurements."""
        left = Counter(qubit for block in self.start for qubit in block.qubits)
        qubits = list(dict.fromkeys(way_out.measured + self.qubits))
        start = []
        errors = []
        for block in way_out.blocks:
            left.subtract(block.qubits)
            if min(left[qubit] for qubit in block.qubits) >= 0:
                start.append(block)
            else:
                fidelities = (block.channel * channel_of(block.unitary)).sum(axis=1)
                errors.append(Step(tuple(map(qubits.index, block.qubits)), np.eye(4), fidelities))
        out = in_frames(start, qubits)[0] + errors
        return sparse_shots(out + [step.undone() for step in out[::-1]], self.size, count, rng)


def _way_out(echo):
    half = echo.copy_empty_like()
    for item in takewhile(lambda item: item.name != "barrier", echo.data):
        half.append(item)
    for item in echo.data:
        if item.name == "measure":
            half.append(item)
    return half


def _without_noise(noisy):
    blocks = [replace(block, channel=channel_of(block.unitary)) for block in noisy.blocks]
    return replace(noisy, blocks=blocks)


@contextmanager
def stand_in():
    """A context for one run and its analysis. A profile with harsh noise must not twirl."""
    own = {}

    def samples(device, circuits, task):
        noise = device._noise
        if device.profile.harsh_noise:
            noise = NoiseOfWaiting(device.target, device._device)
        echoed = {echo_label(label): label for label in circuits}
        cuts = {}
        for label, seed in task.seeds.items():
            circuit = circuits[label]
            if label in READOUT_LABELS:
                yield label, device._sampler(label, circuit, task.shots).sample(seed, lambda _: 0)
                continue
            rng = np.random.default_rng(seed)
            if label in echoed:
                noisy = noise.applied_to(_way_out(circuit))
                bits = cuts[echoed[label]].echo_shots(noisy, task.shots, rng)
            else:
                noisy = own[label] = noise.applied_to(circuit)
                cuts[label] = CutCircuit(noisy)
                bits = cuts[label].shots(task.shots, rng)
            misread = rng.random(bits.shape) < np.where(bits, *noisy.readout_errors[::-1])
            yield label, Sample(tally_of(bits ^ misread))

    def ideal_samples(circuits, *_):
        rng = np.random.default_rng(0)
        clean = {label: CutCircuit(_without_noise(own[label])) for label in circuits}
        return {label: Sample(tally_of(x.shots(IDEAL_SHOTS, rng))) for label, x in clean.items()}

    with (
        mock.patch.object(FakeDevice, "samples", samples),
        mock.patch("qlattice.experiments.kinds.base.ideal_samples", ideal_samples),
    ):
        yield
