"""When a public function fails on an argument of the wrong type, say which, and what it wants.

Arguments are looked at only after a failure, so whatever stands in for a type and works is left
alone. That is also why no library of run-time type checks is used: they all check first. An alias
can bring its own words, as in ``Annotated[str | os.PathLike, "a path"]``.
"""

from __future__ import annotations

import functools
import inspect
import numbers
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Annotated, Any, TypeVar

import numpy as np

from qlattice.errors import InputError

Public = TypeVar("Public", bound=Callable[..., Any])

# What people may well give in place of a type.
_STAND_INS: dict[Any, Any] = {
    int: numbers.Integral,
    float: numbers.Real,
    dict: Mapping,
    list: Iterable,
    tuple: Iterable,
    Sequence: Iterable,
    np.ndarray: Iterable,
}
# By the name of a type. Any other is called "a" and its name.
_WORDS = {
    "str": "text",
    "Integral": "a whole number",
    "Real": "a number",
    "Mapping": "a dict",
    "Iterable": "a list or an array",
    "Callable": "a function",
    "ForkLattice": "a ForkLattice(slices, columns)",
    "Hamiltonian": "a Hamiltonian, such as ActionHamiltonian(lattice, kappa, extra=operator)",
    "BondHamiltonian": "a Hamiltonian, such as ActionHamiltonian(lattice, kappa, extra=operator)",
    "Ensemble": "an Ensemble, such as Ensemble.from_counts gives",
    "Experiment": "an Experiment",
    "BackendV2": "a Qiskit backend",
    "Axes": "Matplotlib axes",
}
# Names in annotations that their modules do not import, or that mean something simpler to users.
_NAMES = {
    "Axes": "matplotlib.axes:Axes",
    "SparsePauliOp": "qiskit.quantum_info:SparsePauliOp",
    "Statevector": "qiskit.quantum_info:Statevector",
    "ArrayLike": "collections.abc:Iterable",
    "Drawable": "qlattice:Triangulation",
    "BondModel": "qlattice.model.bond_hamiltonian:BondHamiltonian",
}


def _hint(function: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    """The parameter's annotation as a type. Modules are imported only if it names them."""
    text = str(parameter.annotation)
    names = {name: resolve_name(path) for name, path in _NAMES.items() if name in text}
    holder = types.SimpleNamespace(__annotations__={"hint": parameter.annotation})
    module = vars(sys.modules[function.__module__])
    try:
        return typing.get_type_hints(holder, module, names, include_extras=True)["hint"]
    except NameError:  # A dataclass inherits fields from other modules.
        return Any


def _choices(hint: Any) -> list[tuple[Any, str]]:
    """The classes that a hint allows, each with the words for it."""
    origin = typing.get_origin(hint)
    parts = typing.get_args(hint)
    if origin is Annotated:
        return [(allowed, parts[1]) for allowed, _ in _choices(parts[0])]
    if origin in (typing.Union, types.UnionType):
        return [choice for part in parts for choice in _choices(part)]
    allowed = _STAND_INS.get(origin or hint, origin or hint)
    name = getattr(allowed, "__name__", "")
    return [(allowed, _WORDS.get(name, f"a {name}"))]


def _fits(value: object, allowed: Any) -> bool:
    if allowed in (Any, bool) or not isinstance(allowed, type):
        return True
    # Qiskit's operators can be called and iterated, but stand for neither functions nor lists.
    is_operator = any(base.__name__ == "BaseOperator" for base in type(value).__mro__)
    if is_operator and allowed in (Callable, Iterable):
        return False
    return isinstance(value, allowed)


def _fault(function: Callable[..., Any], args: tuple, kwargs: dict[str, Any]) -> str | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError:  # Python's own message names the argument.
        return None
    for name, value in given.items():
        parameter = signature.parameters[name]
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_variadic or parameter.annotation is parameter.empty:
            continue
        choices = _choices(_hint(function, parameter))
        if not any(_fits(value, allowed) for allowed, _ in choices):
            texts = dict.fromkeys(text for allowed, text in choices if allowed is not type(None))
            return f"{name} is of type {type(value).__name__}; give {', or '.join(texts)}"
    return None


def _guarded(function: Any) -> Any:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            caller = sys._getframe(1).f_globals.get("__name__", "")
            # Arguments that we passed ourselves are not the user's fault.
            fault = None if caller.startswith("qlattice.") else _fault(function, args, kwargs)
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
