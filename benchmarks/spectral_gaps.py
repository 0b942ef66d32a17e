"""Exact spectral gaps of Metropolis chains on bit arrays, with quantum and classical proposals.

    python benchmarks/spectral_gaps.py [--plot]

The target is z^F / (C g) inside the complete window, as in a quantum-mcmc experiment. Each family
of proposals is tuned, for every lattice and κ, to its largest gap on a grid.
"""

import sys
from dataclasses import dataclass
from itertools import product

import numpy as np
from common import IMAGES, print_header, print_row

import qlattice as ql
from qlattice.display import PALETTE, new_figure
from qlattice.geometry.packing import pack_indices
from qlattice.geometry.shots import decode_shots
from qlattice.model.bonds import lattice_bonds

SHAPES = [(2, 2), (2, 3), (3, 2), (2, 4), (3, 3), (2, 5), (3, 4), (4, 3)]
KAPPAS = (-1.5, -1.0, -0.6)
FORK_ENERGIES = (0, 0.5, 1, 2, 4)
TIME_RANGES = ((0.5, 1.5), (1.5, 4), (4, 12))
# A second-order step of this length or less follows the evolution, and sets a proposal's cost.
TROTTER_STEP = 0.5
FAMILIES = ("quantum", "local", "local walk", "uniform", "tilted")


@dataclass
class Space:
    """The reachable arrays of a lattice, and those of them that a chain may visit."""

    lattice: ql.ForkLattice

    def __post_init__(self):
        sector = ql.ActionHamiltonian(self.lattice, 0).sector()
        self.moves, self.all_forks = -sector.matrix(), np.bitwise_count(sector.states).astype(float)
        self.inside = self.all_forks <= self.lattice.complete_window
        self.forks = self.all_forks[self.inside]
        shots = decode_shots(self.lattice, pack_indices(sector.states[self.inside]))
        degeneracies = shots.automorphisms * [
            self.lattice.multiplicity(shots.triangulation(i)) for i in range(len(shots.examples))
        ]
        self.degeneracy = degeneracies[shots.geometry]

    def gap(self, proposal, kappa):
        """1 − |λ₂| of Metropolis-Hastings with proposal[from, to]."""
        target = np.exp(2 * kappa * self.forks) / self.degeneracy
        flow = target[:, None] * proposal
        flow = np.minimum(flow, flow.T)
        flow[np.diag_indices_from(flow)] += target - flow.sum(axis=1)
        roots = np.sqrt(target)
        rest = flow / np.outer(roots, roots) - np.outer(roots, roots) / target.sum()
        return 1 - abs(np.linalg.eigvalsh(rest)).max()

    def local_walks(self):
        """1, 2, 4, ... random moves. A move picks a bond and one of its two ways to change."""
        step = self.moves.toarray() / (2 * len(lattice_bonds(self.lattice)))
        step[np.diag_indices_from(step)] += 1 - step.sum(axis=1)
        for doublings in range(10):
            yield 2**doublings, step[np.ix_(self.inside, self.inside)]
            step = step @ step

    def tilted(self, kappa):
        """Independent arrays with the weight e^(2κF); uniform at κ = 0."""
        weights = np.exp(2 * kappa * self.forks)
        return np.broadcast_to(weights / weights.sum(), (len(weights),) * 2)

    def evolutions(self):
        """The cost in bond updates, and the proposal averaged over a range of times."""
        for energy in FORK_ENERGIES:
            levels, states = np.linalg.eigh(np.diag(energy * self.all_forks) - self.moves.toarray())
            rows = states[self.inside]
            for bounds in TIME_RANGES:
                times = np.linspace(*bounds, 5)
                parts = (
                    ((rows * wave(levels * t)) @ rows.T) ** 2
                    for t in times
                    for wave in (np.cos, np.sin)
                )
                yield (
                    1.5 * len(lattice_bonds(self.lattice)) * times.mean() / TROTTER_STEP,
                    sum(parts) / len(times),
                )


def tuned_gaps(space):
    """[κ][family]: the best gap; and the best gap for each bond update, where that has a
    meaning."""
    proposals = [
        ("quantum", space.evolutions()),
        ("local walk", space.local_walks()),
        ("local", [next(space.local_walks())]),
        ("uniform", [(np.inf, space.tilted(0))]),
        ("tilted", ((np.inf, space.tilted(tilt)) for tilt in np.linspace(-2.2, 0, 12))),
    ]
    best, rates = ({kappa: dict.fromkeys(FAMILIES, 0.0) for kappa in KAPPAS} for _ in range(2))
    for family, options in proposals:
        for cost, proposal in options:
            for kappa in KAPPAS:
                gap = space.gap(proposal, kappa)
                best[kappa][family] = max(best[kappa][family], gap)
                rates[kappa][family] = max(rates[kappa][family], gap / cost)
    return best, rates


def exponent(gaps):
    """k in gap ~ 2^(−k n) for n qubits, with its standard error."""
    fit, covariance = np.polyfit([n * m for n, m in SHAPES], np.log2(gaps), 1, cov=True)
    return -fit[0], np.sqrt(covariance[0, 0]), fit


def plot(gaps):
    figure, qubits = new_figure(10, 3.4), np.array([n * m for n, m in SHAPES])
    for ax, kappa in zip(figure.subplots(1, len(KAPPAS), sharey=True), KAPPAS):
        for family, colour, marker in zip(FAMILIES, PALETTE, "osD^v"):
            values = [gaps[shape][kappa][family] for shape in SHAPES]
            ax.semilogy(qubits, values, marker, color=colour, label=family, ms=5)
            ax.semilogy(qubits, 2 ** np.polyval(exponent(values)[2], qubits), color=colour, lw=1)
        ax.set(title=f"κ = {kappa}", xlabel="qubits")
    figure.axes[0].set_ylabel("spectral gap")
    figure.legend(*ax.get_legend_handles_labels(), frameon=False, loc="outside right center")
    figure.savefig(IMAGES / "spectral_gaps.png", dpi=110)


def main():
    gaps, rates = {}, {}
    for shape in SHAPES:
        gaps[shape], rates[shape] = tuned_gaps(Space(ql.ForkLattice(*shape)))
    print_header("lattice, κ = −1", *FAMILIES, "local ÷ quantum, for each bond update")
    for shape in SHAPES:
        rate = rates[shape][-1.0]
        print_row(
            "{}×{}".format(*shape),
            *(f"{gap:.3g}" for gap in gaps[shape][-1.0].values()),
            f"{rate['local walk'] / rate['quantum']:.1f}",
        )
    print_header("exponent k at κ", *FAMILIES)
    for kappa in KAPPAS:
        print_row(
            kappa,
            *(
                "{:.2f} ± {:.2f}".format(*exponent([gaps[s][kappa][f] for s in SHAPES]))
                for f in FAMILIES
            ),
        )
    cases = list(product(SHAPES, KAPPAS))
    print_header(
        "rival",
        f"cases of {len(cases)} in which the quantum gap is larger",
        "the same, for each bond update",
    )
    for family in FAMILIES[1:]:
        wins = [
            sum(table[s][k]["quantum"] > table[s][k][family] for s, k in cases)
            for table in (gaps, rates)
        ]
        print_row(family, wins[0], wins[1] if "local" in family else "")
    if "--plot" in sys.argv:
        plot(gaps)


if __name__ == "__main__":
    main()
