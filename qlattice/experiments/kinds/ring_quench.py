"""Real-time evolution of spacetimes on the triangle ring, beside their values in CDT."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from pydantic import field_validator
from qiskit.transpiler import Target

from qlattice.analysis.exact_evolution import free_fermion_values
from qlattice.analysis.result import Result, Stage, stage_of
from qlattice.analysis.rules import Preparation, ShotRules
from qlattice.backends.profiles import load_profile
from qlattice.backends.store import BatchStore
from qlattice.display import Progress, Table
from qlattice.errors import InputError
from qlattice.experiments.ground_start import is_ground_state
from qlattice.experiments.keys import Amplitude, Samples
from qlattice.experiments.kinds.in_time import START_LABEL, InTime, SnapshotKeys
from qlattice.experiments.kinds.on_ring import RingKeys, RingKind
from qlattice.experiments.own_terms import RingKnots, RingTerms, ramp_of, ring_hamiltonian_of
from qlattice.experiments.ring_starts import WordStart, ring_start
from qlattice.experiments.sizes import Miniature
from qlattice.limits import MAX_EVOLVED_QUBITS
from qlattice.model.free_fermions import seconds_per_shot
from qlattice.model.ring_hamiltonian import CHANGES_THE_ONES
from qlattice.report.page import Picture
from qlattice.report.ring import quench_pictures
from qlattice.report.snapshots import quench_tables
from qlattice.resources import Usage
from qlattice.tuning.probes import RING_PATCH

# The exact number of slices comes from shots: this many, or as many as take this long; or none.
_EXACT_SHOTS = 10_000
_EXACT_SECONDS = 2.0
_LEAST_EXACT_SHOTS = 30


class RingQuenchKeys(SnapshotKeys, RingKeys):
    hop: Amplitude = 1.0
    start: str | list[Any] | dict[str, Any] | None = None
    terms: RingTerms | None = None
    ramp: RingKnots | None = None
    monte_carlo_samples: Samples = 20_000

    @field_validator("start", mode="before")
    @classmethod
    def _text_list_or_table(cls, start: Any) -> Any:
        if is_ground_state(start):
            raise InputError(
                'start = "ground-state" is for a [lattice]; on a ring, give {flat = N}, or '
                '"path-integral", or another state'
            )
        if not isinstance(start, str | list | dict | None):
            raise InputError(
                'start is no state; give {flat = N}, labels as [1, 2, 2], or bits in "quotes"'
            )
        return start


class RingQuench(InTime[RingQuenchKeys], RingKind[RingQuenchKeys]):
    keys_type = RingQuenchKeys
    gates_per_bond = 3

    def set_up(self) -> None:
        keys = self.keys
        h = ring_hamiltonian_of(self.ring, keys.rigidity, keys.hop, keys.terms or [])
        self.use_ramp(ramp_of(h, keys.ramp or []), bool(keys.ramp), RING_PATCH)
        start = ring_start(self.ring, keys.start)
        self.start = start
        preparation = Preparation()
        if not start.bits:
            preparation = Preparation(START_LABEL, exact_values=start.exact_values(self.encoding))
        # On a larger ring nearly all shots differ, and their entropy would only count them.
        is_small = self.ring.num_qubits <= MAX_EVOLVED_QUBITS
        self.rules = ShotRules(
            self.encoding,
            further_observables=("entropy",) if is_small else (),
            start=frozenset(self.start.geometries),
            start_bits=self.start.bits,
            preparation=preparation,
            may_be_invalid=not h.terms.keeps_lengths,
        )
        if self.rules.may_be_invalid:
            self.warnings.append(CHANGES_THE_ONES)

    def narrower(self, share: float) -> Miniature:
        """It starts flat. Free fermions do not scale with the qubits, so they get none."""
        with suppress(InputError):  # A user's own Qiskit backend has no profile.
            if load_profile(self.run.backend).provider == "free_fermions":
                return Miniature()
        forks = math.isqrt(int(share * self.ring.forks)) ** 2
        if not 0 < forks < self.ring.forks:
            return Miniature()
        factor = self.ring.forks / forks
        start = {"start": None} if isinstance(self.start, WordStart) else {}
        return Miniature({"forks": forks, **start}, gates=factor, qubits=factor)

    def advice(self, target: Target | None) -> str | None:
        return None if target is None else self.nearest_closed_rings(target)

    @property
    def _rigidities(self) -> list[float]:
        """At the start, and at each knot of the ramp that changes it."""
        later = (knot.rigidity for knot in self.keys.ramp or [])
        return [self.keys.rigidity, *(value for value in later if value is not None)]

    @property
    def _is_free(self) -> bool:
        return not any(self._rigidities) and not self.keys.terms

    @property
    def _free_word(self) -> str | None:
        """The start, if its evolution is one Slater determinant."""
        return self.start.bits if self._is_free else None

    @property
    def _exact_shots(self) -> int:
        affordable = _EXACT_SECONDS / seconds_per_shot(self.ring.num_qubits, self.ring.forks)
        return int(min(affordable, _EXACT_SHOTS)) if affordable >= _LEAST_EXACT_SHOTS else 0

    def exact_without_a_vector(self, snapshot: int) -> dict[str, Stage]:
        word = self._free_word
        if not word:
            return {}
        angle = self.keys.time * self.ramp.integral("hop", snapshot / self.keys.snapshots)
        seed = self.seed_for("exact", snapshot)
        values = free_fermion_values(self.rules, word, angle, self._exact_shots, seed)
        return {"exact": stage_of(values)}

    def analysis_usage(self) -> Usage:
        usage = super().analysis_usage()
        if not self._free_word:
            return usage
        each = self._exact_shots * seconds_per_shot(self.ring.num_qubits, self.ring.forks)
        return usage + Usage((self.keys.snapshots + 1) * each)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        readings = self.read_snapshots(result, stores, progress)
        first_late = self.keys.snapshots // 2 + 1
        late = readings[first_late:]
        if any(shots.is_empty for shots in late):
            return
        begin = result.snapshots[first_late].time
        when = f"at time {self.keys.time:g}"
        if len(late) > 1:
            when = f"averaged over {len(late)} times from {begin:g} to {self.keys.time:g}"
        sides = self.classical_sides(self._rigidities[-1], progress)
        estimates = [shots.best_estimates() for shots in late]
        result.add_findings(sides.of_late_times(estimates, late[-1].kept, when, self._is_free))

    def headline(self) -> str:
        text = f"{super().headline()}, hop {self.keys.hop:g}"
        return f"{text} at first" if self.keys.ramp else text

    def facts(self, result: Result) -> list[str]:
        facts = [
            f"The values in CDT are classical: those of the path integral with {self.ring.forks} "
            f"forks and rigidity {self._rigidities[-1]:g}."
        ]
        if self._is_free:
            facts.append("At rigidity 0 the ring is free fermions, which are classically easy.")
        has_rescaled = any("rescaled" in snapshot.observables for snapshot in result.snapshots[1:])
        if has_rescaled and not self.start.bits:
            facts.append("The rescaling of later times may use the classical values of the start.")
        return self.start.facts() + facts + self.entanglement_facts(result)

    def tables(self, result: Result, full: bool) -> list[Table]:
        return quench_tables(result, self.encoding, full)

    def pictures(self, result: Result) -> list[Picture]:
        return quench_pictures(result, self.encoding.main_observables)
