"""Editors see the public names, and each has a whole docstring."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import write_api_reference as api

import qlattice as ql

PUBLIC = dict(api.public_objects())


def lacking(name, public):
    """What the docstring leaves out."""
    found = {section.kind.value: section.value for section in api.sections(name, public)}
    missing = [] if found.get("text") else ["a description"]
    if api.is_called_by_users(name, public):
        described = {item.name.lstrip("*") for item in found.get("parameters", [])}
        missing += described ^ {parameter.name for parameter in api.parameters(public)}
        returned = inspect.signature(public).return_annotation
        if returned not in ("None", None) and "returns" not in found:
            missing.append("Returns")
    elif inspect.isclass(public) and not issubclass(public, Exception):
        missing += [] if "attributes" in found else ["Args or Attributes"]
    return missing


def test_every_public_name_has_a_whole_docstring():
    assert len(PUBLIC) > 170
    assert {name: lacking(name, x) for name, x in PUBLIC.items() if lacking(name, x)} == {}


def test_a_missing_argument_is_seen():
    def area(length, height) -> float:
        """Of a rectangle.

        Args:
            length: In metres.
        """

    assert lacking("area", area) == ["height", "Returns"]


def test_the_reference_is_not_stale():
    cure = "run tools/write_api_reference.py"
    assert api.PAGE.read_text("utf-8") == api.reference(), cure


def test_importing_the_package_loads_nothing_heavy():
    program = "import qlattice, sys; print({'numpy', 'numba', 'qiskit'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.long
def test_a_type_checker_sees_every_name():
    root = Path(ql.__file__).parents[1]
    lines = ["import qlattice as ql", *(f"reveal_type(ql.{name})" for name in ql.__all__)]
    Path("user.py").write_text("\n".join([*lines, 'ql.ForkLattice("three", 4)']))
    # With the project's own options, this and `make lint` share one cache.
    command = [sys.executable, "-m", "mypy", Path("user.py").resolve()]
    output = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    assert output.count("Revealed type") == len(ql.__all__)
    assert 'Revealed type is "Any"' not in output
    assert 'incompatible type "str"; expected "int"' in output
