"""The errors that users are meant to read, and the checks that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable


class QlatticeError(Exception):
    """A failure whose one-line message names the cause and the cure."""


class InputError(QlatticeError, ValueError):
    """The input is wrong, or past a documented limit."""


class BackendError(QlatticeError):
    """A simulator, a device or its service failed."""


class QlatticeWarning(UserWarning):
    """A result was computed, but should not be taken at face value."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or the whole list."""
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    text = str(value).strip().lower()
    if text not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggestion(text, choices)}")
    return text


def check_int(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}; give a whole number")
    if int(value) < least:
        raise InputError(f"{name} is {value}; give at least {least}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, past the limit; give at most {most:,}")
    return int(value)


def check_real(name: str, value: object, bound: float = 1e6) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number")
    if abs(float(value)) > bound:
        raise InputError(f"{name} is {value}; give a number between {-bound:g} and {bound:g}")
    return float(value)
