"""Shots of a noisy circuit, by the method that suits it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from qlattice.errors import InputError
from qlattice.resources import Usage, available_memory
from qlattice.simulation.noise import density, trajectories
from qlattice.simulation.noise.channels import NoisyCircuit
from qlattice.simulation.noise.majoranas import as_free_fermions
from qlattice.simulation.noise.trajectories import LANES
from qlattice.simulation.samples import Sample, SimulationFacts, tally_of
from qlattice.threads import thread_count, thread_pool

# The 32 shots of one thread then take a gigabyte.
MAX_LIVE_QUBITS = 22
DENSITY = "density_matrix"
TRAJECTORIES = "pauli_trajectories"
FREE_FERMIONS = "free_fermions_with_pauli_errors"
# Their density matrix takes 0.5 GB.
MAX_DENSITY_QUBITS = 13
_LARGEST_DENSITY = 4.0**MAX_DENSITY_QUBITS
# Measured on one core: for each number of a density matrix, and each amplitude of a shot, in a
# block.
_DENSITY_SECONDS = 6e-9
_AMPLITUDE_SECONDS = 1.2e-9
_BLOCK_SECONDS = 5e-4
# The exact method is used unless it takes this much longer.
_PATIENCE_SECONDS = 2.0
_SHOTS_AT_ONCE = 1 << 16
_TASK_SECONDS = 0.3


class NoisySampler:
    """Chooses between the density matrix, free fermions and trajectories, by what is quick."""

    def __init__(
        self, circuit: NoisyCircuit, shots: int, needs_density: bool = False, groups: int = 1
    ) -> None:
        """``needs_density`` is for noise that is not to be replaced by Pauli errors.

        A twirled circuit is simulated anew for each of its ``groups``, so they share the patience.
        """
        patience = _PATIENCE_SECONDS / groups
        self._needs_density = needs_density
        self.circuit = circuit
        self.shots = shots
        self.method = DENSITY
        self.live_qubits = 0
        sizes = density.sizes(circuit) or [1]
        overhead = Usage(_BLOCK_SECONDS * len(circuit.blocks))
        self.usage = overhead + Usage(_DENSITY_SECONDS * sum(sizes), 24 * max(sizes))
        is_slow = self.usage.seconds - overhead.seconds > patience
        self._free = as_free_fermions(circuit) if is_slow and not needs_density else None
        if needs_density:
            self.live_qubits = math.ceil(math.log(max(sizes), 4))
        elif self._free:
            self.method = FREE_FERMIONS
            self.usage = overhead + Usage(shots * self._free.seconds_per_shot / thread_count())
        elif is_slow:
            self.schedule = trajectories.schedule([block.qubits for block in circuit.blocks])
            width = int(self.schedule.widths.max())
            threads = thread_count()
            seconds = _AMPLITUDE_SECONDS * self.schedule.work * max(shots / threads, LANES)
            if max(sizes) > _LARGEST_DENSITY or seconds + patience < self.usage.seconds:
                self.method = TRAJECTORIES
                self.live_qubits = width
                self.usage = overhead + Usage(seconds, 8 * LANES * threads * 2.0**width)

    @property
    def refusal(self) -> str | None:
        """Why it cannot run, and the cure."""
        most = MAX_DENSITY_QUBITS if self._needs_density else MAX_LIVE_QUBITS
        if self.live_qubits <= most and self.usage.memory < available_memory():
            return None
        noise = "untwirled harsh noise" if self._needs_density else "noise"
        twirl = "set twirling = true in the profile, " if self._needs_density else ""
        return (
            f"the light cones of this circuit keep {self.live_qubits} qubits alive at once, and "
            f"{noise} can be simulated on {most} if memory allows; {twirl}use fewer steps or "
            "slices, or --backend mps for the ideal circuit"
        )

    def sample(self, seed: int, tick: Callable[[float], None]) -> Sample:
        if self.refusal:
            raise InputError(self.refusal)
        circuit = self.circuit
        rng = np.random.default_rng(seed)
        counts = Counter[str]()
        methods = {
            DENSITY: self._from_density,
            TRAJECTORIES: self._from_trajectories,
            FREE_FERMIONS: self._from_fermions,
        }
        qubits, draw = methods[self.method](rng, tick)
        columns = [[*qubits, *circuit.lone].index(q) for q in circuit.measured]
        for start in range(0, self.shots, _SHOTS_AT_ONCE):
            count = min(_SHOTS_AT_ONCE, self.shots - start)
            lone = rng.random((count, len(circuit.lone))) < list(circuit.lone.values())
            bits = np.hstack([draw(start, count), lone])[:, columns]
            misread = np.where(bits, *circuit.readout_errors[::-1])
            counts.update(tally_of(bits ^ (rng.random(bits.shape) < misread)))
        return Sample(dict(sorted(counts.items())), SimulationFacts(method=self.method))

    def _from_density(
        self, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> tuple[list[int], Callable[[int, int], np.ndarray]]:
        qubits, chances = density.distribution(self.circuit, tick)

        def draw(start: int, count: int) -> np.ndarray:
            outcomes = rng.choice(chances.size, (count, 1), p=chances.ravel() / chances.sum())
            return (outcomes >> np.arange(len(qubits))[::-1] & 1).astype(np.uint8)

        return qubits, draw

    def _from_trajectories(
        self, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> tuple[list[int], Callable[[int, int], np.ndarray]]:
        schedule = self.schedule
        tables = trajectories.tables(self.circuit)
        per_task = LANES * int(
            np.clip(_TASK_SECONDS / (_AMPLITUDE_SECONDS * LANES * schedule.work), 1, 64)
        )

        def run(own: np.random.Generator) -> np.ndarray:
            state = np.empty((1 << self.live_qubits, 2, LANES), np.float32)
            bits = np.empty((per_task, len(schedule.qubits)), np.uint8)
            for start in range(0, per_task, LANES):
                trajectories.run_lanes(
                    schedule.steps, *tables, state, bits[start : start + LANES], own
                )
            return bits

        return schedule.qubits, self._in_tasks(run, per_task, rng, tick)

    def _from_fermions(
        self, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> tuple[list[int], Callable[[int, int], np.ndarray]]:
        free = self._free
        assert free
        per_task = int(np.clip(_TASK_SECONDS / free.seconds_per_shot, 1, min(self.shots, 1000)))
        return free.qubits, self._in_tasks(partial(free.shots, per_task), per_task, rng, tick)

    def _in_tasks(
        self,
        run: Callable[[np.random.Generator], np.ndarray],
        per_task: int,
        rng: np.random.Generator,
        tick: Callable[[float], None],
    ) -> Callable[[int, int], np.ndarray]:
        def draw(start: int, count: int) -> np.ndarray:
            parts = []
            with thread_pool() as pool:
                for bits in pool.map(run, rng.spawn(-(-count // per_task))):
                    parts.append(bits)
                    tick((start + min(count, len(parts) * per_task)) / self.shots)
            return np.concatenate(parts)[:count]

        return draw
