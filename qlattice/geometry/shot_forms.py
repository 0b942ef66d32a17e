"""Shots in the forms in which Qiskit hands them out, brought to bitstrings of one lattice.

Qiskit's objects are known by their attributes, so that decoding need not import Qiskit.
"""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Protocol, runtime_checkable

import numpy as np

from qlattice.errors import InputError, QlatticeWarning, check_choice, suggestion


@runtime_checkable
class HasCounts(Protocol):
    """Such as a ``BitArray``, or a backend's result."""

    def get_counts(self) -> Any:
        """By bitstring."""


@runtime_checkable
class HasData(Protocol):
    """One entry of a Sampler's result."""

    data: Any
    metadata: Any


if TYPE_CHECKING:
    ShotSource = Any
else:
    ShotSource = Annotated[
        Iterable | HasCounts | HasData, "shots: counts, bitstrings or a Sampler's result"
    ]
"""Bitstrings, a ``BitArray``, a Sampler's result or one entry of it, or a backend's result."""


def bitstrings_of(source: ShotSource, register: str | None = None) -> list[str] | None:
    """One for each shot, with spaces between registers; None if this is no Sampler's object."""
    if type(source).__name__ == "PrimitiveResult":
        if len(source) != 1:
            raise InputError(f"the result holds {len(source)} circuits; give one, as result[0]")
        source = source[0]
    data: Any = getattr(source, "data", source) if hasattr(source, "metadata") else source
    if hasattr(data, "num_bits") and hasattr(data, "array"):
        return joined_registers({"": (data.array, data.num_bits)}, None)
    if type(data).__name__ != "DataBin":
        return None
    arrays = {name: (x.array, x.num_bits) for name, x in data.items() if hasattr(x, "num_bits")}
    return joined_registers(arrays, register)


def joined_registers(arrays: Mapping[str, tuple[np.ndarray, int]], name: str | None) -> list[str]:
    """From the bytes and the width of each register. The last stands leftmost, as in counts."""
    if name is not None and name not in arrays:
        raise InputError(f"there is no register {name!r}; {suggestion(name, arrays)}")
    if not arrays:
        raise InputError("the result holds no shots; give the result of a Sampler")
    columns = []
    for array, width in [arrays[name]] if name else reversed(list(arrays.values())):
        sets = int(np.prod(array.shape[:-2]))
        if sets != 1:
            raise InputError(
                f"these are the shots of {sets} sets of parameters; give one, as bits[0]"
            )
        bits = np.unpackbits(array.reshape(array.shape[-2:]), axis=1)
        text = np.ascontiguousarray(bits[:, bits.shape[1] - width :] + ord("0"))
        columns.append(text.view(f"S{width}").ravel().astype(str).tolist())
    return [" ".join(row) for row in zip(*columns)]


def without_unused_registers(keys: list[str]) -> list[str]:
    """Drop each register that is 0 in every shot."""
    parts = [key.split() for key in keys]
    if len({tuple(map(len, row)) for row in parts}) != 1:
        return keys
    used = [column for column in zip(*parts) if any("1" in bits for bits in column)]
    return [" ".join(row) for row in zip(*used)] if used else keys


def fitted_keys(keys: Iterable[Any], width: int) -> list[str]:
    """Bitstrings of this width, from those with registers, from hex, or from integers."""
    texts = []
    for key in keys:
        if isinstance(key, str) and key.startswith("0x") and key[2:].isalnum():
            key = int(key, 16)
        if not isinstance(key, str | numbers.Integral):
            raise InputError(f"{key!r:.40} is no bitstring; give {width} bits of 0 or 1")
        texts.append(key if isinstance(key, str) else f"{int(key):0{width}b}")
    if texts and " " in texts[0] and len(texts[0].replace(" ", "")) != width:
        texts = without_unused_registers(texts)
        if " " in texts[0] and len(texts[0].replace(" ", "")) != width:
            raise InputError(
                f"the registers of {texts[0][:60]!r} do not make up the lattice's {width} bits; "
                "name the one that holds it with register, or keep only its bits"
            )
    return texts


def in_our_order(rows: np.ndarray, qubits: int, byte_order: str | None) -> np.ndarray:
    """Packed rows with qubit 0 in the first byte. A ``BitArray`` has it in the last."""

    def fits(packed: np.ndarray) -> bool:
        whole, rest = divmod(qubits, 8)
        return not (packed[:, whole : whole + 1] >> rest).any() and not packed[:, whole + 1 :].any()

    order = byte_order and check_choice("byte_order", byte_order, ("little", "big"))
    ours = rows[:, ::-1] if order == "big" else rows
    cure = 'pass the BitArray itself, or byte_order="big" for its .array'
    if not fits(ours):
        cure = "check the lattice" if order == "big" else f"check the lattice, or {cure}"
        raise InputError(f"these rows have bits set beyond the {qubits} qubits; {cure}")
    could_be_qiskits = rows.shape[1] == -(-qubits // 8) and fits(rows[:, ::-1])
    if not order and could_be_qiskits and (rows != rows[:, ::-1]).any():
        warnings.warn(
            "these bytes can be read in two orders, and qubit 0 was taken to be in the first; "
            f'say so with byte_order="little", or {cure}',
            QlatticeWarning,
            stacklevel=4,
        )
    return ours
