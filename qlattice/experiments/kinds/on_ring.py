"""What the kinds on the triangle ring share."""

from __future__ import annotations

from typing import TypeVar

from qiskit.transpiler import Target

from qlattice.analysis.result import Result
from qlattice.analysis.ring_comparison import RingComparison
from qlattice.classical.fixed_volume import FixedVolume, sampling_seconds
from qlattice.compiler.routing.rings import swap_free_lengths
from qlattice.display import Progress
from qlattice.experiments.keys import Rigidity, RunTable, Samples, SharedKeys
from qlattice.experiments.kinds.base import Kind
from qlattice.geometry.ring import TriangleRing
from qlattice.resources import Usage


class RingKeys(SharedKeys):
    rigidity: Rigidity = 0.0
    monte_carlo_samples: Samples = 100_000


OwnKeys = TypeVar("OwnKeys", bound=RingKeys)


class RingKind(Kind[OwnKeys, Result]):
    """A kind whose file has a [ring]."""

    result_type = Result

    def __init__(self, ring: TriangleRing, keys: OwnKeys, run: RunTable) -> None:
        self.ring = ring
        super().__init__(ring, keys, run)

    def headline(self) -> str:
        return f"{super().headline()}, rigidity {self.keys.rigidity:g}"

    def smaller(self, factor: float) -> str:
        return f"{max(1, int(self.ring.forks / factor))} forks"

    def classical_sides(self, rigidity: float, progress: Progress) -> RingComparison:
        """CDT at the ring's volume, by Monte Carlo and in closed form."""
        cdt = FixedVolume(self.ring.forks, rigidity)
        samples = self.keys.monte_carlo_samples
        return RingComparison(cdt, samples, self.seed_for("monte carlo"), progress)

    def monte_carlo_usage(self) -> Usage:
        return Usage(sampling_seconds(self.ring.forks, self.keys.monte_carlo_samples))

    def nearest_closed_rings(self, target: Target) -> str | None:
        """In words, where the device has no closed ring of this length."""
        qubits = self.ring.num_qubits
        lengths = [length for length in swap_free_lengths(target, qubits) if length % 2 == 0]
        if qubits in lengths or qubits == 2 or not lengths:
            return None
        shorter = [length for length in lengths if length < qubits]
        longer = [length for length in lengths if length > qubits]
        nearest = " or ".join(str(length // 2) for length in shorter[-1:] + longer[:1])
        return (
            f"The device has no closed ring of {qubits} working qubits, so each step needs swaps. "
            f"With forks = {nearest} it needs none."
        )
