"""A monitor trained on untidy history: glitches, outages, known faults and small signals."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.flight.export import exported_files, write_folder
from stefdi.inference.monitoring import Monitor

ROW = np.arange(3000)
TRAIN = "train", "h.csv", "--method", "monitor", "-o", "m.stef", "--format", "json"


def noise(size, seed=0, shape=ROW.shape):
    return np.random.default_rng(seed).uniform(-size, size, shape)


def bus(seed=0):
    return pd.DataFrame({"bus [V]": 28 + 0.5 * np.sin(ROW / 15) + noise(0.05, seed)})


def trained(table, **given):
    """The model, and all that its trainer said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = stefdi.TelemetryMonitor(**given).fit(table).model_
    return model, "\n".join(str(each.message) for each in caught)


def facts(model):
    return Monitor(loaded_of(model)).facts


def bounds(model, watch="bus"):
    found = next(each for each in facts(model)["expected"] if each["watch"] == watch)
    return found["low"], found["high"]


def has_pack(model):
    return bool(Monitor(loaded_of(model)).stage.packs)


def first_alarm(model, table):
    alarms = model.monitor(table)
    return None if alarms.empty else alarms.first_row.min()


def changed(table, rows, value):
    table = table.copy()
    table.iloc[rows, 0] = value
    return table


@pytest.mark.parametrize("brownout", [0, 0.4, 12, 20])
@pytest.mark.parametrize("glitch", [0, 0.02, 655.35])
def test_one_glitch_excuses_another_but_no_brownout(cli, glitch, brownout):
    changed(bus(), 700, glitch).to_csv("h.csv", index=False)
    said, model = cli(*TRAIN).stderr, stefdi.load("m.stef")
    assert f"glitches, whose like will pass: bus (1, as far as {glitch} V, from row 700)" in said
    assert first_alarm(model, changed(bus(1), [100, 900, 901], glitch)) is None
    assert 500 <= first_alarm(model, changed(bus(1), slice(500, 530), brownout)) < 505


@pytest.mark.parametrize("rows", [10, 30, 400])
@pytest.mark.parametrize("level", [0, 0.1, 15])
def test_an_outage_is_set_aside_with_its_slopes_and_its_like_is_an_alarm(rows, level):
    slope = np.linspace(27, level, 5)
    outage = np.r_[slope, level * (1 + noise(0.1, shape=rows)), slope[::-1]]
    model, said = trained(changed(bus(), slice(700, 710 + rows), outage))
    assert "as outages" in said and "own training rows" not in said
    assert bounds(model) == pytest.approx(bounds(trained(bus())[0]), abs=0.05)
    assert first_alarm(model, changed(bus(1), slice(500, 505), level)) == 500
    assert first_alarm(model, changed(bus(1), slice(500, 600), np.nan)) == 531


def test_rows_of_nothing_but_zeros_are_an_outage_though_the_flags_fall_too():
    table = bus().assign(mode=1)
    table[700:800] = 0
    assert bounds(trained(table)[0])[0] > 26


@pytest.mark.parametrize(
    ("header", "usual", "rare", "is_on"),
    [
        ("transmitter [A]", 0.002, 2.6, ROW % 1000 < 10),
        ("transmitter [mA]", 120, 2600, ROW % 1000 < 10),
        ("transmitter [A]", 0.002, 2.6, ROW // 20 == 70),
        ("beacon [A]", 0.002, 0.9, ROW % 100 == 0),
        ("face [V]", 0.3, 5, ROW % 700 < 6),
        ("face [A]", 0.002, 0.5 * np.abs(np.sin(ROW)), (ROW // 100 == 9) & (ROW % 4 == 0)),
        ("face [V]", 12, 0.01, ROW % 500 < 15),
    ],
)
def test_rare_values_are_normal(header, usual, rare, is_on):
    def table(seed):
        values = np.where(is_on, rare * (1 + noise(0.02, seed)), usual + noise(0.002, seed))
        return pd.DataFrame({header: values})

    model, said = trained(table(0))
    assert not said and first_alarm(model, table(0)) is None
    low, high = bounds(model, header.split()[0])
    assert low < table(0)[header].min() and table(0)[header].max() < high


def test_a_load_that_is_off_in_safe_mode_has_had_no_outage():
    is_safe = ROW // 200 == 5
    table = pd.DataFrame({"wheels [A]": np.where(is_safe, 0, 0.5 + noise(0.01))})
    assert "as outages" in trained(table)[1]
    model, said = trained(table.assign(mode=np.where(is_safe, "SAFE", "NOMINAL")))
    assert not said and bounds(model, "wheels")[0] < 0


def test_an_error_code_beside_a_rare_load_is_still_a_glitch():
    amps = np.where(ROW % 1000 < 10, 2.6, 0.01) + noise(0.005)
    amps[np.isin(ROW % 900, range(400, 405))] = 655.35
    model = trained(pd.DataFrame({"radio [A]": amps}))[0]
    assert 2.6 < bounds(model, "radio")[1] < 20


def test_no_command_takes_a_transmitter_for_a_filler(cli):
    amps = np.where(ROW // 20 == 70, 2.6, 0.002) * (1 + noise(0.05))
    pd.DataFrame({"transmitter [A]": amps}).to_csv("h.csv", index=False)
    said = cli(*TRAIN).stderr
    assert "Learnt these rare readings as healthy: transmitter (20," in said
    assert "--missing" not in said + cli("inspect", "h.csv").stderr


@pytest.mark.parametrize(
    ("name", "marks"),
    [("is_anomaly", (0, 1)), ("Anomaly", (False, True)), ("is_fault", ("no", "yes"))],
)
def test_marked_rows_do_not_train(cli, name, marks):
    is_fault = ROW // 100 == 25
    table = changed(bus(), is_fault, 25).assign(**{name: np.where(is_fault, marks[1], marks[0])})
    table.to_csv("h.csv", index=False)
    for more in ((), ("--like", "m.stef", "-o", "n.stef")):
        done = cli(*TRAIN, *more)
        assert f"Set aside 100 rows that {name} marks." in done.stderr
        assert json.loads(done.stdout)["channels"] == ["bus"]
    assert first_alarm(stefdi.load("m.stef"), table) == 2500
    table[is_fault].to_csv("h.csv", index=False)
    assert "Every row is marked" in cli(*TRAIN, status=1).stderr


@pytest.mark.parametrize(
    "events",
    [
        "first_row,last_row,channel\n100,199,\n2500,2899,bus\n5,9,gone\n",
        "start,end,channel\n1000,1990,\n25000,28990,B*\n50,90,gone\n",
    ],
)
def test_known_faults_are_set_aside_by_span_and_channel(cli, tmp_path, events):
    table = changed(bus(), slice(2500, 2900), 25).assign(time=10 * ROW, load=1 + noise(0.1))
    table.loc[100:199, ["bus [V]", "load"]] = 30, 3
    table.loc[2600:2700, "load"] += 0.3
    table.assign(label=np.where(ROW < 50, "test", "healthy")).to_csv("h.csv", index=False)
    (tmp_path / "e.csv").write_text(events)
    done = cli(*TRAIN, "--events", "e.csv")
    for said in ("100 rows that e.csv lists", "400 of bus", "nothing was set aside for them: gone"):
        assert said in done.stderr
    assert "bus did something new" not in done.stderr and "own training rows" not in done.stderr
    model = stefdi.load("m.stef")
    assert 27 < bounds(model)[0] < bounds(model)[1] < 29 and 1.4 < bounds(model, "load")[1] < 3
    assert Monitor(loaded_of(model)).stage.watches["stale_rows"].tolist() == [32, 32]


def ripple(seed=0):
    return pd.DataFrame({"bus [V]": 28 + 0.01 * np.sin(ROW / 3) + noise(0.001, seed)})


def test_a_ripple_spans_enough_counts_to_judge():
    scale = loaded_of(trained(ripple())[0]).description.channels[0]
    assert np.ptp(scale.counts(ripple())) >= 8


def test_a_step_of_twice_a_small_ripple_is_found():
    later = ripple(1)
    later[500:] += 0.04
    assert first_alarm(trained(ripple())[0], later) in range(500, 510)


@pytest.mark.parametrize(("unit", "leak"), [("A", 0.008), ("mA", 8), ("kW", 8e-6), ("", 0.008)])
def test_a_channel_that_was_always_zero_shows_a_small_leak(unit, leak):
    table = pd.DataFrame({f"leak [{unit}]": np.zeros(600)})
    assert 300 <= first_alarm(trained(table)[0], changed(table, slice(300, None), leak)) < 310


@pytest.mark.parametrize("red", [(0, 1e4), (-1e6, 1e6), (None, 5000)])
def test_a_wide_limit_blunts_no_learnt_bound_and_still_holds(red):
    model, said = trained(bus(), red={"bus": red})
    assert f"bus from {red[1]:.0f} to" in said
    assert bounds(model) == pytest.approx(bounds(trained(bus())[0]), abs=0.06)
    beyond = changed(bus(), slice(500, 510), 2 * red[1])
    assert "red high" in set(model.monitor(beyond).reason)


@pytest.mark.parametrize("red", [(22, 34), (0, 100)])
def test_a_limit_that_the_counts_can_reach_is_kept(red):
    model, said = trained(bus(), red={"bus": red})
    limits = facts(model)["limits"][0]
    assert not said and (limits["red_low"], limits["red_high"]) == red


@pytest.mark.skipif(not shutil.which("cc"), reason="There is no C compiler")
def test_microamps_give_pythons_counts_where_milliamps_are_too_coarse(tmp_path):
    micro = np.rint(21_500 + noise(300)).astype(np.int32)
    model = loaded_of(trained(pd.DataFrame({"computer [A]": micro / 1e6}))[0])
    write_folder(exported_files(model), tmp_path)
    assert "counts: use _from_micro" in (tmp_path / "model.h").read_text()
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "model.h"\nint main(void) { for (int32_t micro; '
        'fread(&micro, 4, 1, stdin);) printf("%d ", model_channel_from_micro(0, micro)); }'
    )
    sources = "main.c", *map(str, tmp_path.glob("stefdi/*/adc.c"))
    subprocess.run(["cc", "-Istefdi/include", *sources], cwd=tmp_path, check=True)
    counts = subprocess.check_output(tmp_path / "a.out", input=micro.tobytes()).split()
    assert list(map(int, counts)) == Monitor(model).counts(micro[:, None] / 1e6)[:, 0].tolist()


@pytest.mark.parametrize(
    ("names", "is_pack"),
    [("E240 E242 E281", False), ("v_bus_1 v_bus_2 v_bus_3", False), ("V_1 V_2 V_3", True)],
)
def test_points_along_a_bus_are_no_pack(names, is_pack):
    values = bus().to_numpy() - (0, 0.07, 0.56) + noise(0.02, shape=(len(ROW), 3))
    table = pd.DataFrame(values, columns=names.split())
    model = trained(table)[0]
    assert has_pack(model) == is_pack
    assert is_pack or first_alarm(model, table) is None


@pytest.mark.parametrize("code", [0.001, 0.005])
def test_cells_that_rest_within_one_code_are_not_stuck(code):
    rng = np.random.default_rng(0)
    driving = 3.9 + 0.25 * np.sin(ROW / 40)[:, None] + noise(4 * code, shape=(len(ROW), 48))
    driving = np.rint(driving / code) * code
    driving[5] = driving[4:7].mean(axis=0)  # A logger has filled one row in.
    model = trained(pd.DataFrame(driving).add_prefix("V_"))[0]
    for level in np.arange(3.85, 3.85 + 42 * code, code):
        parked = level + code * rng.integers(0, 2, (60, 48)) * (np.arange(48) % 4 == 0)
        alarms = model.monitor(pd.DataFrame(parked).add_prefix("V_"))
        assert not alarms.channel.str.startswith("V_").any()


def test_a_rising_voltage_is_watched_and_a_lone_total_gets_a_warning():
    table = pd.DataFrame({"Potential (V)": 3.6 + ROW / 5000, "Current (A)": 1 + noise(0.01)})
    assert "Potential" in facts(trained(table)[0])["channels"]
    total = pd.DataFrame({"meter": 18_200 + np.cumsum(0.2 + noise(0.1))})
    assert "only count up, so they will leave their range" in trained(total)[1]


def test_lasps_dropouts_do_not_hide_a_later_fall_of_its_current(data):
    table = pd.read_csv(data / "lasp" / "TotalBusCurrent.csv.gz")
    model, said = trained(table[:3000])
    assert "as outages" in said and 200 <= first_alarm(model, table[3000:]) < 240


def test_adapts_bus_voltages_raise_no_alarm_in_their_own_history(data):
    history = pd.read_csv(data / "adapt" / "train" / "Exp_1151.csv.gz")
    for table in (history, history.ffill()):
        model = trained(table)[0]
        # Held for five rows, a spike of IT281 does break its relation.
        assert not has_pack(model) and set(model.monitor(table).channel) <= {"IT281"}
