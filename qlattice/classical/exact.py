"""The exact solution of the CDT path integral in 1+1 dimensions."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from qlattice.arguments import names_bad_arguments
from qlattice.classical import closed_forms
from qlattice.classical.estimators import LONGEST_LOOP, MOST_LOOPS
from qlattice.classical.measure import Measure
from qlattice.classical.transfer import LengthChain
from qlattice.errors import check_int, check_real
from qlattice.geometry.couplings import Kappa
from qlattice.geometry.enumeration import enumerate_triangulations
from qlattice.geometry.topology import EULER_CHARACTERISTIC
from qlattice.geometry.triangulation import Triangulation


@names_bad_arguments
def exact_solution(
    slices: int,
    kappa: Kappa | None = None,
    topology: str = "cylinder",
    *,
    max_forks: int | None = None,
    forks: int | None = None,
    min_slice_length: int = 1,
    gamma: float = 0.0,
) -> ExactSolution:
    """Solve Z = Σ e^(−S) / C(T) over triangulations, where S = γχ − 2κF.

    Args:
        slices: The number of time slices, N.
        kappa: One number, or one for each slice. At fixed volume it is not needed.
        topology: "cylinder", "strip" or "torus".
        max_forks: A cap on the volume F.
        forks: A fixed volume, in place of a cap.
        min_slice_length: The least number of forks on a slice; 3 gives the simplicial ensemble.
        gamma: The coupling of the Euler characteristic, which changes only Z.

    Returns:
        The solution, whose values are computed when they are first asked for.

    Raises:
        InputError: If the sum diverges at this κ.

    >>> round(exact_solution(slices=3, kappa=-1.0).mean_forks, 6)
    3.750998
    """
    return ExactSolution(
        Measure(slices, kappa, topology, max_forks, forks, min_slice_length), gamma
    )


@names_bad_arguments
class ExactSolution:
    """Exact values of one ensemble, as ``exact_solution`` returns them.

    Each is computed when it is first asked for, and raises ``InputError`` if that would be too
    large.

    Attributes:
        measure: The ensemble that is solved.
    """

    def __init__(self, measure: Measure, gamma: float = 0.0) -> None:
        self.measure = measure
        self._topological_action = (
            check_real("gamma", gamma) * EULER_CHARACTERISTIC[measure.topology]
        )
        self._is_plain = measure.min_slice_length == 1 and measure.is_uniform
        self._has_closed_form = measure.cap is None and self._is_plain
        self._shape = (measure.slices, measure.log_z, measure.topology)

    @cached_property
    def largest_volume(self) -> int:
        """The cap, or a volume past which the chance is below about 1e-17."""
        measure = self.measure
        if measure.log_z > measure.log_critical_z - 1e-9 and measure.cap:
            return measure.cap
        if measure.forks:
            return measure.forks
        # With a least length l, each slice sheds about l times as many extra forks as without.
        typical = max(self.rough_excess, 0) * measure.min_slice_length**2
        tail = 42 / (measure.log_critical_z - measure.log_z)
        bound = measure.least_forks + math.ceil((math.sqrt(typical) + math.sqrt(tail)) ** 2) + 4
        return min(bound, measure.cap or bound)

    @cached_property
    def rough_excess(self) -> float:
        """⟨F⟩ − N with no rule on volume or lengths; a little too high if κ is a list."""
        measure = self.measure
        if measure.is_uniform:
            return closed_forms.volume_moment(*self._shape, 1, centre=measure.slices)
        ratios = measure.mode_weights * math.exp(measure.log_z)
        return 2 * float(np.sum(ratios / (1 - ratios)))

    @cached_property
    def length_chain(self) -> LengthChain:
        """The transfer matrices over slice lengths, from which most values follow."""
        return LengthChain(self.measure, self.largest_volume)

    def _log_weights(self, largest: int) -> np.ndarray:
        measure = self.measure
        cost = closed_forms.series_cost(measure.slices, largest, measure.topology)
        is_slow = measure.topology == "strip" and cost > closed_forms.MAX_OPERATIONS
        if self._is_plain and not is_slow:
            counts = closed_forms.log_counts(measure.slices, largest, measure.topology)
        else:
            chain = (
                self.length_chain
                if largest == self.largest_volume
                else LengthChain(measure, largest)
            )
            counts = np.concatenate([np.full(measure.least_forks, -np.inf), chain.log_counts])
        counts[: measure.forks or 0] = -np.inf
        return counts + measure.log_z * np.arange(largest + 1)

    @cached_property
    def _all_log_weights(self) -> np.ndarray:
        return self._log_weights(self.largest_volume)

    @cached_property
    def _log_sum(self) -> float:
        if self._has_closed_form:
            return closed_forms.log_partition_function(*self._shape)
        return float(logsumexp(self._all_log_weights))

    @property
    def log_partition_function(self) -> float:
        """ln Z, which stays finite where Z is too small or too large for a float."""
        return self._log_sum - self._topological_action

    @property
    def partition_function(self) -> float:
        """Z = Σ e^(−S) / C(T)."""
        return float(np.exp(self.log_partition_function))

    def volume_distribution(self, up_to: int | None = None) -> np.ndarray:
        """The chance of each volume.

        Args:
            up_to: The last volume to give; by default as far as there is any weight.

        Returns:
            P(F), indexed by F.
        """
        if up_to is None:
            return np.exp(self._all_log_weights - self._log_sum)
        last = max(check_int("up_to", up_to, 0, 10**7), self.measure.least_forks)
        logs = self._log_weights(last) if self._has_closed_form else self._all_log_weights
        return np.pad(np.exp(logs - self._log_sum), (0, up_to))[: up_to + 1]

    def moment(self, order: int, *, central: bool = False) -> float:
        """A moment of the volume.

        Args:
            order: The power, from 1 to 6.
            central: Whether to take it about the mean.

        Returns:
            ⟨F^order⟩, or ⟨(F − ⟨F⟩)^order⟩.
        """
        check_int("order", order, most=6)
        centre = self.mean_forks if central else 0
        if self._has_closed_form:
            return closed_forms.volume_moment(*self._shape, order, centre)
        chances = self.volume_distribution()
        return float(chances @ (np.arange(len(chances), dtype=float) - centre) ** order)

    @cached_property
    def mean_forks(self) -> float:
        """The mean volume, ⟨F⟩."""
        return float(self.measure.forks or self.moment(1))

    @cached_property
    def volume_profile(self) -> np.ndarray:
        """The mean length of each slice."""
        if self._has_closed_form:
            return closed_forms.volume_profile(*self._shape)
        if self.measure.topology == "torus" and self.measure.is_uniform:
            return np.full(self.measure.slices, self.mean_forks / self.measure.slices)
        return self.length_chain.length_distribution @ self.length_chain.lengths

    @property
    def slice_length_distribution(self) -> np.ndarray:
        """[n, l]: the chance that slice index n has length l."""
        padding = ((0, 0), (self.measure.min_slice_length, 0))
        return np.pad(self.length_chain.length_distribution, padding)

    @cached_property
    def curvature(self) -> float:
        """The mean of the Ricci scalar's sum over the inner vertices."""
        return float(self.length_chain.curvature())

    @cached_property
    def length_correlation(self) -> np.ndarray:
        """[n, m]: ⟨l_n l_m⟩ − ⟨l_n⟩⟨l_m⟩."""
        chain = self.length_chain
        slices = self.measure.slices
        centred = chain.lengths - self.volume_profile[:, None]
        found = np.zeros((slices, slices))
        for n in range(slices):
            found[n, n:] = found[n:, n] = (chain.joint(n, centred[[n]])[:, 0] * centred[n:]).sum(1)
        return found

    def loop_propagator(self, longest: int = LONGEST_LOOP) -> np.ndarray:
        """The joint distribution of the lengths of the first and the last slice.

        Args:
            longest: The last length in the table, at most 64. It stands for all longer ones too.

        Returns:
            At [l − 1, l′ − 1], the chance that the first slice has length l and the last l′.
        """
        chain = self.length_chain
        size = check_int("longest", longest, most=MOST_LOOPS)
        bins = np.eye(size)[np.minimum(chain.lengths, size) - 1]
        return chain.joint(0, bins.T)[-1] @ bins

    def probability(self, t: Triangulation, /) -> float:
        """The chance of one geometry.

        Args:
            t: The triangulation.

        Returns:
            e^(−S) / (C(T) Z), or 0 if it lies outside the ensemble.
        """
        measure = self.measure
        inside = (measure.forks or 0) <= t.forks <= (measure.cap or t.forks)
        inside &= (t.slices, t.topology) == (measure.slices, measure.topology)
        if not inside or min(t.slice_lengths) < measure.min_slice_length:
            return 0.0
        return math.exp(-t.action(measure.kappa or 0.0) - self._log_sum) / t.automorphisms

    def geometry_distribution(self) -> dict[Triangulation, float]:
        """The chance of every geometry.

        Returns:
            The chances by triangulation.

        Raises:
            InputError: If there are too many to enumerate.
        """
        measure = self.measure
        # The largest volume comes first, so that too large a one is refused at once.
        volumes = range(self.largest_volume, (measure.forks or measure.least_forks) - 1, -1)
        found = (
            t
            for f in volumes
            for t in enumerate_triangulations(measure.slices, f, measure.topology)
        )
        chances = {t: self.probability(t) for t in found}
        return {t: chance for t, chance in chances.items() if chance}
