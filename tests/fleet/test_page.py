"""The dashboard in a browser."""

import re
from urllib.parse import urlencode, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

from stefdi.fleet.server import make_app
from stefdi.fleet.store import Store
from tests.fleet.fleets import FIRST, SILENT, WINDOW, WINDOWS, fleet_table, score
from tests.fleet.serving import ask, proxy, running
from tests.waiting import PATIENCE_MS

pytestmark = pytest.mark.slow
HOSTILE = "<img src=x onerror=alert(1)>/'&#\" é\u202e" + 60 * "w"
NAMES = "#devices tbody a"


def at(windows):
    return f"{FIRST + windows * WINDOW:%Y-%m-%dT%H:%M:%S}"


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """The small fleet, and enough devices that report once to fill a second page."""
    folder, table = tmp_path_factory.mktemp("served"), fleet_table()
    more = table.iloc[[0] * 120].assign(deviceID=[f"Roof {number}" for number in range(120)])
    score(pd.concat([table.replace({"deviceID": {"PV00000005": HOSTILE}}), more]), folder)
    return make_app(Store(str(folder)))


@pytest.fixture(scope="module")
def address(app):
    with running(app) as found:
        yield found


@pytest.fixture
def page(browser):
    """Its clock can be moved on to the next refresh. Its time zone is not the tables'."""
    page, problems = browser.new_page(timezone_id="Asia/Kolkata"), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda said: problems.append(said.text))
    page.clock.install()
    yield page
    page.close()
    assert [each for each in problems if "Failed to load resource" not in str(each)] == []


def test_every_device_can_be_reached_by_sorting_filtering_and_searching(page, address):
    devices = ask(address, "states")[1]["devices"]
    faults = {each["deviceID"]: each["fault"] for each in devices if each["fault"]}
    page.goto(address)
    expect(page.locator("#headline")).to_contain_text(f"Of 128 devices, {len(faults)} are faulty")
    first = page.locator(NAMES).all_text_contents()
    page.get_by_role("button", name="Next").click()
    assert set(first[: len(faults)]) == set(faults)
    assert sorted(first + page.locator(NAMES).all_text_contents()) == [
        each["deviceID"] for each in devices
    ]
    page.locator("#tiles .faulty").click()
    expect(page.locator(NAMES)).to_have_count(len(faults))
    fault = min(faults.values())
    page.locator("#faults").get_by_text(fault).click()
    assert {*page.locator(NAMES).all_text_contents()} == {d for d in faults if faults[d] == fault}
    page.get_by_role("button", name="Show all devices").click()
    page.keyboard.type("OOF 11")
    for _ in range(2):
        page.get_by_role("button", name="Device", exact=True).click()
    page.reload()
    expect(page.locator(NAMES)).to_have_text([f"Roof {n}" for n in (*range(119, 109, -1), 11)])
    page.get_by_role("searchbox").fill("nobody")
    expect(page.locator("#shown")).to_have_text("No device matches.")
    page.locator("#kinds summary").click()
    expect(page.locator("#kinds tbody")).to_contain_text("dark")


def test_a_devices_view_keeps_the_range_and_back_restores_the_form(page, address):
    page.goto(f"{address}?{urlencode({'from': at(0) + '+00:00', 'until': at(3)})}")
    since, until = page.get_by_label("From (UTC)"), page.get_by_label("Until (UTC)")
    expect(since).to_have_value(at(0)[:16])
    until.fill(at(8))
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#headline")).to_contain_text(at(8).replace("T", " "))
    page.get_by_role("searchbox").fill("00001")
    page.get_by_role("link", name=SILENT).click()
    page.reload()
    (own,) = ask(address, "states", until=at(8), device=SILENT)[1]["devices"]
    expect(page.locator("#sentence")).to_contain_text(f"{SILENT} is {own['state']} at")
    expect(page.locator("#sentence")).to_contain_text("It was last heard in the window of")
    expect(page.locator("#device tbody tr").last).to_contain_text("no reading")
    page.get_by_role("link", name="All devices").click()
    expect(page.locator(NAMES)).to_have_text([SILENT])
    expect(until).to_have_value(at(8))
    for _ in range(4):
        page.go_back()
    expect(until).to_have_value(at(3)[:16])
    expect(page.get_by_role("searchbox")).to_have_value("")
    expect(page.locator("#headline")).to_contain_text(at(3).replace("T", " "))


def test_a_fault_has_one_colour_and_a_range_may_be_shorter_than_a_window(page, address):
    devices = ask(address, "states", until=at(8))[1]["devices"]
    name, fault = next((d["deviceID"], d["fault"]) for d in devices if d["fault"])
    colours = set()
    for query, place in [
        ({}, "#faults"),
        ({"device": name}, ".legend"),
        ({"device": name, "from": at(7.5)}, ".legend"),
    ]:
        page.goto(f"{address}?{urlencode({'until': at(8), **query})}")
        dot = page.locator(f"{place} span:has(> bdi:text-is('{fault}')) .dot")
        colours.add(dot.evaluate("dot => dot.style.background"))
    assert len(colours) == 1 and colours != {""}
    others = "import('./parts.js').then(m => ['A1', 'A2', 'B1', 'bus: low'].map(n => m.colour(n)))"
    assert len(set(page.evaluate(others))) == 4


def test_a_hostile_name_stays_text_and_a_narrow_page_does_not_scroll_sideways(page, address):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{address}?sort=device")
    link = page.locator(NAMES, has_text="onerror")
    expect(link).to_have_text(HOSTILE)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    link.click()
    expect(page.locator("#device h2")).to_have_text(HOSTILE)
    expect(page.locator("#timeline svg.plot path")).to_have_count(4)
    page.get_by_text("As a table").click()
    assert page.get_by_label("voltage [V]").locator("path").bounding_box()["width"] > 300
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("img").count() == 0


def test_a_refresh_keeps_the_focus_and_a_stopped_server_is_said(page, tmp_path):
    table = fleet_table()
    score(table[table.timestamp < FIRST + WINDOW], tmp_path)
    app, alert = make_app(Store(str(tmp_path))), page.get_by_role("alert")
    with running(app) as address:
        page.goto(address)
        page.get_by_label("From (UTC)").fill(at(1))
        page.get_by_role("link", name=SILENT).focus()
        score(table[table.timestamp < FIRST + 2 * WINDOW], tmp_path)
        page.clock.fast_forward(60_000)
        expect(page.locator("#headline")).to_contain_text(at(2).replace("T", " "))
        expect(page.get_by_role("link", name=SILENT)).to_be_focused()
        expect(page.get_by_label("From (UTC)")).to_have_value(at(1))
    page.clock.fast_forward(60_000)
    expect(alert).to_contain_text(re.compile("server does not answer.*may be out of date"))
    expect(page.locator(NAMES)).to_have_count(8)
    with running(app, urlsplit(address).port):
        page.clock.fast_forward(10_000)
        expect(alert).to_be_hidden()


def test_a_feed_that_has_stopped_is_said_after_a_few_windows(page, address):
    page.clock.set_fixed_time(FIRST + (WINDOWS + 2) * WINDOW)
    page.goto(address)
    expect(page.locator("#headline")).to_contain_text("Of 128 devices")
    expect(page.locator("#warnings")).to_be_empty()
    page.clock.set_fixed_time(FIRST + (WINDOWS + 4) * WINDOW)
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#warnings")).to_contain_text("Nothing is known of it since")


def test_what_cannot_be_shown_is_said(page, address):
    for query, place, said in [
        ({"device": "nobody"}, "#problem", "nobody has no window"),
        ({"from": "noon"}, "#problem", "needs a time"),
        ({"until": at(-1)}, "#headline", "Nothing is known"),
        ({"device": "Roof 1", "from": at(9)}, "#span", "It has no window"),
    ]:
        page.goto(f"{address}?{urlencode(query)}")
        expect(page.locator(place)).to_contain_text(said)


def test_the_page_works_behind_a_proxys_prefix_with_or_without_its_slash(page, address):
    with running(proxy("/ops/fleet", address)) as front:
        # The page sends itself from the bare prefix to the one with a slash, so this tries both.
        page.goto(f"{front}ops/fleet?search=00001", wait_until="commit")
        expect(page.locator(NAMES)).to_have_text([SILENT])
        page.locator(NAMES).click()
        expect(page.locator("#timeline svg.plot")).to_have_count(4)
        expect(page.locator("#timeline")).to_have_css("display", "grid")
        assert page.url == f"{front}ops/fleet/?search=00001&device={SILENT}"
