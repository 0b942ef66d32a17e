"""The kinds of experiment. Keys go in; circuits, and later the analysis of their counts, come out.

Read ``base`` first, and then ``on_lattice``, ``on_ring`` and ``in_time``, which have what
several kinds share. Each other file is one kind, with its keys, circuits, analysis and tables. To
add a kind, write such a file and name its class below.
"""

from __future__ import annotations

from qlattice.experiments.kinds import (
    equilibrium,
    ground_state,
    monte_carlo,
    path_integral,
    quantum_mcmc,
    quench,
    ring_path_integral,
    ring_quench,
)
from qlattice.experiments.kinds.base import Kind

KINDS: dict[str, type[Kind]] = {
    "equilibrium": equilibrium.Equilibrium,
    "ground-state": ground_state.GroundState,
    "quench": quench.Quench,
    "path-integral": path_integral.PathIntegral,
    "quantum-mcmc": quantum_mcmc.QuantumMcmc,
    "monte-carlo": monte_carlo.MonteCarlo,
}
RING_KINDS: dict[str, type[Kind]] = {
    "quench": ring_quench.RingQuench,
    "path-integral": ring_path_integral.RingPathIntegral,
}
