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

from qlattice.analysis.weights import Weighting
from qlattice.arguments import names_bad_arguments
from qlattice.classical.convergence import TOO_MANY_GEOMETRIES, rarity_caveat, with_unseen_events
from qlattice.classical.estimators import DEFAULT_RADIUS, Options
from qlattice.classical.geometry_observables import GeometryValues, mean_of
from qlattice.classical.observables import Observable, ObservableLike, Shape
from qlattice.classical.statistics import Estimate
from qlattice.display import Table, with_error
from qlattice.errors import InputError, QlatticeWarning, check_choice, check_int
from qlattice.geometry.couplings import check_beta
from qlattice.geometry.encoding import AS_MEASURED, Encoding
from qlattice.geometry.packing import pack_bitstrings, pack_indices
from qlattice.geometry.shot_forms import ShotSource, bitstrings_of, fitted_keys, in_our_order
from qlattice.geometry.shots import Register, classify_all_arrays, encoding_of
from qlattice.geometry.triangulation import Triangulation
from qlattice.limits import MAX_EVOLVED_QUBITS
from qlattice.model.amplitudes import rescaled

if TYPE_CHECKING:
    from qiskit.quantum_info import Statevector

# From about here, decoding every outcome once is quicker than decoding those that occur.
_MANY_OUTCOMES = 1 << 17
# Values that add up to less than this are probabilities, perhaps rounded, and not counts.
_MOST_TOTAL_CHANCE = 1.05


def is_worth_classifying(encoding: Encoding, measure: str, possible: np.ndarray) -> bool:
    """Whether to decode all 2^n outcomes at once, and merge those of each geometry."""
    return bool(possible.sum() >= _MANY_OUTCOMES) and not encoding.further_rule(measure)


@names_bad_arguments
class Ensemble:
    """A distribution over geometries. Build one with ``from_counts`` or ``from_state``.

    Shots that are no spacetime are discarded, and under the rooted measure so are those that are no
    rooted form. The CDT measures keep to ``max_forks``, by default the lattice's complete window.

    Attributes:
        lattice: The lattice or the ring that was measured.
        measure: The name of the measure.
        max_forks: The largest volume that counts, or None.
        shots: The number of shots, valid or not.
        counts: The number of shots of each geometry.
        decoded: The geometries, as ``decode_shots`` gives them.

    >>> from qlattice import ForkLattice
    >>> Ensemble.from_counts(ForkLattice(2, 2), {"0011": 3, "0111": 1}).estimate("forks").mean
    2.25
    """

    def __init__(
        self,
        lattice: Register,
        packed: np.ndarray,
        counts: np.ndarray,
        measure: str = AS_MEASURED,
        max_forks: int | None = None,
        slice_lengths: set[tuple[int, ...]] | None = None,
        beta: float = 0.0,
    ) -> None:
        encoding = encoding_of(lattice)
        self.lattice = encoding.register
        self.measure = check_choice("measure", measure, encoding.measures)
        self.max_forks = encoding.volume_cap(self.measure, max_forks)
        self.beta = check_beta(beta)
        self.noise = 1.0
        """A factor on the shot noise: 0 for exact chances, and NaN if the shots are unknown."""
        self.has_fixed_lengths = len(slice_lengths or ()) == 1
        self.decoded = encoding.decode_packed(in_our_order(packed, encoding.num_qubits, "little"))
        self.values = GeometryValues(self.decoded)
        self.geometry_of_shot = self._kept_geometries(packed, slice_lengths)
        self._weigh()
        self._count(counts)

    def _kept_geometries(
        self, packed: np.ndarray, slice_lengths: set[tuple[int, ...]] | None
    ) -> np.ndarray:
        """For each shot; -1 if it breaks a rule."""
        geometry = self.decoded.geometry.copy()
        rule = self.decoded.encoding.further_rule(self.measure)
        if rule:
            geometry[~rule(packed)] = -1
        if slice_lengths is not None:
            allowed = [tuple(row) in slice_lengths for row in self.decoded.slice_lengths.tolist()]
            geometry[~np.array([*allowed, False])[geometry]] = -1
        return geometry

    def _weigh(self) -> None:
        weighting = Weighting(self.measure, self.max_forks, self.beta)
        self.shot_weights = weighting.without_beta(self.decoded)
        """The weight of one shot of each geometry."""
        self.least_bending = 0.0
        """The least β Σ (6 − c)² / c of any shot, which the weights are measured from."""
        counted = self.shot_weights > 0
        if self.beta and counted.any():
            bending = weighting.bending(self.values)[counted]
            self.least_bending = float(bending.min())
            self.shot_weights[counted] *= np.exp(self.least_bending - bending)

    def _count(self, counts: np.ndarray) -> None:
        self.shots = float(counts.sum())
        self.counts = np.bincount(self.geometry_of_shot + 1, counts, len(self.shot_weights) + 1)[1:]
        self.weights = self.counts * self.shot_weights

    @classmethod
    def from_counts(
        cls,
        lattice: Register,
        counts: ShotSource,
        *,
        measure: str = AS_MEASURED,
        max_forks: int | None = None,
        beta: float = 0.0,
        shots: int | None = None,
        register: str | None = None,
    ) -> Ensemble:
        """The ensemble of some measured shots.

        Args:
            lattice: The lattice or the ring that was measured.
            counts: Counts by bitstring with qubit 0 on the right, a list of bitstrings, a
                ``BitArray``, or a Sampler's or a backend's result.
            measure: "as-measured", "lattice-gas" or "rooted"; see docs/model.md.
            max_forks: The largest volume that counts.
            beta: Weights each shot by exp(−β Σ (6 − c)² / c) too; see ``effective_shots``.
            shots: How many shots lie behind values that are probabilities, and not counts.
            register: The register that holds the lattice, if there are others that are not all 0.

        Returns:
            The ensemble.

        Raises:
            InputError: If the shots do not fit the lattice, or it has no such measure.
        """
        tally = _tally(counts, register)
        width = encoding_of(lattice).num_qubits
        values = np.fromiter(tally.values(), float)
        if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
            raise InputError("the counts are empty, negative or not finite; give numbers of shots")
        are_integers = all(isinstance(value, Integral) for value in tally.values())
        are_chances = values.sum() < _MOST_TOTAL_CHANCE and not are_integers
        is_noise_unknown = shots is None and (are_chances or (values % 1).any())
        if shots is not None:
            values *= check_int("shots", shots) / values.sum()
        if is_noise_unknown:
            warnings.warn(
                "these values are no counts, so their shot noise is unknown; give the number of "
                "shots behind them as shots, or use Ensemble.from_state for exact ones",
                QlatticeWarning,
                stacklevel=3,
            )
        packed = pack_bitstrings(fitted_keys(tally, width), width)
        ensemble = cls(lattice, packed, values, measure, max_forks, beta=beta)
        if is_noise_unknown:
            ensemble.noise = math.nan
        return ensemble

    @classmethod
    def from_state(
        cls,
        lattice: Register,
        state: Statevector | ArrayLike,
        *,
        measure: str = AS_MEASURED,
        max_forks: int | None = None,
        beta: float = 0.0,
    ) -> Ensemble:
        """The ensemble of a state vector. Its estimates have no shot noise.

        Args:
            lattice: The lattice or the ring that the state is on.
            state: All 2^n amplitudes, where qubit q is bit q of the index. They need not be
                normalised. Any qubits after the lattice's, such as ancillas, are summed over.
            measure: "as-measured", "lattice-gas" or "rooted"; see docs/model.md.
            max_forks: The largest volume that counts.
            beta: Weights each geometry by exp(−β Σ (6 − c)² / c) too.

        Returns:
            The ensemble.

        Raises:
            InputError: If the state does not fit the lattice, or that has over 26 qubits.

        >>> from qlattice import ForkLattice
        >>> Ensemble.from_state(ForkLattice(1, 2), [0, 1, 0, 1j]).estimate("forks").mean
        1.5
        """
        encoding = encoding_of(lattice)
        qubits = check_int("the number of qubits", encoding.num_qubits, most=MAX_EVOLVED_QUBITS)
        vector = np.asarray(state)
        is_numbers = vector.ndim == 1 and vector.dtype.kind in "biufc"
        if not is_numbers or vector.size.bit_count() != 1 or vector.size < 2**qubits:
            raise InputError(
                f"state is no vector of {2**qubits:,} amplitudes, as {lattice} needs; "
                "give a Statevector, or an array with one for every bitstring"
            )
        chances = (abs(rescaled(vector)) ** 2).reshape(-1, 2**qubits).sum(axis=0)
        chances /= chances.sum()
        measure = check_choice("measure", measure, encoding.measures)
        if is_worth_classifying(encoding, measure, chances > 0):
            numbers, packed = classify_all_arrays(encoding)
            chances = np.bincount(numbers, chances, len(packed))
        else:
            packed = pack_indices(np.flatnonzero(chances))
            chances = chances[chances > 0]
        ensemble = cls(lattice, packed, chances, measure, max_forks, beta=beta)
        ensemble.noise = 0.0
        return ensemble

    @property
    def measure_text(self) -> str:
        """The measure in words, with the weight of a shot."""
        text = self.decoded.encoding.measures[self.measure]
        if self.beta:
            text += f", weighted to β = {self.beta:g}"
        return text

    def recounted(self, counts: np.ndarray) -> Ensemble:
        """The same bitstrings with other counts, without decoding them again.

        Args:
            counts: One for each bitstring, in the order in which those were given.

        Returns:
            A new ensemble.
        """
        other = copy(self)
        other._count(counts)
        return other

    @property
    def discarded_share(self) -> float:
        """Of all shots, the share that break a conserved rule."""
        return max(0.0, 1 - float(self.counts.sum()) / self.shots)

    @property
    def window_share(self) -> float:
        """Of all shots, the share that are valid and within ``max_forks``."""
        return float(self.counts[self.shot_weights > 0].sum()) / self.shots

    @property
    def effective_shots(self) -> float:
        """(Σ w)² / Σ w²: the number of unweighted shots that would give the same errors."""
        squares = self.weights @ self.shot_weights
        return float(self.weights.sum() ** 2 / squares) if squares > 0 else 0.0

    @property
    def probabilities(self) -> np.ndarray:
        """The chance of each geometry of ``decoded``, in this measure."""
        if self.weights.sum() <= 0:
            raise InputError(
                "no shot is a valid spacetime within the window; take more shots, "
                "or check the lattice"
            )
        return self.weights / self.weights.sum()

    def estimate(
        self,
        name: ObservableLike,
        *,
        start: Triangulation | Collection[Triangulation] | None = None,
        longest: int | None = None,
        radius: int = DEFAULT_RADIUS,
    ) -> Estimate:
        """The mean of an observable, with its shot noise; see docs/observables.md.

        Args:
            name: Such as "forks"; or a function of a ``Triangulation``, giving numbers.
            start: For "return_chance": the starting geometry, or several.
            longest: The last length in "loop_propagator"; by default the columns, up to 8.
            radius: The distance, in edges, at which dimensions are measured.

        Returns:
            The mean and its error. Its ``caveat`` says if that error cannot be trusted.

        Raises:
            InputError: If the name is unknown, or no shot is valid.
        """
        chances = self.probabilities
        observable = self.values.find(name)
        values = self.values.of(name, chances, Options(start, longest, radius))
        mean = mean_of(chances, values)
        spread = mean_of(abs(chances * self.shot_weights), (values - mean) ** 2)
        error = np.sqrt(spread / self.weights.sum()) * self.noise
        caveat = ""
        if math.isnan(self.noise):
            caveat = "the number of shots is unknown"
        elif self.noise and not self._is_constant(observable):
            counted = np.where(self.shot_weights > 0, self.counts, 0)
            caveat = rarity_caveat(observable, values, counted)
            error = with_unseen_events(observable, error, self.effective_shots)
            if observable.shortfall:
                shortfall, is_unknown = observable.shortfall(counted)
                error = np.hypot(error, shortfall)
                caveat = TOO_MANY_GEOMETRIES if is_unknown else caveat
        return Estimate(
            mean if mean.ndim else float(mean),
            error if mean.ndim else float(error),
            effective_samples=self.effective_shots if self.noise else math.inf,
            caveat=caveat,
        )

    def _is_constant(self, observable: Observable) -> bool:
        encoding = self.decoded.encoding
        if self.max_forks == encoding.max_slices == encoding.slices or encoding.longest_slice == 1:
            return True
        return observable.is_constant(Shape.of(encoding, self.has_fixed_lengths))

    def volume_distribution(self) -> np.ndarray:
        """The chance of each volume.

        Returns:
            P(F), indexed by F, up to ``max_forks`` or the most that the lattice holds.
        """
        size = (self.max_forks or self.decoded.encoding.max_forks) + 1
        return np.bincount(self.decoded.forks, self.probabilities, size)[:size]

    def distribution(self, most: int | None = None) -> dict[Triangulation, float]:
        """The chance of each geometry.

        Args:
            most: How many to give; by default all.

        Returns:
            The chances by triangulation, likeliest first.
        """
        return {t: chance for t, chance, _ in self.likeliest(most)}

    def likeliest(self, most: int | None = None) -> list[tuple[Triangulation, float, float]]:
        """The likeliest geometries, with the shot noise of their chances.

        Args:
            most: How many to give; by default all.

        Returns:
            Triples of a triangulation, its chance and the error of that, likeliest first.
        """
        chances = self.probabilities
        squares = abs(chances * self.shot_weights) / self.weights.sum()
        variances = squares * (1 - chances) ** 2 + (squares.sum() - squares) * chances**2
        errors = self.noise * np.sqrt(variances.clip(0))
        count = min(most or len(chances), np.count_nonzero(chances > 0))
        order = np.argsort(-chances, kind="stable")[:count]
        return [(self.decoded.triangulation(i), float(chances[i]), float(errors[i])) for i in order]

    def table(self, most: int = 10) -> Table:
        """The likeliest geometries, for display.

        Args:
            most: How many rows to give.

        Returns:
            A table that prints as text, and shows as HTML in a notebook.
        """
        rows = [
            [str(t), str(t.forks), with_error(chance, error)]
            for t, chance, error in self.likeliest(most)
        ]
        source = f" of {self.shots:,.0f} shots" if self.noise == 1 else ""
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
