"""The same sweep on one Dask worker and on two. Needs the `sweep` extra.

python benchmarks/sweep_scaling.py
"""

import tempfile

import distributed
from common import print_header, print_machine, print_row, timed

import qlattice as ql


def seconds_with(workers, on_cluster):
    experiment = ql.load_experiment("equilibrium")

    def run(scheduler):
        with tempfile.TemporaryDirectory() as folder:
            return timed(
                lambda: ql.sweep(
                    experiment,
                    {"seed": range(12)},
                    out=folder,
                    workers=workers,
                    scheduler=scheduler,
                )
            )[0]

    if not on_cluster:
        return run(None)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=workers, **options) as cluster:
        return run(cluster.scheduler_address)


if __name__ == "__main__":
    print_machine("distributed")
    print_header("12 runs of `equilibrium`", "one worker", "two workers", "ratio")
    for name, on_cluster in (("Dask", True), ("this machine", False)):
        one, two = (seconds_with(workers, on_cluster) for workers in (1, 2))
        print_row(name, f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}")
