"""`stefdi fleet serve`, as a real process, through its API and in a browser."""

import json
import shutil
import subprocess
import sys
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from stefdi.plants.fleet import LABELS
from tests.fleet.fleets import FIRST, PATCHY, SILENT, WINDOW, WINDOWS, fleet_table, read_gold, score
from tests.waiting import PATIENCE_SECONDS

HOSTILE = "<img src=x onerror=alert(1)>/'& é"
NOT_FAULTS = ["no-fault", "dark", "invalid"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    score(fleet_table().replace({"deviceID": {"PV00000005": HOSTILE}}), folder)
    return folder


@pytest.fixture(scope="module")
def address(folder):
    command = [sys.executable, "-m", "stefdi", "fleet", "serve", folder, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            found = server.stdout.readline().split()[-1]
            assert found.startswith("http://127.0.0.1:")
            yield found
        finally:
            server.kill()


def ask(address, route, method="GET", headers=None, **query):
    request = Request(
        f"{address}api/{route}?{urlencode(query)}", None, headers or {}, method=method
    )
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE_SECONDS) as response:
            return response.status, json.load(response)
    except HTTPError as error:
        return error.code, json.load(error)


def span(first, end):
    return {
        "from": (FIRST + first * WINDOW).isoformat(),
        "until": (FIRST + end * WINDOW).isoformat(),
    }


def test_the_api_agrees_with_pandas(address, folder):
    gold = read_gold(folder)
    summary = ask(address, "summary")[1]
    assert {d["diagnosis"]: d["windows"] for d in summary["diagnoses"]} == dict(
        gold.diagnosis.value_counts()
    )
    assert (summary["devices"], summary["windows"]) == (8, 8 * WINDOWS)
    faults = gold[~gold.diagnosis.isin(NOT_FAULTS)].deviceID.value_counts()
    worst = ask(address, "devices", limit=3)[1]["devices"]
    assert [each["fault_windows"] for each in worst] == faults[:3].tolist()
    assert all(faults[each["deviceID"]] == each["fault_windows"] for each in worst)
    assert summary["faulty_devices"] == gold.deviceID[gold.confirmed.isin(LABELS[1:])].nunique()
    windows = ask(address, "history", device=SILENT, **span(3, 6))[1]["windows"]
    voltage = ask(address, "readings", device=SILENT, **span(3, 6))[1]["inputs"][0]
    own = fleet_table().query("deviceID == @SILENT").voltage[3 * 64 : 4 * 64].tolist()
    assert voltage["low"] == voltage["high"] == own + [None] * 128
    assert [each["samples"] for each in windows] == [64, 0, 0]
    empty = {"from": "2001-01-01", "until": "2001-01-02"}
    assert ask(address, "summary", **empty)[1]["windows"] == 0
    assert ask(address, "devices", **empty)[1]["devices"] == []


@pytest.mark.parametrize(
    ("route", "how", "status", "cause"),
    [
        ("summary", {"from": "noon"}, 400, "needs a time"),
        ("summary", {"from": "2026-02-01", "until": "2026-01-01"}, 400, "before"),
        ("devices", {"limit": "many"}, 400, "limit"),
        ("devices", {"limit": 0}, 400, "limit"),
        ("history", {}, 400, "Name a device"),
        ("history", {"device": "' or 1=1"}, 404, "no window"),
        ("summary", {"method": "DELETE"}, 405, "not allowed"),
        ("summary", {"headers": {"Host": "fleet.example"}}, 403, "localhost"),
    ],
)
def test_a_bad_request_gets_its_cause(address, route, how, status, cause):
    found, body = ask(address, route, **how)
    assert found == status and cause in body["error"]


def test_a_folder_with_no_tables_is_refused(cli):
    assert "no fleet tables" in cli("fleet", "serve", ".", "--port", 0, status=1).stderr


@pytest.mark.slow
def test_the_dashboard_in_a_browser(address, folder):
    from playwright.sync_api import expect, sync_playwright

    gold, problems = read_gold(folder), []
    kinds = gold.diagnosis[~gold.diagnosis.isin([*NOT_FAULTS, "unknown"])].value_counts()
    patience_ms = 1000 * PATIENCE_SECONDS
    expect.set_options(timeout=patience_ms)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
            timeout=patience_ms,
        )
        page = browser.new_page()
        page.set_default_timeout(patience_ms)
        page.on("pageerror", problems.append)
        page.on("console", problems.append)
        page.goto(address)
        first = page.locator("#kinds tbody tr").first.locator("td")
        expect(first.nth(2)).to_have_text(str(kinds.iloc[0]))
        page.get_by_role("link", name=HOSTILE).click()
        expect(page.locator("#history h2")).to_have_text(f"History of {HOSTILE}")
        expect(page.locator("#history tbody tr").last).to_contain_text("dark")
        expect(page.locator("#timeline svg.plot path")).to_have_count(4)
        assert page.get_by_label("voltage [V]").locator("path").bounding_box()["width"] > 100
        assert page.locator("img").count() == 0 and not problems
        # The one window of a device that misses a reading, and the silence of another.
        page.goto(f"{address}?{urlencode(span(2, 3))}")
        expect(page.locator("#unjudged tbody")).to_contain_text(PATCHY)
        page.goto(f"{address}?{urlencode(span(4, 8))}")
        expect(page.locator("#silent tbody")).to_contain_text(SILENT)
        expect(page.locator("#tiles .trouble").nth(1)).to_have_text("1silent")
        page.goto(f"{address}?{urlencode(span(-9, -1))}")
        expect(page.locator("#worst tbody")).to_have_text("Nothing is known of this time.")
        page.get_by_label("Device").fill("nobody")
        page.get_by_role("button", name="Show").click()
        expect(page.get_by_role("alert")).to_contain_text("nobody has no window")
        browser.close()
