"""A whole report, with labels that look like markup, as files and in a real browser."""

import os
import shutil

import numpy as np
import pytest
from invented import record, results
from playwright.sync_api import sync_playwright
from projects import Project, need

from twinbench.report.build import build_report
from twinbench.report.figures import scores, series
from twinbench.report.figures.gallery import _orders, file_name
from twinbench.report.findings import Findings
from twinbench.report.palette import styles

pytestmark = pytest.mark.xdist_group("page")

SCRIPT = "</script><img src=x onerror=alert(1)>"
FILTERS = {"<b>": "letkf", "$x_1$": "iewpf", "=1+1": "sir", "_Ångström": "free", SCRIPT: "kalman"}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    made = Project(tmp_path_factory.mktemp("page"))
    made.write(
        figures=True,
        execution={},
        repeats=2,
        ensemble_sizes=[5, 10],
        observation_densities=[1.0, 0.5],
        models={"a/b $\\bad$": {"type": "linear", "size": 8}},
        filters={label: {"type": kind} for label, kind in FILTERS.items()} | {"x": {"type": "etkf", "inflation": 1e99}},
        claims=[{"says": "<i>never</i>", "of": {"filter": "<b>", "ensemble_size": 5, "density": 1}, "at_most": 0}],
    )
    made.run()
    return made


@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium, "Chromium")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def opened(browser):
    """Opens a page with no network. Any message, error, dialog or request for another file fails the test."""
    events = []

    def open_page(path, width=1280):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: events.append(what))
        page.on("request", lambda to: to.url.startswith(("data:", path.as_uri())) or events.append(to))
        page.goto(path.as_uri())
        return page

    yield open_page
    assert events == []


def column(page, table, heading):
    home = page.locator(f"[data-table={table}]")
    index = home.locator("th").all_text_contents().index(heading)
    return home.locator(f"td:nth-child({index + 1})").all_text_contents()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_opens_with_the_answer_and_labels_stay_text(project, opened, tmp_path, width):
    page = opened(shutil.copy(project.results / "small/report.html", tmp_path / "mailed.html"), width)
    answer = page.locator("section").first.inner_text()
    assert all(label in answer for label in FILTERS)
    assert all(words in answer for words in ("x on a/b $\\bad$: 8 of 8 runs diverged", "0 of 1 claim reproduced"))
    assert page.locator(".map td.wins, .map td.leads").count() == 4
    assert "<i>never</i>" in page.locator("#claims").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    decode = "images => Promise.all(images.map(i => (i.loading = 'eager', i.decode()).then(() => i.naturalWidth)))"
    widths = page.eval_on_selector_all("img", decode)
    assert len(widths) == len(list(project.results.glob("small/figures/*.png")))
    assert min(widths) > 500


def test_tables_sort_and_filter_and_a_row_shows_its_run(project, opened):
    page, summary = opened(project.results / "small/report.html"), project.table("summary")
    home = page.locator("[data-table=summary]")
    home.get_by_label("Filter").fill("<B> n=10")
    home.get_by_role("button", name="rmse", exact=True).click()
    due = sorted(summary.query("filter == '<b>' and ensemble_size == 10")["rmse"])
    assert list(map(float, column(page, "summary", "rmse"))) == pytest.approx(due, rel=1e-3)
    home.get_by_role("button", name="rmse", exact=True).click()
    assert list(map(float, column(page, "summary", "rmse"))) == pytest.approx(due[::-1], rel=1e-3)
    page.locator("[data-table=runs]").get_by_label("Filter").fill("$x_1$ repeat=1")
    page.locator("[data-table=runs] tbody tr").first.click()
    assert page.locator("#run h3").inner_text().startswith("$x_1$;")
    assert page.locator("#run svg").count() == 3


def test_with_2000_runs_the_page_lays_out_only_a_page_of_each_table(opened, tmp_path):
    runs = [record(f"f{f}", r, 1 + f + r / 99, size=n) for f in range(5) for n in range(2, 12) for r in range(40)]
    build_report(results(tmp_path, runs))
    page = opened(tmp_path / "study/report.html")
    assert page.locator("[data-table=runs] .count").inner_text() == "1 to 20 of 2000"
    assert page.locator("*").count() < 2500


def test_figures_and_documents_keep_labels_as_text(project):
    folder = project.results / "small"
    names = {file.name for file in (folder / "figures").iterdir()}
    for topic in ("by_size", "by_density", "over_time", "ranks", "members", "cost", "coverage", "pooled_densities"):
        assert {f"a%2Fb_%24%5Cbad%24-{topic}.png", f"a%2Fb_%24%5Cbad%24-{topic}.pdf"} <= names
    latex, markdown = ((folder / "tables" / f"summary.{end}").read_text() for end in ("tex", "md"))
    assert all(text in latex for text in (r"\textless{}b\textgreater{}", r"\$x\_1\$", r"\textbackslash{}bad"))
    assert all(text in markdown for text in ("&lt;b&gt;", r"\$x_1\$", r"\_Ångström"))


def test_figures_show_the_tables_numbers_in_each_filters_own_colour(project, tmp_path):
    findings = Findings.read(project.results / "small")
    subject, colours = list(_orders(findings, tmp_path))[1].subject, styles(findings.summary)
    assert len({style.color for style in colours.values()}) == len(colours)
    rows = findings.summary.query("filter == '<b>' and density == 1")
    panel = scores.by_size(subject).axes[0]
    means, bars = (line.get_ydata() for line in panel.lines if line.get_color() == colours["<b>"].color)
    assert list(means) == list(rows["rmse"])
    assert list(bars[1::3] - bars[::3]) == pytest.approx(list(2 * rows["rmse_se"]))
    assert [text.get_text() for text in panel.texts] == ["x: 4 of 4 diverged"]
    (line,) = (line for line in series.over_time(subject).axes[0].lines if line.get_color() == colours["<b>"].color)
    assert line.get_ydata()[5:].mean() == pytest.approx(rows["rmse"].iloc[1])


def test_report_rebuilds_from_the_stores_alone_and_removes_only_its_own_old_figures(project, tmp_path):
    copy = Project(tmp_path)
    shutil.copytree(project.results, copy.results)
    shutil.rmtree(copy.results / "small/tables")
    (copy.folder / "study.yaml").unlink()
    (copy.results / "small/figures/mine.png").touch()
    manifest = copy.results / "small/manifest.json"
    manifest.write_text(manifest.read_text().replace('"figures": true', '"figures": false'))
    copy.twinbench("report", "small")
    assert copy.table("summary").equals(project.table("summary"))
    assert [file.name for file in (copy.results / "small/figures").iterdir()] == ["mine.png"]


def test_file_names_are_distinct_and_stay_in_their_folder():
    taken = set()
    names = [file_name(label, taken) for label in ("a b", "a_b", "A_B", "..", "../x", "é" * 300, "é" * 301, "Ångström")]
    assert len({name.casefold() for name in names}) == len(names)
    assert not any("/" in name or name.startswith(".") or len(name.encode()) > 130 for name in names)
    assert names[-1] == "Ångström"


def test_members_are_drawn_as_often_as_they_weigh():
    members = np.arange(8.0).reshape(2, 4, 1)
    drawn = series._resampled(members, np.array([[0, 0.75, 0, 0.25], [np.nan] * 4]))
    assert drawn[..., 0].tolist() == [[1, 1, 1, 3], [4, 5, 6, 7]]
