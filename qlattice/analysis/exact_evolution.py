"""The exact ensembles of a quench, where they are in reach, and the distance of shots from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qlattice.analysis.distances import total_variation
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Snapshot, Stage, Value, stage_of
from qlattice.analysis.rules import ShotRules
from qlattice.classical.observables import ENERGY, ENTANGLEMENT
from qlattice.classical.statistics import Estimate
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.limits import MAX_EVOLVED_QUBITS, QUICK_STATE_QUBITS
from qlattice.model.bond_hamiltonian import BondHamiltonian
from qlattice.model.entanglement import vector_entropies
from qlattice.model.evolution import Evolution, state_vector
from qlattice.model.free_fermions import SlaterState
from qlattice.model.ramps import LinearRamp
from qlattice.model.sector import MAX_STATES, Sector, mean_energy
from qlattice.resources import Usage, available_memory
from qlattice.threads import thread_count

Amplitudes = Mapping[str, complex]
# Where forks can be made, a sector is tiny (a jammed start) or hopeless.
_JAMMED_STATES = 1 << 13
_MOST_SECONDS = 3600
_DECODING_SECONDS = 5e-7
_DECODING_BYTES = 24


def exact_usage(ramp: LinearRamp, time: float, snapshots: int) -> Usage:
    """Nothing, where the whole state is out of reach."""
    qubits = ramp.start.lattice.num_qubits
    if qubits > MAX_EVOLVED_QUBITS:
        return Usage()
    step = ramp.usage(time, snapshots)
    decoding = _DECODING_SECONDS * 2**qubits / thread_count()
    usage = Usage(step.seconds + decoding, step.memory + _DECODING_BYTES * 2**qubits)
    return usage if usage.memory < available_memory() and usage.seconds < _MOST_SECONDS else Usage()


@dataclass(frozen=True)
class ExactState:
    """At one snapshot."""

    ensemble: Ensemble
    state_values: dict[str, np.ndarray]
    """The energy and the entanglement, where they were asked for."""

    def stage(self, rules: ShotRules) -> Stage:
        """All its observables."""
        of_the_state = {name: Value.exactly(x.tolist()) for name, x in self.state_values.items()}
        return stage_of(rules.estimates(self.ensemble, True)) | of_the_state


def exact_states(
    ramp: LinearRamp,
    rules: ShotRules,
    start: Callable[[], Amplitudes],
    time: float,
    snapshots: int,
    progress: Progress,
    has_energy: bool = False,
    cuts: tuple[int, ...] = (),
) -> Iterator[ExactState] | None:
    """At time 0 and at each snapshot; with the entanglement across the ``cuts``, if it is quick."""
    h = ramp.strongest

    def whole(amplitudes: Amplitudes) -> Iterator[ExactState]:
        vector = state_vector(h.lattice, amplitudes)
        for done in range(snapshots + 1):
            values = {}
            if has_energy:
                values[ENERGY] = np.asarray(Evolution(ramp(done / snapshots)).energy(vector))
            if cuts and h.lattice.num_qubits <= QUICK_STATE_QUBITS:
                values[ENTANGLEMENT] = vector_entropies(vector, cuts)
            yield ExactState(rules.whole_ensemble(abs(vector) ** 2), values)

            def tick(share: float, done: int = done) -> None:
                progress("Exact evolution", round(100 * (done + share)), 100 * snapshots)

            vector = ramp.evolve(vector, time, done / snapshots, (done + 1) / snapshots, tick)

    def within(sector: Sector, amplitudes: Amplitudes) -> Iterator[ExactState]:
        vector = sector.vector(amplitudes)
        for done in range(snapshots + 1):
            values = {}
            if has_energy:
                values[ENERGY] = np.asarray(mean_energy(sector, ramp(done / snapshots), vector))
            yield ExactState(rules.state_ensemble(sector.states, vector), values)

            def part(share: float, done: int = done) -> BondHamiltonian:
                return ramp((done + share) / snapshots)

            vector = sector.evolve(vector, time / snapshots, ramp=part if ramp.knots else None)
            progress("Exact evolution", done + 1, snapshots)

    with suppress(InputError):
        if exact_usage(ramp, time, snapshots).memory:
            return whole(start())
        if rules.encoding.has_fixed_volume:  # Its sector is hardly smaller than the whole state.
            return None
        most = MAX_STATES if h.terms.keeps_lengths else _JAMMED_STATES
        amplitudes = start()
        return within(Sector(h, amplitudes, max_states=most), amplitudes)
    return None


def aligned(first: Ensemble, second: Ensemble) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both distributions over one list of geometries, and the first's places in that list."""
    encoding = first.decoded.encoding
    width = -(-encoding.num_qubits // 8)
    examples = [side.decoded.examples[:, :width] for side in (first, second)]
    both = encoding.decode_packed(np.concatenate(examples))
    ours, theirs = np.split(both.geometry, [len(first.counts)])
    return (
        np.bincount(ours, first.probabilities, len(both.examples)),
        np.bincount(theirs, second.probabilities, len(both.examples)),
        ours,
    )


def compare_with_exact(snapshot: Snapshot, shots: Shots, exact: Ensemble) -> None:
    """Fill in the distance over geometries, and the exact chance of each that is listed."""
    p, q, places = aligned(shots.ensemble, exact)
    for geometry, index in zip(
        snapshot.geometries, np.argsort(-shots.ensemble.probabilities, kind="stable")
    ):
        geometry.exact = q[places[index]]
    count = max(1, round(shots.kept.counts.sum() / shots.inflation))
    rng = np.random.default_rng(0)
    draws = (rng.multinomial(count, q / q.sum()) / count for _ in range(20 if len(q) < 1e5 else 3))
    snapshot.distance = total_variation(p, q)
    snapshot.shot_noise_distance = float(np.mean([total_variation(draw, q) for draw in draws]))


def free_fermion_values(
    rules: ShotRules, word: str, angle: float, shots: int, seed: int
) -> dict[str, Estimate]:
    """Exact evolution of a ring at rigidity 0, where ``angle`` is the integral of its hop.

    The observables that are no sums over pairs of qubits come from shots, and so have errors.
    """
    state = SlaterState.of_word(word).hopped(angle)
    found = {}
    if shots:
        packed = np.packbits(state.shots(shots, seed), axis=1, bitorder="little")
        sampled = rules.estimates(rules.packed_ensemble(packed, np.ones(shots)), is_exact=not angle)
        found = {name: sampled[name] for name in rules.correctable if name in sampled}
    exact = rules.encoding.state_values(state, rules.observables)
    return found | {name: Estimate(float(mean), 0.0) for name, mean in exact.items()}
