"""The runs that releases have stored."""

from pathlib import Path

STORED = Path(__file__).parent / "stored" / "format-1"
RUNS = sorted(path.parent.name for path in STORED.glob("*/result.json"))


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(item, (*path, key))
    else:
        yield path, data
