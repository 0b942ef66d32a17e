"""Run command lines in processes of their own, forked from one that has the imports loaded."""

import os
import signal
import sys
from multiprocessing import get_context

CONTEXT = get_context("forkserver")
CONTEXT.set_forkserver_preload(
    ["qlattice.experiments.launch", "qlattice.backends.jobs", "qlattice.cli", "matplotlib.figure"]
)


def _command(arguments, environment, folder, kill_at_write):
    from qlattice.cli import main
    from qlattice.experiments import runs
    from qlattice.files import write_atomic

    os.environ.update(environment)
    os.chdir(folder)
    writes = [0]

    def kill_around_a_write(event, details):
        # Each atomic write renames its scratch file, and then makes sure that it is gone.
        if event in ("os.rename", "os.remove") and str(details[0]).endswith(".tmp"):
            writes[0] += 1
            if writes[0] == kill_at_write:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(kill_around_a_write)
    # Drawing takes longer than all the rest, and has tests of its own.
    runs.write_report = lambda result, path, figures: write_atomic(path / "report.html", "drawn")
    main(arguments)


def spawn(*arguments, kill_at_write=None):
    """Start a command. It dies just before its first write at 1, just after at 2, and so on."""
    process = CONTEXT.Process(
        target=_command,
        args=(list(map(str, arguments)), dict(os.environ), os.getcwd(), kill_at_write),
    )
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode
