"""Starts that lie far apart, so that it means something when the populations come to agree.

With the paper's moves a full slice empties its neighbours, so there are phases in which the even or
the odd slices are full, and walkers do not pass from one to the other. Each gets a start.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qlattice.model.projector.guide import Guide
from qlattice.model.projector.walkers import advance

# The logarithm of the guide's factor for a fork on the even and on the odd slices. With 0.8, five
# sites in six are set.
PATTERNS = ((-0.8, -0.8), (0.8, 0.8), (0.8, -0.8), (-0.8, 0.8))
_TUNING_WALKERS = 800
# A scout's work is its sites times the columns that it must cross. This is the work of all.
_SCOUTING_WORK = 20_000


@dataclass(frozen=True)
class Start:
    """A tuned guide, with arrays to begin from."""

    parameters: np.ndarray
    samples: np.ndarray
    """The walkers that tuned it."""
    scouts: np.ndarray
    """From all over the sector, whether the guide likes them or not."""


def tuned_start(
    guide: Guide, pattern: tuple[float, float], rng: np.random.Generator, tick: Callable[[], None]
) -> Start:
    """Tune a guide from arrays whose slices are filled in this pattern."""
    tilt = guide.of_slices(np.resize(pattern, guide.h.lattice.slices))
    scouts = _scouts(guide, tilt, rng)
    walkers = np.resize(scouts, (_TUNING_WALKERS, guide.sites))
    parameters = guide.tuned(guide.first_guess() + tilt, walkers, rng, tick)
    return Start(parameters, walkers, scouts)


def _scouts(guide: Guide, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Arrays reached from the smallest spacetime, with every move as quick as any other.

    A move with a tiny amplitude can be the only way to where the ground state lies.
    """
    lattice = guide.h.lattice
    walk = guide.walk(tilt)._replace(amplitudes=1.0 * (guide.amplitudes > 0))
    count = int(np.clip(_SCOUTING_WORK / (guide.sites * lattice.columns), 4, 200))
    smallest = np.arange(guide.sites) < lattice.slices
    scouts = np.tile(smallest.astype(np.uint8), (count, 1))
    # Forks spread along a slice at about one column in each unit of time.
    advance(walk, scouts, 20.0 + 3 * lattice.columns, rng)
    return scouts
