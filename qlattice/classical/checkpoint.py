"""Save Monte Carlo chains and their records, so that a run resumes as if it had never stopped."""

from __future__ import annotations

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from qlattice.classical.stream import Stream
from qlattice.errors import InputError
from qlattice.files import FORMAT_VERSION, check_format_version, to_json, write_atomic


def save(path: Path, settings: dict[str, Any], seed: int, streams: list[Stream]) -> None:
    states = [[rng.bit_generator.state for rng in stream.generators] for stream in streams]
    header = {
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "seed": seed,
        "generators": states,
    }
    arrays: dict[str, Any] = {"header": np.array(to_json(header))}
    for c, stream in enumerate(streams):
        arrays |= {f"state/{c}/{i}": array for i, array in enumerate(stream.arrays)}
        arrays |= {
            f"record/{c}/{i}": np.concatenate(r) for i, r in enumerate(stream.records.values())
        }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomic(path, buffer.getvalue())


def restore(path: Path, settings: dict[str, Any], seed: int | None, streams: list[Stream]) -> int:
    """Put the streams in their saved state, and return the seed that they began with."""
    try:
        with np.load(path) as saved:
            header = json.loads(str(saved["header"]))
            check_format_version(header["format_version"], path)
            wanted = json.loads(to_json(settings)) | {
                "seed": header["seed"] if seed is None else seed
            }
            for name, value in {"beta": 0.0, **header["settings"], "seed": header["seed"]}.items():
                if wanted[name] != value:
                    raise InputError(
                        f"{path} was made with {name} = {value}, not {wanted[name]}; "
                        "use the same settings or another checkpoint file"
                    )
            for c, stream in enumerate(streams):
                for rng, state in zip(stream.generators, header["generators"][c]):
                    rng.bit_generator.state = state
                for i, array in enumerate(stream.arrays):
                    array[...] = saved[f"state/{c}/{i}"]
                for i, record in enumerate(stream.records.values()):
                    record.append(saved[f"record/{c}/{i}"])
            return header["seed"]
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or no checkpoint; name another file") from None
