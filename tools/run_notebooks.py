"""Run the notebooks and save their outputs, so that they can be read without running them.

python tools/run_notebooks.py [NOTEBOOK ...]
"""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, timeout=300, record_timing=False).execute(env=environment)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":
            output.text = without_sources(output.text)
    return notebook


def without_sources(text):
    """A warning comes with the path and the line of code that raised it."""
    return re.sub(r"^\S+:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", text, flags=re.M)


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        nbformat.write(execute(path), path)
