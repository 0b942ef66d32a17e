"""Each kind of report, opened in headless Chromium."""

import os
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright
from small import experiment

import qlattice as ql

pytestmark = pytest.mark.short_annealing
TITLE = "<script>console.error('ran')</script> & $\\frac$"
QUICK = {"monte_carlo_samples": 2000}
KINDS = {
    "equilibrium": {"time": 5, **QUICK},
    "quench": {"steps": 2, "snapshots": 2, "backend": "fake_heron", "shots": 300},
    "path-integral": QUICK,
    "quantum-mcmc": {"chains": 4, "rounds": 10, **QUICK},
    "monte-carlo": {"samples": 2000},
    "ground-state": {"sweeps": 0, "shots": 1000, **QUICK},
}


def small(kind):
    tables = {"lattice": {"slices": 3, "columns": 2}, "experiment": {"kind": kind, "title": TITLE}}
    return ql.load_experiment(tables).replace(**KINDS[kind])


def check_in_browser(report, least_figures):
    if not (
        chromium := shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    ):
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page, problems = browser.new_page(), []
        for event in ("console", "pageerror", "dialog", "request"):
            page.on(event, lambda what: problems.append(getattr(what, "url", what)))
        page.goto(address := report.resolve().as_uri())
        assert [p for p in problems if p != address and not str(p).startswith("data:")] == []
        assert page.inner_text("h1") == page.title() == TITLE
        assert page.locator("script").count() == 0
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) >= least_figures
        assert min(widths) > 300
        browser.close()


@pytest.mark.long
@pytest.mark.parametrize(("kind", "figures"), list(zip(KINDS, (4, 6, 5, 4, 1, 5))), ids=KINDS)
def test_report(kind, figures):
    run = ql.run_experiment(small(kind))
    if kind == "quench":
        assert Image.open(run.path / "animation.gif").n_frames == 3
    assert "<table>" in run._repr_html_()
    check_in_browser(shutil.copy(run.path / "report.html", Path("alone.html")), figures)


@pytest.mark.long
def test_a_long_lattice_shows_its_light_cone_and_folds_its_details():
    long = small("quench").replace(columns=10, topology="strip", backend="mps", snapshots=2)
    report = ql.run_experiment(long).path / "report.html"
    check_in_browser(report, 6)
    text = report.read_text("utf-8")
    assert "Space against time" in text
    assert "<caption>Observables</caption>" in text
    assert "<summary>Which errors were checked</summary>" in text


@pytest.mark.long
def test_sweep_report():
    found = ql.sweep(
        small("monte-carlo"),
        {"kappa": [-1, -0.8], "topology": ["strip", "torus"]},
        workers=1,
        figures="pdf",
    )
    assert len(list(found.path.glob("figures/*.pdf"))) == 6
    check_in_browser(found.path / "report.html", 4)


@pytest.mark.long
def test_figures_are_labelled_and_can_be_saved(cli):
    run = ql.run_experiment(small("path-integral"))
    for plot in (
        ql.plot_volume_profile,
        ql.plot_volume_distribution,
        ql.plot_differences,
        ql.plot_entanglement,
    ):
        ax = Figure().subplots()
        assert plot(run.result, ax=ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel() and ax.lines
    assert cli("report", run.path, "--figures", "svg").code == 0
    assert [path.read_bytes()[:5] for path in run.path.glob("figures/*.svg")] == [b"<?xml"] * 5
    assert ql.Triangulation.from_string([1, 2])._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("shots", "are_rare"), [(12, True), (3000, False)])
def test_geometries_that_lead_by_chance_are_not_listed(shots, are_rare, cli, no_drawing):
    spread = experiment("quench", 3, 5, time=3, steps=6, snapshots=1, shots=shots)
    text = cli("report", ql.run_experiment(spread).path, "--verbose").out
    assert ("Likeliest geometries" in text) != are_rare
