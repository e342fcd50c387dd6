"""HTML reports, opened in headless Chromium as a reader would open them, and the display in notebooks."""

import csv
import dataclasses
import functools
import html.parser
import importlib.util
import os
import shutil
import sys

import numpy as np
import pytest

import gridstep
from gridstep.model.landscape import FeasibleSpace, Points
from gridstep.model.result import Answer, BranchResults, BusResults, GenResults, TransformerResults

needs_extra = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["plotly", "jinja2"])), reason="needs the extra 'report'"
)
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--enable-unsafe-swiftshader"),
]
ODD_NAMES = [
    "<img src=x onerror=document.title=1>",
    "</script><b>bold</b>",
    "<a href='#a'>%{y}</a><br>&amp;",
    '=SUM(A1,"B")',
    "{{ 7*7 }} $x^2$ é",
    "@home",
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright, of the extra 'test'")
    found = map(shutil.which, [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"])
    if not (path := next(filter(None, found), None)):
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def opened(browser, tmp_path):
    """Open an answer's report. At the end there must have been no error, and no request but for the file."""
    page, path, errors, requests = browser.new_page(), tmp_path / "report.html", [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def show(answer):
        answer.write(path)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield show
    page.close()
    assert errors == []
    assert {url for url in requests if not url.startswith(("blob:", "data:"))} == {path.as_uri()}


def cells(page, sheet, title):
    """The cells in view of the column with this title."""
    place = page.locator(f"#{sheet} th span").all_text_contents().index(title) + 1
    return page.locator(f"#{sheet} td:nth-child({place})").all_text_contents()


def sort(page, sheet, title):
    page.locator(f"#{sheet} th").get_by_text(title, exact=True).click()


def saved(page, sheet):
    with page.expect_download() as download:
        page.click(f"#{sheet} .save")
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def traces(page, caption):
    return page.locator("figure", has_text=caption).first.locator(".plot").evaluate("plot => plot.data")


@functools.cache
def demo():
    return gridstep.read("example:demo")


def heavy(case):
    return case.replace(load=case.load.replace(p_mw=1.5 * case.load.p_mw, q_mvar=1.5 * case.load.q_mvar))


def three_buses():
    return gridstep.Case(
        bus=gridstep.Buses(id=[1, 2, 3], kind=[3, 2, 1], vm_min_pu=0.95, vm_max_pu=1.05),
        gen=gridstep.Generators(
            bus=[1, 2],
            p_mw=40,
            p_max_mw=100,
            q_min_mvar=-60,
            q_max_mvar=60,
            cost=[[0, 10, 0.1], [0, 12, 0.1]],
        ),
        branch=gridstep.Branches(from_bus=[1, 1, 2], to_bus=[2, 3, 3], r_pu=0.02, x_pu=0.1),
        load=gridstep.Loads(bus=[3], p_mw=80, q_mvar=20),
    )


@needs_extra
def test_an_optimum_shows_its_figures_and_its_tables_sort_filter_and_page(opened):
    result = gridstep.solve(demo())
    page, bus = opened(result), result.bus
    assert page.inner_text("main > :first-child h2") == "Solved: this operating point meets every limit"
    for words in f"{result.objective:,.2f}", f"{result.losses_mw:,.2f}", "Passed":
        assert words in page.inner_text(".cards")
    assert cells(page, "limits", "Price")[0] == f"{result.limits.price[0]:,.2f}"
    assert cells(page, "moves", "Device")[0].startswith(result.moves.device[0])
    assert set(cells(page, "check", "Outcome")) <= {"passed"}
    plotted = [y for trace in traces(page, "Price of active power") for y in trace["y"]]
    assert sorted(plotted) == pytest.approx(sorted(bus.lmp_p), rel=1e-6)

    falling = [f"{price:,.2f}" for price in np.sort(bus.lmp_p)[::-1]]
    sort(page, "bus", "Price of P")
    assert cells(page, "bus", "Price of P") == falling[:12]
    assert cells(page, "bus", "Bus")[0] == str(bus.id[bus.lmp_p.argmax()])
    page.click("#bus .next")
    assert cells(page, "bus", "Price of P") == falling[12:]
    sort(page, "bus", "Price of P")
    assert cells(page, "bus", "Price of P") == falling[::-1][:12]

    page.fill("#bus input", "gate level < 200")
    assert sorted(cells(page, "bus", "Bus")) == ["201", "205", "207"]
    assert sorted(row["Bus"] for row in saved(page, "bus")) == ["201", "205", "207"]


@needs_extra
def test_odd_names_stay_text_in_the_page_the_plots_and_the_csv(opened):
    case = heavy(demo())
    names = np.resize(ODD_NAMES, len(case.bus)).tolist()
    case = case.replace(bus=case.bus.replace(name=names), name=ODD_NAMES[1], warnings=tuple(ODD_NAMES))
    result = gridstep.solve(case, controls="fixed", method="imb")
    page = opened(result)
    assert page.inner_text(".bad h2") == "No point was found that meets every limit"
    assert page.title() == f"{ODD_NAMES[1]}: Optimal power flow" and page.inner_text("h1") == ODD_NAMES[1]
    assert page.locator(".warnings li").all_text_contents() == ODD_NAMES
    assert cells(page, "bus", "Name") == names[:12]
    assert [row["Name"] for row in saved(page, "bus")] == ["'" * (name[0] in "=@") + name for name in names]

    short = [int(id) for id in cells(page, "shortfalls", "Bus")]
    assert short[0] == result.bus.id[np.hypot(result.bus.shortfall_mw, result.bus.shortfall_mvar).argmax()]
    labels = page.locator("figure", has_text="Active power").first.locator(".ytick").all_text_contents()
    whole = [f"bus {id} {names[case.bus_rows(id)]}" for id in short]
    assert {label[:35] for label in labels} >= {label[:35] for label in whole}
    profile = page.locator("figure", has_text="Voltage profile").locator(".plot")
    for point, name in enumerate(ODD_NAMES):
        profile.evaluate("(plot, k) => Plotly.Fx.hover(plot, [{curveNumber: 0, pointNumber: k}])", point)
        profile.locator(".hovertext", has_text=f"bus {101 + point} {name}").wait_for(state="attached")
    assert page.locator("main img, main b, h1 *, svg a").count() == 0
    assert max(traces(page, "Homotopy")[0]["y"]) > 0


@needs_extra
def test_a_stopped_run_read_from_json_needs_no_case(opened, tmp_path):
    gridstep.solve(demo(), max_iterations=2).write(tmp_path / "stopped.json")
    page = opened(gridstep.read_result(tmp_path / "stopped.json"))
    assert "not a solution" in page.inner_text(".warn h2") and "Not passed" in page.inner_text(".cards")
    assert len(cells(page, "history", "Stage")) == 2


@needs_extra
def test_a_power_flow_says_which_limits_it_passes(opened):
    case = demo().change("bus", bus=101, vm_max_pu=1.01)
    result = gridstep.power_flow(case)
    page, overloads = opened(result), np.count_nonzero(result.branch.loading_percent > 100)
    assert page.inner_text(".warn h2").startswith("The power flow is solved, with 1 voltage out of limits")
    assert page.locator("#bus td.alert").all_text_contents() == ["1.0300"]
    sort(page, "branch", "Loading")
    assert page.locator("#branch td.alert").count() == overloads
    assert "Price" not in page.inner_text("main")


@needs_extra
def test_all_solutions(opened):
    answer = gridstep.power_flow(three_buses(), all_solutions=True)
    page = opened(answer)
    assert page.inner_text(".good h2") == f"The power flow has {len(answer.solutions)} solutions"
    assert cells(page, "solutions", "Lowest voltage") == [
        f"{bus.vm_pu.min():.4f}" for bus in answer.solutions
    ]


@needs_extra
def test_a_bound(opened):
    pytest.importorskip("clarabel", reason="needs the extra 'bounds'")
    answer = gridstep.lower_bound(three_buses())
    page = opened(answer)
    assert f"{answer.lower_bound:,.2f} $/h" in page.inner_text(".good h2")
    assert cells(page, "gen", "P") == [f"{p_mw:.2f}" for p_mw in answer.gen.p_mw]


@needs_extra
def test_a_feasible_space_turns_and_keeps_a_small_component(opened):
    random = np.random.default_rng(1)
    p_mw, q_mvar, vm_pu = (random.uniform(0, 50, (9000, width)) for width in (2, 2, 3))
    component = np.where(np.arange(9000) == 4001, 2, 1)
    points = Points(objective=p_mw @ [10, 12], component=component, p_mw=p_mw, q_mvar=q_mvar, vm_pu=vm_pu)
    case = three_buses()
    case = case.replace(gen=case.gen.replace(id=["<b>1</b>", "2"]))
    space = {"components": 2, "point": points, "optimum": points.take([7, 4001]), "case": case}
    page = opened(FeasibleSpace(status=gridstep.Status.OPTIMAL, **space))
    assert page.inner_text(".good h2") == "The feasible space has 2 components and 2 local optima"

    flat = page.locator("[data-part=cloud] .plot").first
    dots, optima = flat.evaluate("plot => plot.data")
    assert flat.locator(".xtitle").text_content() == "P, gen <b>1</b> at bus 1 (MW)"
    assert dots["marker"]["color"] == pytest.approx(np.array([dots["x"], dots["y"]]).T @ [10, 12], abs=0.03)
    assert optima["x"] == pytest.approx(p_mw[[7, 4001], 0], abs=1e-3)
    assert len(dots["x"]) < 9000 and (optima["x"][1], optima["y"][1]) in zip(
        dots["x"], dots["y"], strict=True
    )
    page.locator("select").first.select_option(label="V, bus 3 (pu)")
    assert flat.evaluate("plot => plot.data[1].x") == pytest.approx(vm_pu[[7, 4001], 2], abs=1e-4)

    if not page.evaluate("hasWebGl()"):
        pytest.skip("this Chromium has no WebGL, so the 3-D view was not tried")
    solid, eye = page.locator(".space"), "plot => plot._fullLayout.scene._scene.getCamera().eye"
    before = solid.evaluate(eye)
    solid.drag_to(solid, source_position={"x": 300, "y": 250}, target_position={"x": 450, "y": 280})
    page.wait_for_function(
        f"x => Math.abs(({eye})(document.querySelector('.space')).x - x) > 0.05", arg=before["x"]
    )


@needs_extra
def test_contingencies_are_ranked_before_the_base_case(opened):
    result = gridstep.contingencies(
        demo(), outages=[gridstep.Outage(f"<i>{k}</i>", branch=[k]) for k in range(5)], controls="fixed"
    )
    page, outages = opened(result), result.contingency
    assert f"of {len(outages)} outages" in page.inner_text("#verdict h2")
    assert page.inner_text("#section-1 h2") == "Ranked outages"
    assert cells(page, "contingency", "Outage") == outages.label[:12].tolist()
    sort(page, "contingency", "Loading")
    assert cells(page, "contingency", "Loading")[0] == f"{np.nanmax(outages.loading_percent):,.1f}"
    assert cells(page, "bus", "Voltage")[0] == f"{result.bus.vm_pu[0]:.4f}"


@needs_extra
def test_a_batch_names_what_was_not_solved(opened):
    result = gridstep.solve_batch(demo(), {"night": 0.7, "day": 1.0, "<i>storm</i>": 2.0}, controls="fixed")
    page = opened(result)
    assert page.inner_text(".bad h2") == "2 of 3 scenarios solved"
    assert cells(page, "not_solved", "Scenario") == ["<i>storm</i>"]
    assert traces(page, "Cost")[0]["y"] == [*(pytest.approx(y) for y in result.scenario.objective[:2]), None]


@needs_extra
def test_an_unknown_kind_of_answer_gets_a_page_from_its_fields(opened):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class HostingCapacity(Answer):
        headroom_mw: float
        point: Points

    point = Points(objective=[np.nan, 2e-7, 1234.5], component=1, p_mw=[[1, 2], [3, 4], [5, 6.5]])
    page = opened(HostingCapacity(status=gridstep.Status.OPTIMAL, headroom_mw=41.5, point=point))
    assert page.inner_text("h1") == "Hosting capacity" and "41.50 MW" in page.inner_text(".facts")
    sort(page, "point", "Objective")
    assert cells(page, "point", "Objective") == ["1,234.5", "2.00e-7", ""]
    assert cells(page, "point", "P") == ["5, 6.5", "3, 4", "1, 2"]


def large_result(buses=80_000, branches=126_000, units=10_000):
    """Random figures and names, which compress worse than a real grid's."""
    random, ids = np.random.default_rng(0), np.arange(1, buses + 1)
    names = random.integers(65, 91, (buses, 12), np.uint32).view("U12").ravel()
    ends = {"from_bus": random.choice(ids, branches), "to_bus": random.choice(ids, branches), "circuit": "1"}
    at_buses = {"bus": ids[:units], "id": "1"}
    case = gridstep.Case(
        bus=gridstep.Buses(id=ids, name=names, base_kv=random.choice([13.8, 115, 230, 500], buses)),
        branch=gridstep.Branches(**ends, x_pu=0.1, rate_mva=random.uniform(50, 900, branches)),
        gen=gridstep.Generators(**at_buses),
    )
    flows = {
        name: random.normal(0, 80, branches) for name in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
    }
    at_bus = {name: random.normal(30, 20, buses) for name in ("va_deg", "lmp_p", "lmp_q")}
    small = gridstep.solve(three_buses())
    return dataclasses.replace(
        small,
        case=case,
        bus=BusResults(id=ids, vm_pu=random.normal(1, 0.02, buses), **at_bus),
        branch=BranchResults(**ends, **flows, loading_percent=random.uniform(0, 99, branches)),
        gen=GenResults(**at_buses, p_mw=random.uniform(0, 500, units), q_mvar=random.normal(0, 50, units)),
        transformer=TransformerResults(),
    )


@needs_extra
def test_80_000_buses_stay_under_15_mb_with_every_row_and_both_extremes(opened, tmp_path):
    result = large_result()
    page = opened(result)
    assert (tmp_path / "report.html").stat().st_size < 15e6
    assert page.inner_text("#branch .count") == "Rows 1 to 12 of 126,000"
    assert page.locator("*").count() < 10_000
    sort(page, "branch", "P from")
    assert cells(page, "branch", "P from")[0] == f"{result.branch.p_from_mw.max():.2f}"
    page.fill("#bus input", result.case.bus.name[-1])
    assert cells(page, "bus", "Bus") == ["80000"]
    plotted = [y for trace in traces(page, "Voltage profile") for y in trace["y"]]
    assert (min(plotted), max(plotted)) == pytest.approx((result.bus.vm_pu.min(), result.bus.vm_pu.max()))


@pytest.mark.parametrize("missing", ["jinja2", "plotly.offline"])
def test_a_missing_extra_is_named_and_the_old_file_kept(missing, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, missing, None)
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(gridstep.MissingExtraError, match=r"\[report\]"):
        gridstep.solve(three_buses()).write(path)
    assert path.read_text() == "old"
    with pytest.raises(gridstep.MissingExtraError):  # as a command asks before it solves
        gridstep.io.check_writable(path)


class Reader(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def test_a_notebook_shows_answers_and_tables_as_text_without_the_extra(monkeypatch):
    for module in "jinja2", "plotly":
        monkeypatch.setitem(sys.modules, module, None)
    result = gridstep.solve(demo().replace(warnings=tuple(ODD_NAMES)))
    shown = Reader(result._repr_html_())
    assert all(words in shown.text for words in [result.message, f"{result.bus.vm_pu[-1]:.7g}", *ODD_NAMES])
    assert not {"img", "script", "a", "br"} & set(shown.tags)

    shown = Reader(gridstep.Buses(id=np.arange(1000), name=np.resize(ODD_NAMES, 1000))._repr_html_())
    assert shown.tags.count("tr") == 12 and "1,000 rows" in shown.text and ODD_NAMES[1] in shown.text
    assert not {"img", "script", "a", "b"} & set(shown.tags)
