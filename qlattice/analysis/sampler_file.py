"""The shots in a Sampler's result that was saved with ``RuntimeEncoder``.

``RuntimeDecoder`` imports whatever a file names, so only the bit arrays are read, and read here.
"""

from __future__ import annotations

import base64
import io
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from qlattice.errors import InputError
from qlattice.geometry.shot_forms import joined_registers

_MAX_ARRAY_BYTES = 256 << 20


def _objects(data: Any, kind: str) -> Iterator[Any]:
    if isinstance(data, dict) and data.get("__type__") == kind:
        yield data["__value__"]
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _objects(item, kind)


def _bits(value: dict[str, Any]) -> tuple[np.ndarray, int]:
    packed = base64.b64decode(value["array"]["__value__"])
    array = np.load(io.BytesIO(zlib.decompressobj().decompress(packed, _MAX_ARRAY_BYTES)))
    if array.dtype != np.uint8 or array.ndim < 2 or array.shape[-1] != -(-value["num_bits"] // 8):
        raise ValueError
    return array, value["num_bits"]


def saved_bitstrings(text: str, source: str, register: str | None) -> list[str]:
    try:
        data = json.loads(text)
        circuits = [found["fields"] for found in _objects(data, "DataBin")] or [{"": data}]
        arrays = {
            name: _bits(value)
            for name, field in circuits[0].items()
            for value in _objects(field, "BitArray")
        }
    except (ValueError, KeyError, TypeError, EOFError, RecursionError, zlib.error):
        raise InputError(
            f"{source} is damaged; save it again with json.dump(result, file, cls=RuntimeEncoder)"
        ) from None
    bare = 0 if any(_objects(data, "DataBin")) else len(list(_objects(data, "BitArray")))
    count = max(len(circuits), bare)
    if count > 1:
        raise InputError(f"{source} holds the shots of {count} circuits; save one, as result[0]")
    return joined_registers(arrays, register)
