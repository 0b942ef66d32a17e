"""What a simulator is asked for, beside the circuits; and what it expects that to cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qlattice.classical.statistics import Estimate
from qlattice.display import Progress, no_progress
from qlattice.resources import Usage
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.samples import Counts, Sample

Samples = Iterator[tuple[str, Sample]]
"""By label, each as soon as it is finished."""


@dataclass(frozen=True)
class Observed:
    exact: dict[str, np.ndarray] = field(default_factory=dict)
    sampled: dict[str, Estimate] = field(default_factory=dict)
    """Those observables that only shots can give."""


class Observer(Protocol):
    """Reads an experiment's observables from a state, which is gone once it has been sampled."""

    def of_distribution(self, label: str, chances: np.ndarray) -> Observed: ...

    def of_matrix_product(
        self, label: str, state: MatrixProductState, measured: list[int], counts: Counts
    ) -> Observed: ...


@dataclass(frozen=True)
class Task:
    shots: int
    seeds: dict[str, int]
    """Of the circuits that are wanted."""
    observer: Observer | None = None
    progress: Progress = no_progress


@dataclass(frozen=True)
class Forecast:
    method: str
    usage: Usage
    refusal: str | None = None
    """Why it cannot finish, and the cure."""
    remark: str | None = None
    reading_seconds: float = 0.0
    """The part of the time that goes to shots and observables, and not to gates."""
