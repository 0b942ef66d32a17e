"""Regenerate pattern_seeds.json: solved bonds from which the fitted patterns start.

Random starts are tried until one converges and can be followed to a tiny time step. Patterns that
the file already has are kept. From nothing it takes a few minutes.

    python tools/find_seeds.py
"""

import itertools
import json

import numpy as np

from qlattice.compiler.synthesis.fitted_patterns import (
    SEEDS_PATH,
    Solution,
    seed_exponents,
    unitaries_of,
)
from qlattice.compiler.synthesis.pattern_list import PATTERNS
from qlattice.compiler.synthesis.situation import ANYWHERE
from qlattice.model.terms import SPLIT

SIGNS = list(itertools.product((1, -1), repeat=2))
COUPLINGS = [
    [a * h0, a * h1, 0, b * s] for h0, h1, s in ((1, 0.7, 0.5), (0.4, -0.7, 1)) for a, b in SIGNS
]
EQUAL_HOPS = [[a * h, a * h, 0, b * s] for h, s in ((1, 1), (1, 0.4), (0.4, 1)) for a, b in SIGNS]
PAPERS_MOVES = [[a, a, 0, b] for a, b in SIGNS]


def couplings_for(pattern):
    if pattern.situation != ANYWHERE:
        return PAPERS_MOVES
    return EQUAL_HOPS if pattern.equal_hops else COUPLINGS


def reaches_far(pattern, solution, exponents):
    if pattern.situation == ANYWHERE:
        return pattern.follow(solution, lambda s: exponents * 1e-6**s, 1 / 14)
    # These only save a few gates at the ends of a circuit, and need not serve the tiniest steps.
    weak_splits = np.where(SPLIT, 0.4 * exponents, exponents)
    return (
        pattern.follow(solution, lambda s: exponents * 0.01**s, 1 / 5)
        and pattern.follow(solution, lambda s: exponents * 1.3**s, 1)
        and pattern.follow(solution, lambda s: (1 - s) * exponents + s * weak_splits, 1)
    )


def find_seed(pattern, couplings, rng):
    exponents = seed_exponents(couplings)[: pattern.controls + 1]
    while True:
        start = Solution.from_numbers(
            rng.normal(size=pattern.phase_count + 3 * len(pattern.wires)), pattern.phase_count
        )
        found = pattern.refine(start, unitaries_of(exponents), rounds=100)
        if found and reaches_far(pattern, found, exponents):
            return found.to_numbers().round(3).tolist()


if __name__ == "__main__":
    rng, entries = np.random.default_rng(1), []
    stored = json.loads(SEEDS_PATH.read_text()) if SEEDS_PATH.exists() else {}
    for pattern in PATTERNS:
        couplings = couplings_for(pattern)
        found = stored.get(pattern.name) or [[c, find_seed(pattern, c, rng)] for c in couplings]
        seeds = map(json.dumps, found)
        entries.append(f'"{pattern.name}": [\n' + ",\n".join(seeds) + "\n]")
    SEEDS_PATH.write_text("{\n" + ",\n".join(entries) + "\n}\n")
