"""What the kinds of experiment share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qlattice.analysis.comparison import classical_sides, compare_estimates
from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.backends.base import Circuits, Counts
from qlattice.backends.store import BatchStore
from qlattice.classical.measure import check_convergence
from qlattice.classical.statistics import Estimate
from qlattice.display import Progress
from qlattice.experiments.spec import Experiment, content_hash
from qlattice.geometry.shots import pack_bitstrings, pack_indices


class Kind(ABC):
    """Turns an experiment into circuits, and their counts into a result.

    The constructor checks the experiment and does no long work.
    """

    measure = "as-measured"
    observables: tuple[str, ...] = OBSERVABLES
    takes_shots = True
    slice_lengths: set[tuple[int, ...]] | None = None
    """The slice lengths that a shot must have, where the moves conserve them."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.lattice = experiment.lattice
        self.settings = experiment.settings
        self.warnings: list[str] = []

    def resolved(self) -> Experiment:
        """The experiment with every choice made."""
        return self.experiment

    @property
    def state_vector_qubits(self) -> int:
        """What Aer would need to hold; 0 if it would choose another method."""
        return self.lattice.num_qubits

    def batch_names(self) -> list[str]:
        return ["main"]

    @abstractmethod
    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        """The measured circuits of a batch, and their shots. Earlier batches are complete."""

    def absorb(self, stores: list[BatchStore], index: int) -> None:  # noqa: B027
        """Take in a batch whose counts have all been saved."""

    @abstractmethod
    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        """This kind's part of result.json."""

    def seed_for(self, *purpose: object) -> int:
        """Seeds far apart, since Aer's nearby seeds share shots. Other settings give
        other seeds."""
        data = self.experiment.to_dict()
        physics = {key: value for key, value in data["experiment"].items() if key != "title"}
        return (
            int(content_hash(data["lattice"], physics, self.experiment.run.seed, purpose), 16) >> 2
        )

    def require_cdt(self) -> None:
        """Refuse an ensemble that has no CDT counterpart."""
        check_convergence(self.lattice.slices, self.settings.kappa, self.lattice.topology)
        self.ensemble({"1" * self.lattice.num_qubits: 1})

    def packed_ensemble(self, packed: np.ndarray, counts: np.ndarray) -> Ensemble:
        return Ensemble(
            self.lattice, packed, counts, self.measure, slice_lengths=self.slice_lengths
        )

    def ensemble(self, counts: Counts | dict[str, float]) -> Ensemble:
        return self.packed_ensemble(
            pack_bitstrings(counts, self.lattice.num_qubits), np.fromiter(counts.values(), float)
        )

    def state_ensemble(self, states: np.ndarray, vector: np.ndarray) -> Ensemble:
        return self.packed_ensemble(pack_indices(states), abs(vector) ** 2)

    def compare(
        self,
        ensemble: Ensemble,
        estimates: dict[str, Estimate],
        inflation: float,
        progress: Progress,
    ) -> dict[str, Any]:
        settings = self.settings
        sides = classical_sides(
            ensemble,
            settings.kappa,
            settings.monte_carlo_samples,
            self.seed_for("monte carlo"),
            progress,
        )
        return compare_estimates(ensemble, estimates, *sides, inflation).to_dict()
