"""Reports, opened in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.reference import HOSTILE_LABELS, hostile_model, levels
from tests.waiting import PATIENCE_SECONDS

pytestmark = pytest.mark.slow
# The page forbids scripts, so this one looks at it from a frame outside.
LOOKER = """<iframe src="{page}" width="1100" height="900" onload="
const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
document.querySelector('pre').textContent = JSON.stringify({{
  sections: all('section').map((each) => each.id),
  pictures: all('img').map((each) => each.naturalWidth),
  outside: all('[src], [href]').filter((each) => !(each.src || '').startsWith('data:')).length,
  injected: all('script, i, td b, th b').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  text: page.body.innerText }})"></iframe><pre></pre>"""


def seen_in_browser(page):
    looker = page.with_name("looker.html")
    looker.write_text(LOOKER.format(page=page.name))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--disable-background-networking",
        "--disable-component-update",
        "--allow-file-access-from-files",
        f"--user-data-dir={page.with_name('profile')}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    command = [shutil.which("chromium"), *flags, "--dump-dom", looker.as_uri()]
    dom = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=True
    ).stdout
    return json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", dom, re.DOTALL)[1]))


def test_an_evaluation_shows_every_part_and_needs_no_other_file(cli, tmp_path):
    cli(
        "simulate",
        "panel",
        "-o",
        "p.csv",
        "--runs",
        1,
        "--windows",
        16,
        "--onset",
        6,
        "--noise",
        0.4,
    )
    summary = json.loads(cli("evaluate", "p.csv", "--report", "r.html", "--format", "json").stdout)
    page = seen_in_browser(tmp_path / "r.html")
    parts = "timeline overview confusion features calibration delays changes model cost"
    assert page["sections"] == parts.split()
    assert len(page["pictures"]) == 5 and min(page["pictures"]) > 500
    assert (page["outside"], page["overflow"]) == (0, 0)
    assert f"{summary['accuracy']:.2%}" in page["text"] and re.search(
        r"cycles\s+\d{4}", page["text"]
    )


def test_hostile_names_stay_text(cli, tmp_path, monkeypatch):
    X, y = levels([1, 2, 3, 4, 5], 1, 1, 48 * 4)
    names = np.repeat(np.array(HOSTILE_LABELS)[y], 48 * 4)
    pd.DataFrame({"run": names, "x */ <b> [<i>]": X.ravel(), "label": names}).to_parquet(
        "<i>.parquet"
    )
    hostile_model().save("<i>.stef")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "which", lambda tool: None)
        cli("diagnose", "<i>.parquet", "-m", "<i>.stef", "--report", "r.html")
    page = seen_in_browser(tmp_path / "r.html")
    assert page["injected"] == 0 and "Not measured" in page["text"]
    assert all(label.strip() in page["text"] for label in [*HOSTILE_LABELS, "<i>.parquet"])


@pytest.mark.parametrize("irradiance", [0, 1200, np.nan])
def test_one_window_with_no_label_still_makes_a_page(cli, tmp_path, monkeypatch, irradiance):
    monkeypatch.setattr(shutil, "which", lambda tool: None)
    pd.DataFrame({"power": np.zeros(500), "irradiance": irradiance, "temperature": 20}).to_csv(
        "p.csv"
    )
    cli("diagnose", "p.csv", "--report", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert 'id="timeline"' in page and 'id="confusion"' not in page
