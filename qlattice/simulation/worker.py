"""Run Aer in a process of its own.

A long call into Aer cannot be interrupted, tells nothing of its progress, and can crash when memory
runs out. From outside it can be killed, timed, and outlived.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, TypeVar

from qlattice.errors import BackendError, QlatticeError

T = TypeVar("T")
# Anything shorter is not worth a process.
_WORTH_A_PROCESS_SECONDS = 1.0
_PR_SET_PDEATHSIG = 1
_OUT_OF_MEMORY = (
    "the simulator ran out of memory, or was killed; finished circuits are kept, "
    "so use a smaller lattice, or without noise --backend mps"
)


class _Worker:
    def __init__(self) -> None:
        start = (
            "import sys; sys.path[:] = sys.argv[1:]; import qlattice.simulation.worker as w; "
            "w.serve()"
        )
        self.process = subprocess.Popen(
            [sys.executable, "-c", start, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.replies: queue.Queue[tuple[str, Any]] = queue.Queue()
        threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self.replies.put(pickle.load(pipe))
        self.replies.put(("failed", BackendError(_OUT_OF_MEMORY)))

    def send(self, call: tuple) -> None:
        def write(data: bytes) -> None:
            assert self.process.stdin
            with suppress(OSError, ValueError):  # The listener reports a death.
                self.process.stdin.write(data)
                self.process.stdin.flush()

        threading.Thread(target=write, args=(pickle.dumps(call),), daemon=True).start()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


_idle: list[_Worker] = []


@atexit.register
def _stop_idle() -> None:
    for worker in _idle:
        worker.stop()


def isolated(
    work: Callable[..., Iterable[T]],
    arguments: tuple,
    seconds: float,
    tick: Callable[[float], None],
) -> Iterator[T]:
    """The items of ``work(*arguments)``. ``tick`` gets the share of ``seconds`` gone by."""
    if seconds < _WORTH_A_PROCESS_SECONDS:
        yield from work(*arguments)
        return
    worker = _idle.pop() if _idle else _Worker()
    worker = worker if worker.process.poll() is None else _Worker()
    began = time.monotonic()
    state = "working"
    try:
        worker.send((work, arguments))
        while state != "done":
            try:
                state, value = worker.replies.get(timeout=0.2)
            except queue.Empty:
                # Where the forecast was too low, the bar slows down and does not stop.
                share = (time.monotonic() - began) / seconds
                tick(share if share < 0.8 else 1 - 0.16 / share)
                continue
            if state == "failed":
                raise value
            if state == "item":
                yield value
    finally:
        _idle.append(worker) if state == "done" else worker.stop()


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def reply(state: str, value: object = None) -> None:
        pickle.dump((state, value), pipe)
        pipe.flush()

    while True:
        work, arguments = pickle.load(sys.stdin.buffer)
        try:
            for item in work(*arguments):
                reply("item", item)
            reply("done")
        except MemoryError:
            reply("failed", BackendError(_OUT_OF_MEMORY))
        except QlatticeError as error:
            reply("failed", error)
        except Exception as error:
            reply("failed", BackendError(f"the simulation failed ({error}); try another backend"))
