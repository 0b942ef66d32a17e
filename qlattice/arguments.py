"""When a public function fails on an argument of the wrong type, say which, and what it wants.

Arguments are looked at only after a failure, so whatever stands in for a type and works is left
alone. Types are known by the names in the annotations, so none has to be imported.
"""

from __future__ import annotations

import functools
import inspect
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from qlattice.errors import InputError

Public = TypeVar("Public", bound=Callable[..., Any])


def _is_a(*names: str) -> Callable[[Any], bool]:
    return lambda value: any(cls.__name__ in names for cls in type(value).__mro__)


def _of(kinds: Any) -> Callable[[Any], bool]:
    # Qiskit's operators can be called and iterated, but stand for neither functions nor lists.
    return lambda value: isinstance(value, kinds) and not _is_a("BaseOperator")(value)


_HAMILTONIAN = "a Hamiltonian, such as ActionHamiltonian(lattice, kappa, extra=operator)"
_WANTS: dict[str, tuple[Callable[[Any], bool], str]] = {
    name: wanted
    for names, wanted in {
        "Hamiltonian BondModel": (_is_a("Hamiltonian"), _HAMILTONIAN),
        "ForkLattice": (_is_a("ForkLattice"), "a ForkLattice(slices, columns)"),
        "Triangulation Drawable": (_is_a("Triangulation"), "a Triangulation"),
        "Ensemble": (_is_a("Ensemble"), "an Ensemble, such as Ensemble.from_counts gives"),
        "Experiment": (_is_a("Experiment"), "an Experiment"),
        "Source": (
            lambda value: _of(str | os.PathLike | Mapping)(value) or _is_a("Experiment")(value),
            "an Experiment, a path, a shipped name or a dict",
        ),
        "Move": (_is_a("Move"), "a Move"),
        "QuantumCircuit": (_is_a("QuantumCircuit"), "a QuantumCircuit"),
        "SparsePauliOp": (_is_a("SparsePauliOp"), "a SparsePauliOp"),
        "Statevector": (_is_a("Statevector"), "a Statevector"),
        "BackendV2": (_is_a("BackendV2"), "a Qiskit backend"),
        "Target": (_is_a("Target"), "a Target"),
        "CouplingMap": (_is_a("CouplingMap"), "a CouplingMap"),
        "Axes": (_is_a("Axes"), "Matplotlib axes"),
        "Ramp Callable Progress": (_of(Callable), "a function"),
        "Mapping dict UserObservables": (_of(Mapping), "a dict"),
        "AnyResult": (lambda value: _of(Mapping)(value) or _is_a("Result")(value), "a dict"),
        "Sequence Iterable list ArrayLike np.ndarray": (_of(Iterable), "a list or an array"),
        "Observable": (_of(str | Callable), "a name, or a function of a Triangulation"),
        "tuple": (_of(Iterable), "a tuple"),
        "ShotSource": (
            lambda value: (
                _of(Iterable)(value) or _is_a("Result", "BitArray", "PubResult", "DataBin")(value)
            ),
            "shots: counts, bitstrings or a Sampler's result",
        ),
        "PathLike Path": (_of(str | os.PathLike), "a path"),
        "str": (_of(str), "text"),
        "int": (_of(numbers.Integral), "a whole number"),
        "Kappa": (_of(numbers.Real | Iterable), "a number, or one for each slice"),
        "float": (_of(numbers.Real), "a number"),
        "None": (lambda value: value is None, "None"),
    }.items()
    for name in names.split()
}


def _choices(annotation: str) -> list[str]:
    """The outer names of a union: "list[int | str] | None" gives list and None."""
    depth = 0
    outer = ""
    for letter in annotation:
        depth += (letter == "[") - (letter == "]")
        outer += letter * (depth == 0 and letter != "]")
    return outer.split(" | ")


def _fault(function: Callable[..., Any], args: tuple, kwargs: dict[str, Any]) -> str | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError:  # Python's own message names the argument.
        return None
    for name, value in given.items():
        parameter = signature.parameters[name]
        wants = [_WANTS.get(choice) for choice in _choices(str(parameter.annotation))]
        known = [wanted for wanted in wants if wanted]
        is_plain = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_plain and known == wants and not any(fits(value) for fits, _ in known):
            texts = dict.fromkeys(text for _, text in known if text != "None")
            return f"{name} is of type {type(value).__name__}; give {', or '.join(texts)}"
    return None


def _guarded(function: Any) -> Any:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            if sys._getframe(1).f_globals.get("__name__", "").startswith("qlattice."):
                raise  # The arguments are our own, so the user is not to blame for them.
            fault = _fault(function, args, kwargs)
            if fault:
                raise InputError(fault) from (None if isinstance(error, InputError) else error)
            raise

    return call


def names_bad_arguments(public: Public) -> Public:
    """For a function, or for the constructor and the public methods of a class."""
    if not isinstance(public, type):
        return _guarded(public)
    for name, member in list(vars(public).items()):
        if name == "__init__" or not name.startswith("_"):
            if isinstance(member, classmethod):
                setattr(public, name, classmethod(_guarded(member.__func__)))
            elif inspect.isfunction(member) and len(inspect.signature(member).parameters) > 1:
                setattr(public, name, _guarded(member))
    return public
