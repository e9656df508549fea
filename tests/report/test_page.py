"""Reports, opened in a real browser."""

import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import stefdi
from tests.batteries import pack_model, troubled_pack
from tests.orbits import CELLS, craft, craft_model, troubled_craft
from tests.reference import HOSTILE_LABELS, hostile_model, levels
from tests.report.pages import monitor_page
from tests.waiting import PATIENCE_MS

pytestmark = pytest.mark.slow
HOSTILE = "</script><b>%{x}&amp;", "<a href='//x'>$y$</a><br>"
TRACES = """(plot, name) => plot.data.filter((each) => each.name === name)
    .map(({x, y}) => ({x, y}))"""


@pytest.fixture
def visit(browser, tmp_path):
    """Opens r.html, far from UTC. The page must ask for nothing, and complain of nothing."""
    page, problems = browser.new_page(timezone_id="Asia/Kathmandu"), []
    page.set_default_timeout(PATIENCE_MS)
    address = (tmp_path / "r.html").as_uri()
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda asked: asked.url.startswith(address) or problems.append(asked.url))

    def open_page(width=1280, fragment=""):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address + fragment)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    page.close()
    assert problems == []


def drawn(page):
    expect(page.locator("#plots")).to_have_attribute("aria-busy", "false")
    return page.locator("#plots .plot")


def ranges(page):
    """The one range of time that all the plots share."""
    shown = drawn(page).evaluate_all("(plots) => plots.map((each) => each.layout.xaxis.range)")
    assert all(each == shown[0] for each in shown)
    return pd.Interval(*map(pd.Timestamp, shown[0]))


def check_narrow(page):
    page.locator("#model summary").click()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    lines = page.locator("time:visible").evaluate_all(
        "(times) => times.map((each) => each.getClientRects().length)"
    )
    assert set(lines) == {1}


def test_each_alarm_can_be_chosen_and_zoomed_with_the_mouse_or_the_keyboard(visit, tmp_path):
    table = troubled_craft()
    table["time"] = pd.to_datetime(table.time, unit="s", origin="2026-03-01")
    made, monitored, reader = monitor_page(craft_model(), table)
    (tmp_path / "r.html").write_bytes(made.content)
    page, alarms = visit(), monitored.alarms(reader)
    expect(page.locator("#chosen")).to_contain_text("Incident 0: bus")
    (line,) = drawn(page).first.evaluate(TRACES, "reading")
    points = pd.Series(line["y"], pd.to_datetime(line["x"])).dropna()
    assert len(points) > 100
    assert points.to_numpy() == pytest.approx(
        table.set_index("time")["bus [A]"][points.index], 1e-6
    )

    whole, box = ranges(page), drawn(page).first.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 50, steps=3)
    page.mouse.up()
    page.wait_for_function(
        "() => new Set([...document.querySelectorAll('.plot')].map((each) => "
        f"each.layout.xaxis.range[0].slice(0, 19))).has('{whole.left:%F %T}') === false"
    )
    dragged = ranges(page)
    assert dragged in whole and dragged.length / whole.length == pytest.approx(
        200 / (box["width"] - 84), 0.05
    )
    page.locator("#plots").press("+")
    assert ranges(page).length / dragged.length == pytest.approx(0.5, 0.01)
    page.locator("#plots").press("ArrowRight")
    assert ranges(page).mid > dragged.mid
    page.get_by_role("button", name="Whole run").click()
    assert table.time.iloc[0] in ranges(page) and table.time.iloc[-1] in ranges(page)
    (line,) = drawn(page).first.evaluate(TRACES, "reading")
    heights = [each for each in line["y"] if each is not None]
    assert max(heights) == pytest.approx(table["bus [A]"].max())
    assert line["y"].count(None) == 2  # The gap in time breaks the line.

    page.get_by_role("tab", name="Incidents").press("ArrowRight")
    page.get_by_role("tabpanel").get_by_role("link").first.press("Enter")
    assert len(alarms) > 10  # which is more than a page of the list
    for number, alarm in enumerate(alarms.itertuples()):
        expect(page.locator("#chosen")).to_contain_text(f"Alarm {number}: {alarm.channel}")
        expect(page.locator("#about")).to_contain_text(alarm.detail)
        assert pd.Timestamp(alarm.start) in ranges(page)
        page.get_by_role("button", name="Next", exact=True).press("Enter")
    expect(page.get_by_role("tabpanel").locator("[aria-current]")).to_contain_text(alarm.channel)
    page.go_back()
    expect(page.locator("#chosen")).to_contain_text(f"Alarm {number - 1}:")

    start = alarms.start[3]
    page.get_by_role("tabpanel").get_by_role("searchbox").fill(start)
    expect(page.get_by_role("tabpanel").get_by_role("link")).to_have_count(
        int(((alarms.start == start) | (alarms.end == start)).sum())
    )
    page.get_by_role("tabpanel").get_by_role("searchbox").fill("siblings")
    found = alarms[alarms.reason.str.contains("siblings")]
    expect(page.get_by_role("tabpanel").get_by_role("link")).to_have_count(len(found))
    page.get_by_role("tabpanel").get_by_role("link").first.click()
    expect(page.locator("#plots h3").nth(1)).to_contain_text("distance from its place")
    assert len(drawn(page).nth(1).evaluate(TRACES, "its siblings")[0]["y"]) > 200

    bar = page.locator("#chart .point").first
    bar.scroll_into_view_if_needed()
    bar.click(force=True)
    expect(page.locator("#chosen")).to_contain_text("Alarm 0:")


def test_a_slow_file_keeps_its_lines_and_a_missing_entry_is_said(visit, tmp_path):
    ill = troubled_craft()[:120].assign(run="ill")
    table = pd.concat([craft(120).assign(run="sound"), ill])
    made, _, _ = monitor_page(craft_model(), table.assign(time=6 * table.time))
    (tmp_path / "r.html").write_bytes(made.content)
    page = visit(fragment="#incident-999")
    expect(page.get_by_role("alert")).to_contain_text("This page has no #incident-999")
    (line,) = drawn(page).first.evaluate(TRACES, "reading")
    assert len(line["y"]) > 40 and line["y"].count(None) == 1
    page.get_by_role("tab", name="Channels").click()
    page.locator("#pane-2 input").evaluate("(box) => { box.value = 'stands'; box.oninput(); }")
    page.get_by_role("tabpanel").get_by_role("link").click()
    expect(page.get_by_label("Run or module")).to_have_value("1")
    expect(page.locator("#missing")).to_be_hidden()


def test_hostile_channels_and_runs_stay_text_on_a_narrow_screen(visit, tmp_path):
    names = {"bus [A]": f"{HOSTILE[0]} [<i>]", CELLS[1]: "W" * 60}
    words = np.array([HOSTILE[1], "<b>on</b>"])[np.arange(1500) // 50 % 2]
    model = stefdi.TelemetryMonitor().fit(craft(1500).rename(columns=names).assign(mode=words))
    table = troubled_craft().rename(columns=names).assign(mode=words)[:450]
    table["time"] = pd.to_datetime(table.time + 0.125, unit="s", origin="2026-03-01", utc=True)
    runs = pd.concat([table.assign(run=name) for name in HOSTILE])
    (tmp_path / "r.html").write_bytes(monitor_page(model.model_, runs)[0].content)
    page = visit(390)
    expect(page.locator("h1")).to_contain_text(HOSTILE[0])
    expect(page.locator("#plots h3").first).to_have_text(names["bus [A]"])
    expect(page.locator("#chart .ytick").first).to_have_text(HOSTILE[0][:19] + "…")
    check_narrow(page)
    page.get_by_role("tab", name="Channels").click()
    page.get_by_role("tabpanel").get_by_role("searchbox").fill("mode")
    page.get_by_role("tabpanel").get_by_role("link").click()
    expect(page.locator("#chosen")).to_be_focused()
    expect(page.locator("#chosen")).to_be_in_viewport()
    page.get_by_label("Run or module").select_option(label=f"run {HOSTILE[1]}")
    page.wait_for_url("**/1")
    assert "<b>on</b>" in drawn(page).first.locator(".ytick").all_text_contents()
    assert page.locator("i, svg a, h1 b, h3 b, td b").count() == 0
    assert page.locator("script").count() == 3


def test_an_evaluation_shows_every_part(cli, visit):
    cli("simulate", "panel", "-o", "p.csv", "--runs", 1, "--windows", 16, "--onset", 6)
    summary = json.loads(cli("evaluate", "p.csv", "--report", "r.html", "--format", "json").stdout)
    page = visit(390, "#change-5")
    for part in ("overview", "classes", "confusion", "features", "calibration", "delays"):
        expect(page.locator(f"#{part}")).to_be_visible()
    widths = page.locator("img").evaluate_all("(all) => all.map((each) => each.naturalWidth)")
    assert len(widths) == 4 and min(widths) > 500
    expect(page.locator(".tiles")).to_contain_text(f"{summary['accuracy']:.2%}")
    expect(page.locator("#chosen")).to_contain_text("Change 5:")
    state = page.locator("#chosen b").inner_text()
    expect(page.locator("#plots .legend").first).to_contain_text(state)
    check_narrow(page)


def test_hostile_classes_stay_text(cli, visit):
    X, y = levels([1, 2, 3, 4, 5], 1, 1, 48 * 8)
    names = np.repeat(np.array(HOSTILE_LABELS)[y], 48 * 8)
    table = pd.DataFrame({"run": names, "x */ <b> [<i>]": X.ravel(), "label": names})
    table.to_parquet("<i>.parquet")
    hostile_model().save("<i>.stef")
    cli("diagnose", "<i>.parquet", "-m", "<i>.stef", "--report", "r.html")
    page = visit(fragment="#run-2")
    drawn(page).first.hover(position={"x": 400, "y": 40})
    expect(page.locator(".hoverlayer").first).to_contain_text(f"label: {HOSTILE_LABELS[2]}")
    assert (
        page.locator("i, td b, th b, h1 b, h3 b").count() == 0
        and page.locator("script").count() == 3
    )
    text = page.inner_text("body")
    assert all(label.strip() in text for label in [*HOSTILE_LABELS, "<i>.parquet"])


def test_a_forecast_s_page_opens_on_its_first_warning(cli, visit):
    troubled_pack().to_csv("t.csv", index=False)
    pack_model().save("m.stef")
    cli("forecast", "t.csv", "-m", "m.stef", "--report", "r.html")
    page = visit(390)
    expect(page.locator("#chosen")).to_contain_text("Warning 0: V_3")
    assert len(drawn(page).first.evaluate(TRACES, "forecast, made 5 rows before")[0]["y"]) > 50
    check_narrow(page)
