"""The kinds of experiment. Keys go in; circuits, and later the analysis of their counts, come out.

Read ``base`` first. Each other file is one kind, with its keys, circuits, analysis and tables. To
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
