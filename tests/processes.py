"""Run command lines in processes of their own, forked from one that has the imports loaded."""

import os
import signal
import ssl
import sys
from multiprocessing import forkserver, get_context
from pathlib import Path
from unittest import mock

from qlattice.files import write_atomic

CONTEXT = get_context("forkserver")
CONTEXT.set_forkserver_preload(
    [
        "qlattice.experiments.runs.launch",
        "qlattice.backends.ibm.provider",
        "qlattice.cli",
        "warm_kernels",
        "matplotlib.figure",
    ]
)


def write_blank_report(kind, result, folder, figures):
    write_atomic(folder / "report.html", "drawn")


def trust_no_certificate(*_):
    """The stand-in for IBM speaks plain HTTP, and reading the certificates takes a while."""


def _command(arguments, environment, folder, kill_at_write):
    from qlattice.backends.remote import job
    from qlattice.cli import main
    from qlattice.experiments.runs import run

    os.environ.update(environment)
    job.SEARCH_LAG_SECONDS = 0.2
    os.chdir(folder)
    writes = [0]

    def kill_around_a_write(event, details):
        # Each atomic write renames its scratch file, and then makes sure that it is gone.
        if event in ("os.rename", "os.remove") and str(details[0]).endswith(".tmp"):
            writes[0] += 1
            if writes[0] == kill_at_write:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(kill_around_a_write)
    run.write_report = write_blank_report
    ssl.SSLContext.load_verify_locations = trust_no_certificate
    main(arguments)


def spawn(*arguments, kill_at_write=None):
    """Start a command. It dies just before its first write at 1, just after at 2, and so on."""
    # The server does not inherit ``sys.path``, and silently skips a module that it cannot find.
    with_tests = os.pathsep.join([os.environ["PYTHONPATH"], str(Path(__file__).parent)])
    with mock.patch.dict(os.environ, PYTHONPATH=with_tests):
        forkserver.ensure_running()
    process = CONTEXT.Process(
        target=_command,
        args=(list(map(str, arguments)), dict(os.environ), os.getcwd(), kill_at_write),
    )
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode
