"""Real-time evolution of a superposition of spacetimes under the action Hamiltonian."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from qlattice.analysis.columns import column_profiles
from qlattice.analysis.reading import Shots
from qlattice.analysis.result import Result, Snapshot, are_all_rare
from qlattice.analysis.rules import Preparation, ShotRules
from qlattice.backends.store import BatchStore
from qlattice.classical.observables import ENERGY
from qlattice.display import Progress, Table
from qlattice.errors import InputError
from qlattice.experiments.ground_start import is_ground_state
from qlattice.experiments.keys import Kappa, MoveKeys, Samples
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.in_time import START_LABEL, InTime, SnapshotKeys
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.own_terms import Knots, OwnTerms, hamiltonian_of, ramp_of
from qlattice.experiments.sizes import Miniature, fewer_columns
from qlattice.experiments.start_states import ArrayStart, StartState, start_state
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.report import plots
from qlattice.report.page import Picture, plotted
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.report.snapshots import light_cone_pictures, quench_tables
from qlattice.report.spacetimes import animate_quench
from qlattice.shortcuts import TUNING, work_or_estimate
from qlattice.tuning.accuracy import (
    DEFAULT_ACCURACY,
)
from qlattice.tuning.cache import is_cached
from qlattice.tuning.ground_state import MAX_SWEEPS
from qlattice.tuning.probes import patch_of
from qlattice.tuning.quench import (
    MAX_TUNED_STEPS,
    USUAL_SAVING,
    SnapshotTuner,
    TunedQuench,
    TunedSnapshot,
    fitting_seconds,
    tuning_lattice,
)
from qlattice.tuning.tuned_formula import TunedFormula

_LEAST_COLUMNS = 4


def rules_out_improving(key: str, value: object) -> bool:
    """Whether the improved formula cannot serve a quench that has this key."""
    if key == "order":
        return value != 2
    return key in ("tolerance", "terms", "ramp", "tune") and bool(value)


class QuenchKeys(SnapshotKeys, MoveKeys):
    start: str | list[Any] | None = None
    start_kappa: Kappa | None = None
    start_tolerance: float | None = Field(None, gt=0, lt=1)
    start_sweeps: int | None = Field(None, ge=0, le=MAX_SWEEPS)
    for_device: bool | None = None
    monte_carlo_samples: Samples | None = None
    placement: Literal["packed", "symmetric"] | None = None
    terms: OwnTerms | None = None
    ramp: Knots | None = None
    tune: bool | None = None
    improved: bool | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _text_or_list(cls, start: Any) -> Any:
        if not isinstance(start, str | list | None):
            raise InputError(
                'start is no state; give labels as [1, 2, 3], or a bitstring in "quotes"'
            )
        return "ground-state" if is_ground_state(start) else start

    @model_validator(mode="after")
    def _suits_its_start(self) -> Self:
        if not is_ground_state(self.start):
            for key in ("start_tolerance", "start_sweeps", "for_device", "monte_carlo_samples"):
                if getattr(self, key) is not None:
                    raise InputError(f'{key} is for start = "ground-state"; remove it')
        elif self.placement:
            raise InputError("the ground state has its own placement; remove that key")
        elif self.start_tolerance and self.start_sweeps is not None:
            raise InputError("both start_sweeps and start_tolerance are set; keep one")
        return self

    @property
    def against_improving(self) -> str | None:
        """A key that the improved formula cannot serve, if there is one."""
        return next((key for key, value in self if rules_out_improving(key, value)), None)

    @model_validator(mode="after")
    def _can_be_improved(self) -> Self:
        if self.improved and self.against_improving:
            raise InputError(
                f"improved does not work with this {self.against_improving}; remove one of them"
            )
        return self

    @model_validator(mode="after")
    def _can_be_tuned(self) -> Self:
        if not self.tune:
            return self
        for key in ("tolerance", "terms", "ramp", "check_trotter"):
            if getattr(self, key):
                raise InputError(f"tune does not work with {key}; remove one of them")
        if ENERGY in (self.observables or ()):
            raise InputError(
                "tuned angles serve the chances of spacetimes, and not the phases on which the "
                "energy depends; remove tune, or the energy from observables"
            )
        if self.order != 2 or (self.steps or 0) > MAX_TUNED_STEPS:
            raise InputError(
                f"tune needs order 2 and at most {MAX_TUNED_STEPS} steps; change or remove it"
            )
        return self


class Quench(InTime[QuenchKeys], LatticeKind[QuenchKeys, Result]):
    keys_type = QuenchKeys
    gates_per_bond = 15

    def set_up(self) -> None:
        keys = self.keys
        lattice = self.lattice
        self.h = h = hamiltonian_of(lattice, keys, keys.terms)
        self.use_ramp(ramp_of(h, keys.ramp or []), bool(keys.ramp), patch_of(lattice))
        if keys.tune:
            tuning_lattice(lattice)
            self.shallower = "" if keys.steps else "raise accuracy, or "
        self.start = start = self.choose_start()
        strongest = self.ramp.strongest
        lengths = (
            {t.slice_lengths for t in start.geometries} if strongest.terms.keeps_lengths else None
        )
        # The echo of a single first-order step lacks half of the bonds, so its pattern misleads.
        has_a_lone_step = keys.order == 1 and self.steps <= keys.snapshots
        start_bits = None if has_a_lone_step else start.bits
        self.rules = ShotRules(
            self.encoding,
            further_observables=("entropy",),
            slice_lengths=lengths or None,
            start=frozenset(start.geometries),
            start_bits=start_bits,
            # From one array, rescaling has no use for the shots at time 0.
            preparation=Preparation(None if start_bits else START_LABEL),
            may_be_invalid=bool(h.empty_slice_warning),
        )
        assert isinstance(strongest, Hamiltonian)
        self.warnings += filter(None, [h.empty_slice_warning, start.frozen_warning(strongest)])

    @property
    def improved(self) -> bool | None:
        keys = self.keys
        if keys.steps or keys.against_improving:
            return bool(keys.improved)
        return keys.improved

    def choose_start(self) -> StartState:
        """With no long work."""
        keys = self.keys
        return start_state(self.lattice, keys.start, keys.start_kappa, keys.placement)

    def narrower(self, share: float) -> Miniature:
        """A start of arrays is cut to the first columns of one, with a fork on every slice."""
        found = fewer_columns(self.lattice.columns, share, _LEAST_COLUMNS)
        if not found.changes or not isinstance(self.start, ArrayStart):
            return found
        array = self.lattice.to_array(next(iter(self.start.arrays)))[:, : found.changes["columns"]]
        array[:, 0] |= ~array.any(axis=1)
        return found.joined(Miniature({"start": array.astype(int).tolist(), "placement": None}))

    def choices(self) -> dict[str, object]:
        if not self.keys.tune:
            return super().choices()
        error = max(x.error for x in self._tuned([]).snapshots)
        if self.keys.steps and error > DEFAULT_ACCURACY:
            self.warn_of_coarse_steps(self.trotter_error().in_words(error))
        return {}

    def _tuned(self, stores: list[BatchStore]) -> TunedQuench:
        """Another machine might tune other angles, so a run keeps its own."""
        if stores and stores[0].is_planned:
            return stores[0].details(TunedQuench)
        return work_or_estimate(TUNING, self._tuning_seconds, self._tune, self._untuned)

    @cached_property
    def _likely_half_steps(self) -> list[int]:
        """Of each snapshot."""
        keys = self.keys
        steps = keys.steps or (1 - USUAL_SAVING) * self.likely_choices()["steps"]
        shares = (Fraction(i + 1, keys.snapshots) for i in range(keys.snapshots))
        return [math.ceil(2 * min(steps, MAX_TUNED_STEPS) * share) for share in shares]

    def _tuning_seconds(self) -> float:
        if is_cached(self._tune):
            return 0.0
        return fitting_seconds(self.lattice, self._likely_half_steps, bool(self.keys.steps))

    def _untuned(self) -> TunedQuench:
        """Plain formulas of the likely length."""
        counts = self._likely_half_steps
        times = (self.keys.time * (i + 1) / len(counts) for i in range(len(counts)))
        formulas = (TunedFormula.plain(self.h, *pair) for pair in zip(times, counts))
        return TunedQuench(snapshots=[TunedSnapshot(formula=x, error=0) for x in formulas])

    def _tune(self) -> TunedQuench:
        keys = self.keys
        lattice = self.lattice
        found = []
        starts = self.judged_starts()
        narrow = starts if tuning_lattice(lattice) == lattice else self.start.on_patches()
        for until in (Fraction(i + 1, keys.snapshots) for i in range(keys.snapshots)):
            time = keys.time * float(until)
            tuner = SnapshotTuner(self.h, time, starts, narrow, self.progress)
            found.append(
                tuner.with_half_steps(math.ceil(2 * keys.steps * until))
                if keys.steps
                else tuner.with_accuracy(keys.accuracy or DEFAULT_ACCURACY)
            )
        return TunedQuench(snapshots=found)

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        if not self.keys.tune:
            return super().batch(stores, index)
        tuned = self._tuned(stores)
        circuits = self.snapshot_circuits([x.formula.layers(self.h) for x in tuned.snapshots])
        return Batch(circuits, self.run.shots or 1, tuned)

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        self.read_snapshots(result, stores, progress)

    def steps_by_snapshot(self, stores: list[BatchStore]) -> list[int]:
        if not self.keys.tune:
            return super().steps_by_snapshot(stores)
        return [0, *(math.ceil(x.formula.half_steps / 2) for x in self._tuned(stores).snapshots)]

    def add_to_snapshot(self, snapshot: Snapshot, shots: Shots) -> None:
        snapshot.volume_distribution = shots.ensemble.volume_distribution().tolist()
        density, curvature = column_profiles(self.lattice, shots.counts)
        snapshot.fork_density = density.tolist()
        snapshot.curvature_by_column = curvature.tolist()

    def headline(self) -> str:
        text = super().headline()
        return f"{text} at first" if self.keys.ramp is not None else text

    def facts(self, result: Result) -> list[str]:
        tuned = (
            "The circuits' angles were tuned classically, against exact evolution on "
            "{0.slices}×{0.columns} sites. They serve the distribution over geometries; the "
            "pictures by column can err more. Half a step is counted as a whole one."
        )
        lines = self.start.facts() + self.entanglement_facts(result)
        if self.keys.tune:
            lines.append(tuned.format(tuning_lattice(self.lattice)))
        return lines

    def tables(self, result: Result, full: bool) -> list[Table]:
        return quench_tables(result, self.encoding, full)

    def pictures(self, result: Result) -> list[Picture]:
        curves = [
            ("volume", "forks", "Volume against time."),
            ("curvature", "curvature", "Curvature against time."),
            ("entropy", "entropy", "Entropy over geometries."),
        ]
        # A curve needs two times, and the entropy is withheld where nearly all shots differ.
        if sum("entropy" not in snapshot.withheld for snapshot in result.snapshots) < 2:
            curves.pop()
        which = "Examples of" if are_all_rare(result.sampled.geometries) else "The likeliest"
        return [
            Picture(
                "animation",
                f"{which} spacetimes as time passes.",
                animate_quench(result, self.encoding.topology),
                wide=True,
            ),
            *light_cone_pictures(result),
            *gallery_picture(result, self.encoding.topology, " at the last time"),
            *(
                plotted(name, caption, partial(plots.plot_evolution, result, observable))
                for name, observable, caption in curves
            ),
            *shared_plots(result),
        ]
