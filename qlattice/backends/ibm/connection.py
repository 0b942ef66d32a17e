"""IBM's service, through qiskit-ibm-runtime. Nothing that leaves this module holds a token."""

from __future__ import annotations

import logging
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar
from unittest.mock import patch

from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime import qiskit_runtime_service as client_module
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from qlattice.backends.profiles import Profile
from qlattice.errors import BackendError, InputError, QlatticeError, QlatticeWarning

T = TypeVar("T")
# The service counts jobs by the minute, so the last wait alone outlasts one.
BACKOFF_SECONDS = (2, 6, 18, 65)
_WORTH_TELLING = re.compile("usage limit|no more time available|currently has a status")
RATE_LIMITED = re.compile(r"429 Client Error|Too Many Requests")
# Any failure but a plain no may pass. An account can have an instance that always says no.
_PASSING = re.compile(
    r"429 Client Error|Too Many Requests|5\d\d (Server|error)|Max retries|imed out|Connection"
)
_UNAUTHORISED = re.compile(r"401 Client Error|Unauthorized|valid API token")
_FAILURES = {
    _UNAUTHORISED: "IBM did not accept the credentials, or could not be reached to check them; "
    "check the network, or save a new token with QiskitRuntimeService.save_account",
    RATE_LIMITED: "IBM is limiting requests; wait a few minutes and run the same command again",
    re.compile(
        r"5\d\d (Server|error)|Max retries"
    ): "IBM's service failed; nothing is lost, so run the same command again",
    re.compile(
        "No backend matches"
    ): "IBM offers this account no such device, or none large enough; "
    "check the device's name and the instance",
}


class Connection:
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
            lambda: QiskitRuntimeService(name=profile.account, instance=self.instance),
            must_be_whole=True,
        )
        if self.instance and not self.instance.startswith("crn:"):
            self.instance = self._crn_of(self.instance)

    def _crn_of(self, name: str) -> str | None:
        """Several of the client's calls take only a CRN, and a name need not be unique."""
        found = [x["crn"] for x in self.call(self.client.instances) if x["name"] == name]
        if name != "auto" and len(found) != 1:
            raise InputError(
                f"this account has {len(found)} instances named {name!r}; "
                "give the CRN of the one to use"
            )
        return found[0] if found else None

    def forget_empty_instances(self) -> None:
        """If the client once failed to list an instance's devices, it remembers that as none."""
        if not all(group["backends"] for group in self.client._backend_instance_groups):
            self.client._backend_instance_groups = []

    def scrub(self, text: str) -> str:
        """One short line, with no token in it."""
        for token in filter(None, self._tokens):
            text = text.replace(token, "<token>")
        return " ".join(re.sub(r"eyJ[\w-]+\.[\w.-]+", "<token>", text).split())[:300]

    def call(self, action: Callable[[], T], must_be_whole: bool = False) -> T:
        """Run an action that is safe to repeat.

        The client leaves out of its lists what it failed to read, which ``must_be_whole`` forbids.
        """
        for delay in (*BACKOFF_SECONDS, None):
            swallowed: list[str] = []
            try:
                with self._quiet(swallowed):
                    result = action()
                if not (must_be_whole and any(map(_PASSING.search, swallowed))):
                    return result
                text = " ".join(swallowed)
            except QlatticeError:
                raise
            except AccountNotFoundError:
                raise InputError(
                    "no IBM Quantum account was found; "
                    "set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, "
                    "or call QiskitRuntimeService.save_account(token=..., instance=...) once"
                ) from None
            except Exception as error:  # The client raises many unrelated types.
                text = f"{error} {error.__cause__ or ''} {' '.join(swallowed)}"
            is_short = must_be_whole and any(map(_PASSING.search, swallowed))
            if delay is None or not (is_short or RATE_LIMITED.search(text)):
                break
            time.sleep(delay)
        known = (message for pattern, message in _FAILURES.items() if pattern.search(text))
        cure = "nothing is lost, so run the same command again"
        raise BackendError(next(known, f"the call to IBM failed ({self.scrub(text)}); {cure}"))

    @contextmanager
    def _quiet(self, swallowed: list[str]) -> Iterator[None]:
        """The client's logs and warnings repeat what the server said, which may hold a token."""
        level = logging.root.manager.disable

        def note(*_: object) -> None:
            swallowed.append(str(sys.exception() or ""))

        logging.disable()
        try:
            # The client logs some failures, and then goes on as if the thing did not exist.
            with (
                warnings.catch_warnings(record=True) as caught,
                patch.object(client_module.logger, "warning", note),
            ):
                warnings.simplefilter("always")
                yield
        finally:
            logging.disable(level)
            for warning in caught:
                if warning.category is QlatticeWarning or _WORTH_TELLING.search(
                    str(warning.message)
                ):
                    warnings.warn(self.scrub(str(warning.message)), QlatticeWarning, stacklevel=2)
