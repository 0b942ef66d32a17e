"""How often a figure is confident and wrong, over the whole range of couplings.

    python benchmarks/coverage.py [METHOD[=CASES] ...]

Each case is drawn from a seed, on a lattice that brute force can solve. The methods are in
`coverage_checks.py`, and the cases and their true values in `coverage_cases.py`.
"""

if __name__ == "coverage":
    # Numba looks for the package of this name, and would find this file beside any benchmark.
    raise ImportError("this is a script, and not the package coverage; import coverage_checks")

import os
import sys
import tempfile
from multiprocessing import get_context

import numpy as np
from common import print_header, print_machine, print_row
from coverage_checks import METHODS, WRONG_SIGMAS, figures_of

from qlattice.threads import thread_count


def report(method, figures):
    given = [figure for figure in figures if figure.is_confident]
    wrong = [figure for figure in given if figure.is_wrong]
    mild = [figure.is_confident for figure in figures if figure.is_mild]
    sigmas = np.array([figure.sigmas for figure in given])
    print_row(
        method,
        len({figure.seed for figure in figures}),
        f"{len(figures):,}",
        f"{len(given) / len(figures):.1%}",
        f"{np.mean(mild):.1%}",
        f"{np.mean(sigmas <= 2):.1%}",
        f"{sigmas.max():.2f}",
        len(wrong),
    )
    return wrong


def main(arguments):
    print_machine("qiskit", "numba")
    print(f"A bound is wrong if it is passed, and an error bar if {WRONG_SIGMAS} of them are.")
    columns = ["confident", "of those with |κ| ≤ 1", "within 2 errors", "worst", "wrong"]
    print_header("method", "cases", "figures", *columns)
    wrong = []
    workers = thread_count()
    os.environ["OMP_NUM_THREADS"] = "1"
    with get_context("spawn").Pool(workers) as pool:
        for argument in arguments or METHODS:
            method, _, count = argument.partition("=")
            cases = [(method, seed) for seed in range(int(count or METHODS[method].cases))]
            found = pool.starmap(figures_of, cases, chunksize=1)
            wrong += report(method, [figure for figures in found for figure in figures])
    for figure in wrong:
        print(figure)
    return bool(wrong)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        sys.exit(main(sys.argv[1:]))
