"""The dashboard's route and page for 10,000 devices: `python -m tools.bench.dashboard`."""

import shutil
import tempfile
from pathlib import Path
from statistics import median
from time import process_time

from stefdi.fleet.server import make_app
from stefdi.fleet.store import STATE, Store
from tools.bench.browser import browser_page, dashboard_of, simulated_fleet
from tools.results.markdown import print_table

DEVICES, HOURS, TURNS = 10_000, 4, 5
ACTIONS = {
    "Sort by name": "document.querySelector('th [value=device]').click()",
    "Filter by state": "document.querySelector('#tiles .faulty').click()",
    "Search": "search.value = search.value ? '' : '12'; search.oninput({ target: search })",
}


def route_times(folder: Path) -> list[float]:
    """The CPU's milliseconds for each request of a new server."""
    client, times = make_app(Store(str(folder))).test_client(), []
    for _ in range(TURNS + 1):
        began = process_time()
        found = client.get("/api/states", headers={"Accept-Encoding": "gzip"})
        times.append(1000 * (process_time() - began))
        assert found.status_code == 200
    return times


def page_times(address: str) -> dict[str, float]:
    with browser_page() as page:
        page.goto(address)
        page.wait_for_selector("#devices tbody tr")
        found = {"Open the page, until the list shows": page.evaluate("performance.now()")}
        assert f"{DEVICES:,} devices" in page.inner_text("#headline")
        for name, action in ACTIONS.items():
            # Asking for the height makes the browser lay the page out.
            timed = f"""() => {{
                const [search, began] = [document.querySelector('#search'), performance.now()];
                {action}; document.body.offsetHeight; return performance.now() - began;
            }}"""
            found[name] = median(page.evaluate(timed) for _ in range(2 * TURNS))
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = simulated_fleet(Path(scratch), DEVICES, HOURS)
        usual = median(route_times(folder)[1:])
        with dashboard_of(folder) as address:
            page = page_times(address)
        shutil.rmtree(folder / STATE)
        first, *later = route_times(folder)
    found = {
        "/api/states": usual,
        f"With no stored standing: the first request, which reads {HOURS} hours": first,
        "With no stored standing: later requests": median(later),
        **page,
    }
    rows = [[name, f"{ms:.0f}", f"{ms / usual:.2f}"] for name, ms in found.items()]
    print_table(f"{DEVICES:,} devices", ["What", "ms", "Over /api/states"], rows)


if __name__ == "__main__":
    main()
