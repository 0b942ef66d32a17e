"""Shots decoded into geometries, and weighted to a named measure."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from copy import copy
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlattice.arguments import names_bad_arguments
from qlattice.classical.convergence import (
    entropy_caveat,
    entropy_shortfall,
    is_constant,
    rarity_caveat,
    with_unseen_events,
)
from qlattice.classical.geometry_observables import GeometryValues, Observable, Options, mean_of
from qlattice.classical.statistics import Estimate
from qlattice.display import Table, with_error
from qlattice.errors import InputError, QlatticeWarning, check_choice, check_int
from qlattice.geometry.couplings import check_beta
from qlattice.geometry.lattice import ForkLattice, is_rooted_form
from qlattice.geometry.shot_forms import ShotSource, bitstrings_of, fitted_keys, in_our_order
from qlattice.geometry.shots import (
    classify_all_arrays,
    decode_packed,
    pack_bitstrings,
    pack_indices,
    unpack_arrays,
)
from qlattice.geometry.triangulation import Triangulation
from qlattice.model.amplitudes import rescaled
from qlattice.model.evolution import MAX_QUBITS

if TYPE_CHECKING:
    from qiskit.quantum_info import Statevector

MANY_ARRAYS = 1 << 17
"""With more arrays than this in a state, it pays to decode all the lattice's arrays at once."""
MEASURES = {
    "as-measured": "as measured (weight 1)",
    "lattice-gas": "CDT, from the lattice gas (weight 1/(C g))",
    "rooted": "CDT, from rooted forms (weight 1/l₁)",
}
OBSERVABLES = ("forks", "volume_profile", "curvature")


@names_bad_arguments
class Ensemble:
    """A distribution over geometries. Build one with :meth:`from_counts` or :meth:`from_state`.

    Shots with an empty slice are discarded, and under the rooted measure so are those that are no
    rooted form. The CDT measures keep to ``max_forks``, by default the lattice's complete window.

    >>> Ensemble.from_counts(ForkLattice(2, 2), {"0011": 3, "0111": 1}).estimate("forks").mean
    2.25
    """

    def __init__(
        self,
        lattice: ForkLattice,
        packed: np.ndarray,
        counts: np.ndarray,
        measure: str = "as-measured",
        max_forks: int | None = None,
        slice_lengths: set[tuple[int, ...]] | None = None,
        beta: float = 0.0,
    ) -> None:
        self.lattice = lattice
        self.measure = check_choice("measure", measure, MEASURES)
        self.max_forks = _window(lattice, self.measure, max_forks)
        self.noise, self.has_fixed_lengths = 1.0, len(slice_lengths or ()) == 1
        """A factor on the shot noise: 0 for exact chances, and NaN if the shots are unknown."""
        self.decoded = decode_packed(lattice, in_our_order(packed, lattice.num_qubits, "little"))
        self.geometry_of_shot = index = self.decoded.geometry.copy()
        if self.measure == "rooted":
            index[~is_rooted_form(unpack_arrays(lattice, packed))] = -1
        if slice_lengths is not None:
            allowed = [tuple(row) in slice_lengths for row in self.decoded.slice_lengths.tolist()]
            index[~np.array([*allowed, False])[index]] = -1
        self.shot_weights = 1.0 * (self.decoded.forks <= (self.max_forks or np.inf))
        """The weight of one shot of each geometry."""
        if self.measure == "rooted":
            self.shot_weights /= self.decoded.slice_lengths[:, 0]
        elif self.measure == "lattice-gas":
            for i in np.flatnonzero(self.shot_weights).tolist():
                t = self.decoded.triangulation(i)
                self.shot_weights[i] /= t.automorphisms * lattice.multiplicity(t)
        self.values = GeometryValues(self.decoded)
        self.beta = check_beta(beta)
        self.least_bending = 0.0
        """The least β Σ (6 − c)² / c of any shot, which the weights are measured from."""
        if self.beta and (counted := self.shot_weights > 0).any():
            bending = self.beta * self.values.record("curvature_squared")[counted]
            self.least_bending = float(bending.min())
            self.shot_weights[counted] *= np.exp(self.least_bending - bending)
        self._count(counts)

    @classmethod
    def from_counts(
        cls,
        lattice: ForkLattice,
        counts: ShotSource,
        *,
        measure: str = "as-measured",
        max_forks: int | None = None,
        beta: float = 0.0,
        shots: int | None = None,
        register: str | None = None,
    ) -> Ensemble:
        """From counts, a list of bitstrings, a ``BitArray``, or a Sampler's or backend's result.

        Args:
            measure: "as-measured", "lattice-gas" or "rooted"; see docs/model.md.
            beta: Weights each shot by exp(−β Σ (6 − c)² / c) too; see ``effective_shots``.
            shots: How many shots lie behind values that are probabilities, and not counts.
            register: The register that holds the lattice, if there are others that are not all 0.
        """
        tally = _tally(counts, register)
        width = lattice.num_qubits
        values = np.fromiter(tally.values(), float)
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise InputError("the counts are empty, negative or not finite; give numbers of shots")
        is_whole = not (values % 1).any()
        are_chances = values.sum() < 1.05 and not all(
            isinstance(x, Integral) for x in tally.values()
        )
        if shots is not None:
            values *= check_int("shots", shots) / values.sum()
        elif are_chances or not is_whole:
            warnings.warn(
                "these values are no counts, so their shot noise is unknown; give the number of "
                "shots behind them as shots, or use Ensemble.from_state for exact ones",
                QlatticeWarning,
                stacklevel=3,
            )
        packed = pack_bitstrings(fitted_keys(tally, width), width)
        ensemble = cls(lattice, packed, values, measure, max_forks, beta=beta)
        if shots is None and (are_chances or not is_whole):
            ensemble.noise = math.nan
        return ensemble

    @classmethod
    def from_state(
        cls,
        lattice: ForkLattice,
        state: Statevector | ArrayLike,
        *,
        measure: str = "as-measured",
        max_forks: int | None = None,
        beta: float = 0.0,
    ) -> Ensemble:
        """From all the amplitudes, in Qiskit's order. The estimates have no shot noise.

        Any qubits after the lattice's, such as ancillas, are summed over.

        >>> Ensemble.from_state(ForkLattice(1, 2), [0, 1, 0, 1j]).estimate("forks").mean
        1.5
        """
        count = check_int("the number of qubits", lattice.num_qubits, most=MAX_QUBITS)
        vector = np.asarray(state)
        size = vector.size
        if (
            vector.ndim != 1
            or vector.dtype.kind not in "biufc"
            or size & (size - 1)
            or size < 2**count
        ):
            raise InputError(
                f"state is no vector of {2**count:,} amplitudes, as {lattice} needs; "
                "give a Statevector, or an array with one for every bitstring"
            )
        chances = (abs(rescaled(vector)) ** 2).reshape(-1, 2**count).sum(axis=0)
        chances /= chances.sum()
        is_rooted = check_choice("measure", measure, MEASURES) == "rooted"
        if is_rooted or np.count_nonzero(chances) < MANY_ARRAYS:
            packed = pack_indices(np.flatnonzero(chances))
            chances = chances[chances > 0]
        else:
            numbers, packed = classify_all_arrays(lattice)
            chances = np.bincount(numbers, chances, len(packed))
        ensemble = cls(lattice, packed, chances, measure, max_forks, beta=beta)
        ensemble.noise = 0.0
        return ensemble

    @property
    def measure_text(self) -> str:
        return MEASURES[self.measure] + f", weighted to β = {self.beta:g}" * bool(self.beta)

    def _count(self, counts: np.ndarray) -> None:
        self.shots = float(counts.sum())
        self.counts = np.bincount(self.geometry_of_shot + 1, counts, len(self.shot_weights) + 1)[1:]
        self.weights = self.counts * self.shot_weights

    def recounted(self, counts: np.ndarray) -> Ensemble:
        """The same arrays with other counts, without decoding them again."""
        other = copy(self)
        other._count(counts)
        return other

    @property
    def discarded_share(self) -> float:
        """Of all shots, those that break a conserved rule."""
        return max(0.0, 1 - float(self.counts.sum()) / self.shots)

    @property
    def window_share(self) -> float:
        """Of all shots, those that are valid and within ``max_forks``."""
        return float(self.counts[self.shot_weights > 0].sum()) / self.shots

    @property
    def effective_shots(self) -> float:
        squares = self.weights @ self.shot_weights
        return float(self.weights.sum() ** 2 / squares) if squares > 0 else 0.0

    @property
    def probabilities(self) -> np.ndarray:
        if self.weights.sum() <= 0:
            raise InputError(
                "no shot is a valid spacetime within the window; take more shots, "
                "or check the lattice"
            )
        return self.weights / self.weights.sum()

    def estimate(
        self,
        name: Observable,
        *,
        start: Triangulation | Collection[Triangulation] | None = None,
        longest: int | None = None,
        radius: int = 8,
    ) -> Estimate:
        """The mean and shot noise of an observable; see docs/observables.md.

        Args:
            name: Such as "forks"; or a function of a ``Triangulation``, giving numbers.
            start: For "return_chance": the starting geometry, or several.
            longest: The last length in "loop_propagator"; by default the columns, up to 8.
            radius: The distance at which dimensions are measured.
        """
        p = self.probabilities
        values = self.values.of(name, p, Options(start, longest, radius))
        mean = mean_of(p, values)
        spread = mean_of(abs(p * self.shot_weights), (values - mean) ** 2)
        error = np.sqrt(spread / self.weights.sum())
        error = error * self.noise
        caveat = ""
        counted = np.where(self.shot_weights > 0, self.counts, 0)
        if math.isnan(self.noise):
            caveat = "the number of shots is unknown"
        elif self.noise and not self._is_constant(name):
            caveat = rarity_caveat(name, values, counted)
            error = with_unseen_events(name, error, self.effective_shots)
            if isinstance(name, str) and name.strip().lower() == "entropy":
                error = np.hypot(error, entropy_shortfall(counted))
                caveat = entropy_caveat(counted) or caveat
        return Estimate(
            mean if mean.ndim else float(mean),
            error if mean.ndim else float(error),
            effective_samples=self.effective_shots if self.noise else math.inf,
            caveat=caveat,
        )

    def _is_constant(self, name: object) -> bool:
        slices = self.lattice.slices
        topology = self.lattice.topology
        is_single = self.max_forks == slices or self.lattice.columns == 1
        return is_single or is_constant(name, slices, topology, self.has_fixed_lengths)

    def volume_distribution(self) -> np.ndarray:
        """P(F), indexed by F."""
        size = (self.max_forks or self.lattice.num_qubits) + 1
        return np.bincount(self.decoded.forks, self.probabilities, size)[:size]

    def distribution(self, most: int | None = None) -> dict[Triangulation, float]:
        """The chance of each geometry, likeliest first."""
        return {t: p for t, p, _ in self.likeliest(most)}

    def likeliest(self, most: int | None = None) -> list[tuple[Triangulation, float, float]]:
        """Geometries with their chances and the shot noise of those."""
        p = self.probabilities
        own = abs(p * self.shot_weights) / self.weights.sum()
        errors = self.noise * np.sqrt((own * (1 - p) ** 2 + (own.sum() - own) * p**2).clip(0))
        order = np.argsort(-p, kind="stable")[: min(most or len(p), np.count_nonzero(p > 0))]
        return [(self.decoded.triangulation(i), float(p[i]), float(errors[i])) for i in order]

    def table(self, most: int = 10) -> Table:
        rows = [
            [str(t), str(t.forks), with_error(p, error)] for t, p, error in self.likeliest(most)
        ]
        source = f" of {self.shots:,.0f} shots" * (self.noise == 1)
        title = f"Likeliest geometries{source}, {self.measure_text}"
        return Table(title, ["string", "forks", "probability"], rows)

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _tally(source: ShotSource, register: str | None) -> Mapping[Any, float]:
    shots = bitstrings_of(source, register)
    if shots is not None:
        return Counter(shots)
    source = source.get_counts() if hasattr(source, "get_counts") else source
    if isinstance(source, Mapping):
        return source
    if isinstance(source, str) or not all(isinstance(shot, str) for shot in source):
        raise InputError(
            "counts is not the shots of one circuit; give a dict of counts, a list of bitstrings, "
            "a BitArray or a Sampler's result"
        )
    return Counter(source)


def _window(lattice: ForkLattice, measure: str, max_forks: int | None) -> int | None:
    if measure == "as-measured":
        return max_forks and check_int("max_forks", max_forks, lattice.slices)
    if lattice.complete_window is None:
        raise InputError(
            "a torus lattice holds only some tori, so it has no CDT measure; "
            "use a cylinder or a strip"
        )
    if measure == "rooted" and lattice.topology != "cylinder":
        raise InputError("only a cylinder has rooted forms; use another measure")
    if lattice.complete_window < lattice.slices:
        raise InputError(
            f"{lattice} is too narrow to hold all of the smallest strips; "
            f"use at least {lattice.slices} columns"
        )
    return check_int(
        "max_forks", max_forks or lattice.complete_window, lattice.slices, lattice.complete_window
    )
