"""Redraw the manual's pictures: `STEFDI_DATA=FOLDER python -m tools.results.pictures`.

`tools.results.panel_accuracy` draws the one of accuracy, since that takes all its measurements.
"""

import subprocess
import tempfile
from pathlib import Path

from tools.bench.browser import STEFDI, browser_page, dashboard_of, simulated_fleet
from tools.data.histories import LIGHTSAIL_HEALTHY
from tools.results.real_data import data_folder

IMAGES = Path(__file__).parents[2] / "docs" / "images"
WIDTH = 1280


def photograph(address: str, drawn: str, name: str, height: int) -> None:
    """Save the top of a page, once the selector `drawn` is found in it."""
    with browser_page() as page:
        page.set_viewport_size({"width": WIDTH, "height": height})
        page.goto(address)
        page.wait_for_selector(drawn)
        page.screenshot(path=IMAGES / name)


def lightsail_report(scratch: Path) -> Path:
    beacons, history = data_folder() / "lightsail2" / "eps.csv", scratch / "history.csv"
    history.write_bytes(b"".join(beacons.read_bytes().splitlines(True)[: LIGHTSAIL_HEALTHY + 1]))
    (scratch / "eps.csv").symlink_to(beacons.resolve())
    cells = "--channels", "Battery * Voltage"
    for command in (
        ["train", history.name, "--method", "monitor", *cells, "-o", "cells.stef"],
        ["monitor", "eps.csv", "--model", "cells.stef", "--report", "alarms.html"],
    ):
        subprocess.run([*STEFDI, *command], check=True, cwd=scratch, stdout=subprocess.DEVNULL)
    return scratch / "alarms.html"


def main() -> None:
    subprocess.run([*STEFDI, "simulate", "panel", "--plot", IMAGES / "curves.png"], check=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        photograph(lightsail_report(scratch).as_uri(), ".scatterlayer .trace", "alarms.png", 960)
        with dashboard_of(simulated_fleet(scratch, devices=60, hours=12)) as address:
            photograph(address, "#devices tbody tr", "dashboard.png", 720)


if __name__ == "__main__":
    main()
