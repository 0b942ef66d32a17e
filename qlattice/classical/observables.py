"""The table of observables, the same for files, both Monte Carlos, shots, states and plots.

To add one, put a record in ``OBSERVABLES``. Nothing else looks at an observable's name.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from qlattice.classical import estimators, recorders
from qlattice.classical.estimators import Samples
from qlattice.classical.recorders import Recorder
from qlattice.errors import InputError, check_choice, check_int
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.topology import inner_slices
from qlattice.geometry.triangulation import Triangulation

GeometryFunction = Callable[[Triangulation], Any]
ObservableLike = Annotated[str | GeometryFunction, "a name, or a function of a Triangulation"]


@dataclass(frozen=True)
class Shape:
    """What all the triangulations of an ensemble have in common."""

    slices: int | None
    """None if their number varies."""
    topology: str
    fixed_lengths: bool = False
    fixed_volume: bool = False

    @classmethod
    def of(cls, encoding: Encoding, fixed_lengths: bool = False) -> Shape:
        """Of the shots in this encoding."""
        return cls(encoding.slices, encoding.topology, fixed_lengths, encoding.has_fixed_volume)

    @property
    def has_inner_vertices(self) -> bool:
        """Whether some slice can have a band on both sides."""
        return self.slices is None or bool(inner_slices(self.slices, self.topology))


def _lengths_are_fixed(shape: Shape) -> bool:
    return shape.fixed_lengths or (shape.slices == 1 and shape.fixed_volume)


def _has_no_inner_vertices(shape: Shape) -> bool:
    return not shape.has_inner_vertices


def _needs_inner_vertices(shape: Shape, options: estimators.Options) -> str:
    return "" if shape.has_inner_vertices else "needs inner vertices; remove it, or use more slices"


def _needs_open_time(shape: Shape, options: estimators.Options) -> str:
    return "needs a first slice; remove it, or use a cylinder" if shape.topology == "torus" else ""


def _needs_a_start(shape: Shape, options: estimators.Options) -> str:
    return "" if options.start else "needs a quench that starts from geometries; remove it"


@dataclass(frozen=True)
class Observable:
    """All that is known of one observable."""

    name: str
    value: Callable[[Samples], np.ndarray] = lambda samples: samples.record
    """For each sample, numbers whose mean is the observable. By default, what was recorded."""
    recorder: Recorder | None = None
    """Measures each triangulation, if its slice lengths are not enough."""
    label: str = ""
    """For the axis of a plot, in Matplotlib's notation. By default it is the name."""
    stem: str = ""
    """Its components are called stem_1, stem_2 and so on. By default the stem is the name."""
    first_index: int = 1
    """0 if the components are numbered by a distance or a count, and not by a slice or length."""
    is_constant: Callable[[Shape], bool] = lambda shape: False
    """Whether the ensemble leaves it one value, so that no spread is no sign of trouble."""
    objection: Callable[[Shape, estimators.Options], str] = lambda shape, options: ""
    """Why an experiment cannot read it, and the cure; or nothing."""
    solved: Callable[[Any, int], Any] | None = None
    """Its value in an ``ExactSolution``, given the option ``longest``."""
    of_profile: Callable[[np.ndarray], Any] | None = None
    """Its value from the mean slice lengths. On the fork lattice it is then a sum over qubits."""
    of_moments: Callable[[np.ndarray, np.ndarray, str], Any] | None = None
    """Its value from the mean slice lengths, their covariances and the topology. On the fork
    lattice it is then a sum over single qubits and pairs, and can be rescaled."""
    shortfall: Callable[[np.ndarray], tuple[float, bool]] | None = None
    """Only for one that is no mean over shots, and so cannot be corrected for noise. From the
    counts by geometry it gives the bias, and whether too few were seen to tell even that."""
    has_rare_entries: bool = True
    """Whether some components may be rare, so that the commonest decides on convergence."""
    is_extreme: bool = False
    """Whether it is a largest value less a smallest, which noise raises as its square root."""
    needs_fixed_slices: bool = False
    """Whether it means nothing where the number of slices varies."""
    is_histogram: bool = False
    """Whether a table of Monte Carlo estimates leaves out its empty entries."""
    in_chains: bool = True
    """Whether Monte Carlo can measure it, without listing the distinct geometries."""
    in_files: bool = True
    """Whether an experiment file can choose it."""
    is_always_listed: bool = False
    """Whether a Monte Carlo result lists it, even if it was not asked for."""

    @classmethod
    def of_function(cls, name: str, function: GeometryFunction, **facts: Any) -> Observable:
        """From a function that gives a number, or a list of them, for one triangulation."""
        return cls(name, recorder=recorders.of_function(name, function), **facts)

    @property
    def component_stem(self) -> str:
        """What the names of its components begin with."""
        return self.stem or self.name

    @property
    def is_a_spread_of_lengths(self) -> bool:
        """Whether it is made of the slices' covariances, which noise shrinks faster than means."""
        return self.of_moments is not None and self.of_profile is None

    @property
    def axis_label(self) -> str:
        """For a plot."""
        return self.label or self.component_stem.replace("_", " ")


# The share of samples whose geometry was met just once estimates the chance of all that were never
# met (Good, 1953). Past this, what they would add to the entropy cannot be told.
_MOST_UNSEEN_CHANCE = 0.05


def _entropy_shortfall(counts: np.ndarray) -> tuple[float, bool]:
    """The first part is Miller's (1955), for the geometries seen. The second is for the rest."""
    shots = counts.sum()
    unseen_chance = np.sum(counts == 1) / shots
    shortfall = (np.count_nonzero(counts) - 1) / (2 * shots) + unseen_chance
    return float(shortfall), bool(unseen_chance > _MOST_UNSEEN_CHANCE)


_TABLE = [
    Observable(
        "forks",
        lambda samples: samples.lengths.sum(axis=-1),
        label=r"volume $\langle F \rangle$",
        is_constant=lambda shape: shape.fixed_lengths or shape.fixed_volume,
        solved=lambda solution, _: solution.mean_forks,
        of_profile=np.sum,
        of_moments=lambda profile, *_: profile.sum(),
        is_always_listed=True,
    ),
    Observable(
        "volume_profile",
        lambda samples: samples.lengths,
        label=r"slice length $\langle l_n \rangle$",
        stem="slice_length",
        is_constant=_lengths_are_fixed,
        solved=lambda solution, _: solution.volume_profile,
        of_profile=np.asarray,
        of_moments=lambda profile, *_: profile,
        has_rare_entries=False,
        is_always_listed=True,
    ),
    Observable(
        "profile_correlator",
        estimators.profile_correlator,
        first_index=0,
        is_constant=_lengths_are_fixed,
        of_moments=estimators.correlator_of_moments,
        needs_fixed_slices=True,
        is_always_listed=True,
    ),
    Observable(
        "slice_length_variance",
        estimators.slice_length_variance,
        of_moments=estimators.variance_of_moments,
        is_constant=lambda shape: shape.fixed_lengths or shape.slices == 1,
        is_always_listed=True,
    ),
    Observable(
        "length_covariance",
        estimators.length_covariance,
        of_moments=estimators.neighbours_of_moments,
        label=r"covariance of $l_n$ and $l_{n+1}$",
        is_constant=_lengths_are_fixed,
    ),
    Observable(
        "length_correlation",
        estimators.length_correlation,
        of_moments=lambda _, covariance, topology: covariance,
        is_constant=_lengths_are_fixed,
        solved=lambda solution, _: solution.length_correlation,
    ),
    Observable(
        "loop_propagator",
        estimators.loop_propagator,
        is_constant=_lengths_are_fixed,
        solved=lambda solution, longest: solution.loop_propagator(longest),
    ),
    Observable(
        "curvature",
        recorder=recorders.CURVATURE,
        label=r"curvature $\langle \sum R \rangle$",
        is_constant=_has_no_inner_vertices,
        solved=lambda solution, _: solution.curvature,
    ),
    Observable(
        "coordination",
        estimators.coordination_shares,
        recorders.COORDINATION,
        first_index=0,
        is_constant=_has_no_inner_vertices,
        objection=_needs_inner_vertices,
        is_histogram=True,
    ),
    Observable(
        "curvature_squared",
        recorder=recorders.CURVATURE_SQUARED,
        is_constant=_has_no_inner_vertices,
    ),
    Observable(
        "curvature_correlation",
        estimators.curvature_correlation,
        recorders.CURVATURE_PAIRS,
        first_index=0,
        is_constant=_has_no_inner_vertices,
    ),
    Observable(
        "slices",
        lambda samples: samples.slices,
        label=r"slices $\langle N \rangle$",
        is_constant=lambda shape: shape.slices is not None,
        solved=lambda solution, _: float(solution.measure.slices),
        is_extreme=True,
    ),
    Observable(
        "slices_distribution",
        estimators.slices_distribution,
        label="chance of $N$ slices",
        is_constant=lambda shape: shape.slices is not None,
        is_histogram=True,
    ),
    Observable(
        "peaks",
        recorder=recorders.PEAKS,
        is_constant=lambda shape: shape.slices == 1 and _lengths_are_fixed(shape),
    ),
    Observable(
        "time_variance",
        estimators.time_variance,
        is_constant=lambda shape: shape.fixed_lengths or shape.slices == 1,
        objection=_needs_open_time,
    ),
    Observable(
        "hausdorff_dimension", estimators.hausdorff_dimension, recorders.CONES, in_files=False
    ),
    Observable("shell_sizes", recorder=recorders.SHELLS, first_index=0, in_files=False),
    Observable(
        "spectral_dimension", estimators.spectral_dimension, recorders.RETURNS, in_files=False
    ),
    Observable(
        "entropy",
        estimators.entropy,
        label="entropy over geometries (nats)",
        shortfall=_entropy_shortfall,
        in_chains=False,
        in_files=False,
    ),
    Observable(
        "return_chance", estimators.return_chance, objection=_needs_a_start, in_chains=False
    ),
]
OBSERVABLES = {observable.name: observable for observable in _TABLE}

ENERGY = "energy"
ENTANGLEMENT = "entanglement_entropy"
EXCESS_ENERGY = "excess_energy"
START_ENERGY = "start_energy"
_OF_THE_STATE = [
    Observable(ENERGY, label=r"energy $\langle H \rangle$"),
    Observable(ENTANGLEMENT, label="entanglement entropy (nats)"),
    Observable(EXCESS_ENERGY, label="energy above the ground state", in_files=False),
    Observable(START_ENERGY, label="energy under the couplings of the start", in_files=False),
]
STATE_OBSERVABLES = {observable.name: observable for observable in _OF_THE_STATE}
"""They belong to the quantum state, so they cannot be read later from shots of spacetimes."""


def names_in_chains() -> list[str]:
    """Of the observables that Monte Carlo can measure."""
    return [name for name, observable in OBSERVABLES.items() if observable.in_chains]


def sums_of_lengths(profile: np.ndarray) -> dict[str, np.ndarray]:
    """The observables that follow from the mean slice lengths alone."""
    return {name: x.of_profile(profile) for name, x in OBSERVABLES.items() if x.of_profile}


def names_in_files() -> list[str]:
    """Of the observables that an experiment file can choose."""
    return [name for name, x in (OBSERVABLES | STATE_OBSERVABLES).items() if x.in_files]


def facts_of(name: str) -> Observable:
    """For labels. A name that is not in the table, such as a user's own, gets the defaults."""
    by_stem = {observable.stem: observable for observable in OBSERVABLES.values()}
    return (by_stem | STATE_OBSERVABLES | OBSERVABLES).get(name) or Observable(name)


def find_observable(
    given: ObservableLike, slices: int, choices: Iterable[str] | None = None
) -> Observable:
    """From a name as people type it, one length such as "slice_length_2", or a function."""
    if callable(given):
        return Observable.of_function(getattr(given, "__name__", "function"), given)
    name = re.sub(r"[\s-]+", "_", str(given).strip().lower())
    return (
        slice_length(name, slices)
        or OBSERVABLES[check_choice("observable", name, list(choices or OBSERVABLES))]
    )


def slice_length(name: str, slices: int) -> Observable | None:
    """One component of the volume profile, if that is what the name means."""
    profile = OBSERVABLES["volume_profile"]
    match = re.fullmatch(rf"{profile.stem}_(\d+)", name)
    if not match:
        return None
    index = check_int("the number of the slice", int(match[1]), most=slices) - 1
    return Observable(
        name, lambda samples: samples.lengths[..., index], is_constant=profile.is_constant
    )


def check_readable(observable: Observable, shape: Shape, options: estimators.Options) -> None:
    """Refuse an observable that an experiment could not read."""
    objection = observable.objection(shape, options)
    if observable.needs_fixed_slices and not shape.slices:
        objection = "needs a fixed number of slices; remove it"
    if objection:
        raise InputError(f"{observable.name} {objection}")
