"""IBM's service, through qiskit-ibm-runtime. Nothing that leaves this module holds a token."""

from __future__ import annotations

import logging
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qlattice.backends.profiles import Profile
from qlattice.errors import BackendError, InputError, QlatticeError
from qlattice.simulation.samples import REGISTER, Counts

T = TypeVar("T")
BACKOFF_SECONDS = (1, 3, 9, 27)
_RATE_LIMITED = re.compile(r"429 Client Error|Too Many Requests")
_UNAUTHORISED = re.compile(r"401 Client Error|Unauthorized|valid API token")
_FAILURES = {
    _UNAUTHORISED: "IBM did not accept the credentials, or could not be reached to check them; "
    "check the network, or save a new token with QiskitRuntimeService.save_account",
    _RATE_LIMITED: "IBM is limiting requests; wait a few minutes and run the same command again",
    re.compile(
        "No backend matches"
    ): "IBM offers this account no such device, or none large enough; "
    "check the device's name and the instance",
}


class Service:
    """Calls to the client, with waiting on rate limits and one-line errors."""

    def __init__(
        self, profile: Profile, instance: str | None, client: QiskitRuntimeService | None
    ) -> None:
        self.instance = instance or profile.instance
        self._tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
        with suppress(Exception):
            accounts = (
                [client.active_account() or {}]
                if client
                else QiskitRuntimeService.saved_accounts().values()
            )
            self._tokens += [account.get("token") for account in accounts]
        self.client = client or self.call(
            lambda: QiskitRuntimeService(name=profile.account, instance=self.instance)
        )

    def scrub(self, text: str) -> str:
        for token in filter(None, self._tokens):
            text = text.replace(token, "<token>")
        return " ".join(re.sub(r"eyJ[\w-]+\.[\w.-]+", "<token>", text).split())[:300]

    def call(self, action: Callable[[], T]) -> T:
        """Run an action that is safe to repeat."""
        for delay in (*BACKOFF_SECONDS, None):
            try:
                with _quiet():
                    return action()
            except QlatticeError:
                raise
            except AccountNotFoundError:
                raise InputError(
                    "no IBM Quantum account was found; "
                    "set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, "
                    "or call QiskitRuntimeService.save_account(token=..., instance=...) once"
                ) from None
            except Exception as error:  # The client raises many unrelated types.
                text = f"{error} {error.__cause__ or ''}"
            if delay is None or not _RATE_LIMITED.search(text):
                break
            time.sleep(delay)
        known = (message for pattern, message in _FAILURES.items() if pattern.search(text))
        cure = "nothing is lost, so run the same command again"
        raise BackendError(next(known, f"the call to IBM failed ({self.scrub(text)}); {cure}"))

    def jobs(self, tag: str) -> list[Any]:
        """All jobs with this tag, oldest first."""
        return self.call(
            lambda: self.client.jobs(
                limit=None, job_tags=[tag], instance=self.instance, descending=False
            )
        )

    def counts(self, job: Any, labels: list[str]) -> dict[str, Counts]:
        def download() -> dict[str, Counts]:
            results = zip(labels, job.result(), strict=True)
            return {
                label: dict(sorted(result.data[REGISTER].get_counts().items()))
                for label, result in results
            }

        return self.call(download)


@contextmanager
def _quiet() -> Iterator[None]:
    # The client's logs and warnings repeat what the server said, which may hold a token.
    level = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)
