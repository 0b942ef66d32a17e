"""The parts of result.json that kinds of experiment share. See docs/file-formats.md."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from qlattice.analysis.left_out import READOUT_ERRORS
from qlattice.backends.plan import Calibration, CircuitCost
from qlattice.classical.observables import OBSERVABLES, Observable, facts_of
from qlattice.classical.statistics import Estimate
from qlattice.display import with_error
from qlattice.errors import InputError
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.triangulation import Triangulation
from qlattice.records import Numbers, Record
from qlattice.simulation.samples import SimulationFacts

# The probability of a geometry that was seen n times is √n times its error. This means n < 5.
_RARE_RATIO = 2.2
# A correction for noise leaves chances that are no more than rounding.
_LEAST_SHOWN = 1e-4


class Value(Record):
    mean: Numbers
    error: Numbers
    truncation_error: Numbers | None = None
    gate_bias: Numbers | None = None
    """A forecast of the bias from the gate and readout errors that ``error`` leaves out."""
    leaves_out: str | None = None
    """An error of unknown size that ``error`` does not hold."""

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        return cls.model_validate(estimate.to_dict())

    @classmethod
    def exactly(cls, mean: Numbers) -> Self:
        """With an error of 0."""
        return cls(mean=mean, error=np.zeros_like(mean).tolist())

    def omits(self, kind_of_error: str) -> bool:
        """Whether that is among what its bar leaves out."""
        return kind_of_error in (self.leaves_out or "")


class ChainValue(Value):
    autocorrelation_time: Numbers
    r_hat: Numbers
    effective_samples: Numbers


Stage = dict[str, Value]
"""By observable."""


def stage_of(estimates: Mapping[str, Estimate]) -> Stage:
    return {name: Value.of(estimate) for name, estimate in estimates.items()}


def stages_to_quote(stages: Mapping[str, Stage]) -> dict[str, str]:
    """By observable: its last stage; but of the two that undo gate errors, the surer.

    An echo holds the readout errors, so a narrower bar that leaves those out is not the surer.
    """
    best = {
        name: stage
        for stage in ("kept", "mitigated", "extrapolated", "rescaled")
        for name in stages.get(stage, {})
    }
    for name, value in stages.get("extrapolated", {}).items():
        is_narrower = np.sum(value.error) < np.sum(stages[best[name]][name].error)
        if is_narrower and not value.omits(READOUT_ERRORS):
            best[name] = "extrapolated"
    return best


class Shown(Record):
    """A triangulation, as far as a picture needs it."""

    slice_lengths: tuple[int, ...]
    bands: tuple[tuple[int, ...], ...]


class Geometry(Record):
    string: str
    slice_lengths: tuple[int, ...]
    bands: tuple[tuple[int, ...], ...]
    probability: float
    error: float
    exact: float | None = None

    @classmethod
    def of(cls, t: Triangulation, probability: float, error: float) -> Self:
        """The record of a triangulation."""
        return cls(
            string=str(t),
            slice_lengths=t.slice_lengths,
            bands=t.bands,
            probability=probability,
            error=error,
        )

    @property
    def chance_in_words(self) -> str:
        """A correction for noise can carry the stored probability past 1."""
        return with_error(min(self.probability, 1.0), self.error)


def likeliest(geometries: list[Geometry], most: int) -> list[Geometry]:
    """The leading ones, but for any that were seen so seldom that they lead by chance."""
    return [
        x for x in geometries[:most] if x.probability >= max(_RARE_RATIO * x.error, _LEAST_SHOWN)
    ]


def are_all_rare(geometries: list[Geometry]) -> bool:
    """Whether even the first leads by chance."""
    return bool(geometries) and not likeliest(geometries, 1)


class Sampled(Record):
    """Any set of sampled geometries."""

    measure: str
    max_forks: int | None
    geometries: list[Geometry] = []
    typical: list[Shown] = []
    """Drawn at random, where the number of slices varies."""


class Reading(Sampled):
    """The shots of one circuit."""

    shots: int
    discarded_share: float
    window_share: float
    effective_shots: float
    observables: dict[str, Stage]
    withheld: dict[str, str] = {}
    """Why the shots give no number for these observables."""
    slices_distribution: list[float] = []
    """P(N) of the valid shots, indexed by N, where that number varies."""


class Snapshot(Reading):
    label: str
    time: float
    steps: int
    volume_distribution: list[float] | None = None
    distance: float | None = None
    shot_noise_distance: float | None = None
    fork_density: list[float] | None = None
    curvature_by_column: list[float] | None = None
    trotter_errors: Stage = {}
    """The circuit's value less the one without Trotter error, and how well that is known."""
    preparation_errors: Stage = {}
    """Exact evolution of the state that the circuit prepares, less that of the true start."""


class Chain(Sampled):
    samples: int
    estimates: dict[str, ChainValue]
    exact: dict[str, Numbers] = {}
    moved_share: float | None = None
    discarded_share: float | None = None


class Scalar(Record):
    mean: float
    error: float

    def less(self, other: Scalar) -> Scalar:
        """The difference, where the two errors are independent."""
        return Scalar(mean=self.mean - other.mean, error=math.hypot(self.error, other.error))


def components(name: str, *fields: Any) -> Iterator[tuple[str, tuple]]:
    """A profile comes apart into slice_length_1, slice_length_2 and so on, and others likewise.

    The first field has the shape of the observable. Any other may be one value for all.
    """
    shape = np.shape(fields[0])
    observable = OBSERVABLES.get(name) or Observable(name)
    columns = (np.broadcast_to(np.array(x, object), shape).ravel().tolist() for x in fields)
    for index, values in zip(np.ndindex(shape), zip(*columns)):
        numbers = (str(i + observable.first_index) for i in index)
        yield "_".join([observable.component_stem, *numbers]), values


def is_component_of(name: str, label: str) -> bool:
    """Whether a label of ``components`` belongs to this observable."""
    return bool(re.fullmatch(rf"{re.escape(facts_of(name).component_stem)}(_\d+)*", label))


def scalars(estimates: Mapping[str, Estimate | Value]) -> dict[str, Scalar]:
    return {
        label: Scalar(mean=mean, error=error)
        for name, x in estimates.items()
        for label, (mean, error) in components(name, x.mean, x.error)
    }


class Compared(Record):
    quantum: Scalar
    monte_carlo: Scalar
    exact: float | None
    standard_errors: dict[str, float | None]
    """The shots less Monte Carlo, and less the exact value, over the error of that difference."""
    circuit_error: Scalar | None = None
    """The ideal circuit's value less that of the ground state."""
    standard_errors_from_circuit: float | None = None
    """The shots less the ideal circuit, over the error of that difference."""
    monte_carlo_converged: bool = True


class Distance(Record):
    distance: float
    shot_noise: float
    shot_noise_spread: float


class Verdict(Record):
    outcome: str
    text: str
    largest_standard_errors: float
    limit: float
    shots_match_circuit: bool | None = None
    circuit_within_tolerance: bool | None = None
    at_fault: list[str] = []
    """Of "shots", "circuit" and "monte_carlo"."""
    off: dict[str, Scalar] = {}
    """The shots less the ground state, for each observable that is past the limit."""


class Findings(Record):
    """All that a comparison adds to a result."""

    comparison: dict[str, Compared] = {}
    distances: dict[str, dict[str, Distance]] = {}
    volume_distribution: dict[str, list[float]] = {}
    slices_distribution: dict[str, list[float]] = {}
    verdict: Verdict | None = None


class Level(Record):
    """One of the circuits that were tuned for a ground state."""

    sweeps: int
    two_qubit_gates: int
    energy_error: float
    """Relative to the ground-state energy."""
    bond_dimension: int | None = None
    """Of a staircase, which has no sweeps."""

    @property
    def size(self) -> str:
        """In words."""
        if self.bond_dimension:
            return f"a staircase of bond dimension {self.bond_dimension}"
        return f"sweeps = {self.sweeps}"


class Tuning(Record):
    sweeps: int
    levels: list[Level]
    checked_columns: int
    empty_chance: float


class ErrorCheck(Record):
    checked: bool
    text: str


class Quote(Record):
    """The stages of a noisy result whose numbers are meant to be quoted."""

    stage: str
    """That of the first main observable."""
    text: str
    by_observable: dict[str, str] = {}


class BackendFacts(SimulationFacts):
    name: str
    provider: str
    noisy: bool
    calibration: Calibration
    readout_calibrated: bool | None = None
    instance: str | None = None
    job_ids: list[str | None] = []


class Result(Record):
    """A kind fills in the parts that it has, and may add fields of its own in a subclass."""

    kind: str
    experiment: dict[str, dict[str, Any]]
    """The three tables of the experiment file."""
    snapshots: list[Snapshot] = []
    ensemble: Reading | None = None
    chain: Chain | None = None
    comparison: dict[str, Compared] = {}
    distances: dict[str, dict[str, Distance]] = {}
    volume_distribution: dict[str, list[float]] = {}
    slices_distribution: dict[str, list[float]] = {}
    verdict: Verdict | None = None
    entanglement_entropy: list[float] | None = None
    energy_drift: dict[str, Scalar] = {}
    start_energy: dict[str, Value] = {}
    """By stage, under the couplings of the start."""
    tuning: Tuning | None = None
    backend: BackendFacts | None = None
    circuits: dict[str, CircuitCost] = {}
    quote: Quote | None = None
    error_checks: dict[str, ErrorCheck] = {}
    warnings: list[str] = []

    @classmethod
    def of(cls, result: Result | Mapping[str, Any]) -> Result:
        """From the plain dict that ``Run.result`` gives."""
        try:
            return result if isinstance(result, Result) else cls.model_validate(result)
        except ValidationError:
            raise InputError("result is not the result of a run; give a Run's .result") from None

    def add_findings(self, findings: Findings) -> None:
        """Take in a comparison."""
        self.comparison = findings.comparison
        self.distances = findings.distances
        self.volume_distribution = findings.volume_distribution
        if findings.slices_distribution:
            self.slices_distribution = findings.slices_distribution
        self.verdict = findings.verdict

    @property
    def findings(self) -> Findings:
        """The parts that a comparison added."""
        return Findings(
            comparison=self.comparison,
            distances=self.distances,
            volume_distribution=self.volume_distribution,
            slices_distribution=self.slices_distribution,
            verdict=self.verdict,
        )

    @property
    def lattice(self) -> ForkLattice:
        """Of a run that is not on a ring."""
        return ForkLattice(**self.experiment["lattice"])

    @property
    def last_time(self) -> float | None:
        """Of a quench."""
        return self.snapshots[-1].time if self.snapshots else None

    @property
    def is_on_a_ring(self) -> bool:
        return "ring" in self.experiment

    @property
    def is_noisy(self) -> bool:
        return self.backend is not None and self.backend.noisy

    @property
    def sampled(self) -> Sampled:
        """The ensemble, the chain, or the last snapshot."""
        return self.ensemble or self.chain or self.snapshots[-1]
