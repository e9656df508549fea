"""A day through Kafka and Spark: `python -m tools.bench.fleet_kafka [--devices N]`.

It publishes a simulated day to the fake broker, or to STEFDI_TEST_BROKERS, runs `fleet batch` on
it, and checks the result against `fleet score`. CPU time and memory are those of all of a
command's processes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd
import psutil

from stefdi.plants.fleet import START
from tools.bench.fake_kafka import FakeBroker
from tools.bench.loopback import REAL_BROKERS, new_topic
from tools.results.markdown import print_table

STEFDI = [sys.executable, "-m", "stefdi"]
SAMPLE_SECONDS = 0.5
DEVICES_A_PARTITION = 64  # A partition's day is then about one of Spark's tasks.


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # a page that processes share is counted once
    output: Any


def _family(pid: int) -> Iterator[tuple[int, float, int]]:
    with suppress(psutil.Error):
        for each in (root := psutil.Process(pid), *root.children(recursive=True)):
            with suppress(psutil.Error):
                yield each.pid, sum(each.cpu_times()[:2]), each.memory_full_info().pss


def measure(*arguments: Any) -> Cost:
    """By sampling, since Spark's processes are not waited for by the one that starts them."""
    began, peak = perf_counter(), 0
    times: dict[int, float] = {}
    command = [*STEFDI, "fleet", *map(str, arguments), "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        while run.poll() is None:
            family = list(_family(run.pid))
            times |= {pid: seconds for pid, seconds, _ in family}
            peak = max(peak, sum(size for *_, size in family))
            sleep(SAMPLE_SECONDS)
        assert run.stdout and run.returncode == 0
        return Cost(perf_counter() - began, sum(times.values()), peak, json.load(run.stdout))


def _gold(folder: Path) -> pd.DataFrame:
    """Messages carry no label."""
    return pd.read_parquet(folder / "gold").drop(columns="label")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    devices = parser.parse_args().devices
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        brokers = REAL_BROKERS or stack.enter_context(closing(FakeBroker())).address
        day = folder / "day.parquet"
        subprocess.run(
            [*STEFDI, "simulate", "fleet", f"--devices={devices}", "-o", day], check=True
        )
        partitions = devices // DEVICES_A_PARTITION + 1
        topic = stack.enter_context(new_topic(brokers, f"stefdi-{uuid4()}", partitions))
        kafka = "--brokers", brokers, "--topic", topic.name
        costs = {
            "publish": measure("publish", day, *kafka),
            "batch": measure("batch", "--from", START.isoformat(), "-o", folder / "batch", *kafka),
            "score": measure("score", day, "-o", folder / "score"),
        }
        pd.testing.assert_frame_equal(_gold(folder / "batch"), _gold(folder / "score"))
    count = costs["batch"].output["readings"]
    assert count == costs["publish"].output["messages"]
    print_table(
        f"{devices:,} devices for a day: {count:,} readings",
        ["`fleet`", "Seconds", "Readings a second", "CPU seconds", "GiB at most"],
        (
            [
                f"`{name}`",
                f"{wall:.0f}",
                f"{count / wall:,.0f}",
                f"{cpu:.0f}",
                f"{peak / 2**30:.2f}",
            ]
            for name, (wall, cpu, peak, _) in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
