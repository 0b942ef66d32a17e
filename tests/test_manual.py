"""The README, the docs and the notebooks run as written."""

import re
import tomllib
from pathlib import Path

import nbformat
import pytest
import run_notebooks

import qlattice as ql
from qlattice.backends.profiles import Profile
from qlattice.experiments.kinds import KINDS, RING_KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page):
    text = page.read_text("utf-8")
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.S):
        if language == "python":
            exec(code, {})
        else:
            ql.load_experiment(tomllib.loads(code))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_name_and_key_is_documented():
    keys = {key for kind in KINDS.values() for key in kind.keys_type.model_fields}
    ring_keys = {key for kind in RING_KINDS.values() for key in kind.keys_type.model_fields}
    for page, names in (
        ("ring", ring_keys - {"kind", "start"}),
        ("api", ql.__all__),
        ("experiments", keys),
        ("hardware", Profile.model_fields),
    ):
        text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []


def shown(notebook):
    return [
        {kind for output in cell.get("outputs", []) for kind in output.get("data", [])}
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", run_notebooks.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_saved_with_its_outputs(path):
    assert any("image/png" in kinds for kinds in shown(nbformat.read(path, as_version=4)))


@pytest.mark.long
@pytest.mark.parametrize("path", run_notebooks.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path):
    assert shown(run_notebooks.execute(path)) == shown(nbformat.read(path, as_version=4))
