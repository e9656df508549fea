"""A monitor's two exported examples, against Python's alarms."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import stefdi
from tests.batteries import troubled_pack
from tests.flight.samples import battery_monitor
from tests.flight.test_export import WARNINGS, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("tool", ["make", "cmake"])
def test_both_examples_tell_of_each_alarm(cli, tool):
    monitor = battery_monitor()
    monitor.save("m.stef")
    said = cli("export", "m.stef", "-o", "out", "--name", "pack", "--no-sizes").stderr
    assert "pack-without-task.c" in said
    table = troubled_pack().round(3).assign(time=lambda table: 2.0 * table.index)
    alarms, values = monitor.monitor(table), table[list(monitor.channels)]
    rows = (1000 * values).round().astype(int).to_csv(header=False, index=False)
    if tool == "make":
        settings = "-s", "-C", "out", f"CFLAGS=-O0 {WARNINGS}"
        run("make", *settings)
        folder, said = "out", run("make", *settings, "run-without-task", stdin=rows).stdout
    else:
        run("cmake", "-S", "out", "-B", "build", f"-DCMAKE_C_FLAGS={WARNINGS}")
        run("cmake", "--build", "build")
        folder, said = "build", run("build/pack-without-task", stdin=rows).stdout

    raised = re.findall(r"row (\d+): (.+): (?!cleared)(.+)", said)
    expected = {(str(each.first_row), each.channel, each.reason) for each in alarms.itertuples()}
    assert len(expected) >= 3 and set(raised) == expected
    assert "V_3 is the cause" in said and "V_3: cleared" in said
    hooked = run(f"{folder}/example", "-", stdin=values.to_csv(header=False, index=False)).stderr
    heard = re.findall(r"alarm hook: module 0, (.+): (?!no alarm)(.+)", hooked)
    assert heard == [each[1:] for each in raised] and "V_3: no alarm" in hooked

    for text in "1 2 3", "1.5 2 3 4 5 6":
        done = subprocess.run(
            f"{folder}/pack-without-task", input=text.encode(), capture_output=True, check=False
        )
        assert done.returncode == 1 and b"Row 0 is not 6 integers" in done.stderr


def test_the_example_without_the_task_tells_of_a_limit_that_a_symptom_crosses(cli):
    rng, is_on = np.random.default_rng(0), np.arange(3000) // 50 % 2
    pump, radio = 1 + rng.random(3000), is_on + rng.normal(0, 0.005, 3000)
    table = pd.DataFrame({"bus [A]": pump + radio, "cmd_radio": is_on})
    table = table.assign(**{"pump [A]": pump, "radio [A]": radio})
    relations = ["bus ~ pump + radio", "radio ~ cmd_radio", "none"]
    monitor = stefdi.TelemetryMonitor(relation=relations, red={"bus": (None, 4.5)})
    monitor.fit(table).model_.save("m.stef")
    table.loc[300:, ["bus [A]", "radio [A]"]] += 1  # The bus's alarm becomes the radio's symptom.
    table.loc[460:, ["bus [A]", "radio [A]"]] += 1.5  # Only then does it cross its limit.
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    rows = (1000 * table[:500]).round().astype(int).to_csv(header=False, index=False)
    said = run("make", "-s", "-C", "out", "CFLAGS=-O0", "run-without-task", stdin=rows).stdout
    assert re.findall(r"(\w+) is the cause", said) == ["radio"]
    assert "bus is beyond a fixed limit" in said


def test_the_task_needs_no_fourth_hook_unless_asked(cli):
    battery_monitor().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    for flags in [], ["-DEXAMPLE_ALARMS=1"]:
        run("cc", "-c", "-Iout/stefdi/include", *flags, "out/example.c")
        assert ("alarm_changed" in run("nm", "example.o").stdout) == bool(flags)


def test_the_example_tells_of_a_recovery_only_if_asked(cli):
    cli("export", "panel", "-o", "out", "--no-sizes")
    table = stefdi.simulate_panel(faults=["A3"], runs=1, windows=12, noise=0.02, clear=6)
    inputs = table[["power [W]", "irradiance [W/m²]", "temperature [°C]"]]
    sources = ["out/desk.c", "out/example.c", "out/model.c", "out/libstefdi.a"]
    run("make", "-C", "out", "CFLAGS=-O0", "libstefdi.a")
    for flags in [], ["-DEXAMPLE_RECOVERY=1"]:
        run("cc", "-Iout/stefdi/include", *flags, *sources, "-o", "desk")
        heard = run("./desk", "-", stdin=inputs.to_csv(header=False, index=False)).stderr
        assert re.findall(r"(\w+) hook", heard) == ["fault", *["recovery"] * len(flags)]


@pytest.mark.parametrize("tool", ["make", "cmake"])
def test_a_users_desk_without_the_alarm_hook_still_links(cli, tmp_path, tool):
    battery_monitor().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    desk = tmp_path / "out/desk.c"
    desk.write_text(desk.read_text().replace("alarm_changed", "unused"))
    if tool == "make":
        run("make", "-C", "out", "CFLAGS=-O0")
    else:
        run("cmake", "-S", "out", "-B", "build")
        run("cmake", "--build", "build")


def test_every_source_of_a_monitors_folder_links_into_the_tasks_example(cli, tmp_path):
    battery_monitor().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    sources = [*tmp_path.glob("out/*.c"), *tmp_path.glob("out/stefdi/*/*.c")]
    run("cc", "-Iout/stefdi/include", *map(str, sources), "-o", "whole")
    assert "Reading rows" not in run("./whole", stdin="").stderr


def test_a_classifier_that_replaces_a_monitor_sets_its_example_aside(cli, tmp_path):
    battery_monitor().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    cli("export", "panel", "-o", "out", "--no-sizes", "--force")
    assert [each.name for each in tmp_path.glob("out/*task*")] == ["model-without-task.c.old"]
    done = subprocess.run(
        ["make", "-C", "out", "run-without-task"], capture_output=True, check=False
    )
    assert b"Only a monitor has" in done.stderr


def test_a_monitor_may_be_called_run(cli):
    battery_monitor().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--name", "run", "--no-sizes")
    done = run("make", "-C", "out", "CFLAGS=-O0", "all", "run-without-task", stdin="")
    assert "Circular" not in done.stderr and "./build/run-without-task" in done.stdout
