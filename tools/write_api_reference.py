"""Write docs/api-reference.md from the docstrings of the public names.

python tools/write_api_reference.py
"""

import inspect
import re
from pathlib import Path

import griffe

import qlattice as ql

PAGE = Path(__file__).parents[1] / "docs" / "api-reference.md"
OPENING = """# API reference

This page is written by `tools/write_api_reference.py` from the docstrings, so change those and not
this. [The Python API](api.md) sorts the names by their use."""
TITLES = {"parameters": "Arguments", "attributes": "Attributes", "raises": "Raises"}


def members(owner):
    """The public functions of a module, or the methods and properties of a class."""
    for name, member in inspect.getmembers(owner):
        if inspect.ismodule(owner):
            is_own = inspect.isfunction(member) and member.__module__ == owner.__name__
        else:
            is_own = inspect.isroutine(member) or inspect.isdatadescriptor(member)
            is_own = is_own and not issubclass(owner, Exception)
        if is_own and not name.startswith("_"):
            yield name, member


def public_objects():
    """Each name with its object, and after a class or a module, its members."""
    for name in sorted(ql.__all__, key=str.lower):
        public = getattr(ql, name)
        yield name, public
        if inspect.isclass(public) or inspect.ismodule(public):
            yield from ((f"{name}.{inner}", member) for inner, member in members(public))


def docstring_of(name, public):
    """A method without one has that of the method which it overrides."""
    owner, _, member = name.rpartition(".")
    if owner and inspect.isclass(getattr(ql, owner)):
        texts = (getattr(base, member, None).__doc__ for base in getattr(ql, owner).__mro__)
        return inspect.cleandoc(next(filter(None, texts), ""))
    return inspect.cleandoc(public.__doc__ or "")


def sections(name, public):
    """Griffe's reading of the docstring."""
    docstring = griffe.Docstring(docstring_of(name, public))
    return docstring.parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    )


def is_called_by_users(name, public):
    """A class that users get from a function lists its attributes in place of its arguments."""
    if inspect.isclass(public):
        return "Args:" in docstring_of(name, public)
    return inspect.isfunction(public) or inspect.ismethod(public)


def parameters(public):
    return [x for x in inspect.signature(public).parameters.values() if x.name != "self"]


def call(name, public):
    plain = [x.replace(annotation=x.empty) for x in parameters(public)]
    return name + re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(plain)))


def markdown(section):
    kind = section.kind.value
    if kind == "text":
        text, prompt, example = section.value.partition(">>>")
        return f"{text}```pycon\n{prompt}{example}\n```" if prompt else text
    descriptions = [" ".join(item.description.split()) for item in section.value]
    if kind == "returns":
        return f"**Returns.** {descriptions[0]}"
    names = [item.annotation if kind == "raises" else item.name for item in section.value]
    lines = [f"- `{name}`: {text}" for name, text in zip(names, descriptions)]
    return "\n".join([f"**{TITLES[kind]}**", "", *lines])


def reference():
    parts = [OPENING]
    for name, public in public_objects():
        parts.append(f"{'###' if '.' in name else '##'} {name}")
        if is_called_by_users(name, public):
            parts.append(f"```text\n{call(name, public)}\n```")
        parts += [re.sub("(?<!`)``(?!`)", "`", markdown(x)) for x in sections(name, public)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
