"""What a trained monitor finds and leaves alone, on a made-up craft and on real ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import stefdi
from stefdi import TelemetryMonitor
from stefdi.core.loaded import loaded_of
from stefdi.inference.alarm_scores import AlarmScores, alarm_groups, score_alarms
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.channels import is_counter
from tests.orbits import CELLS, FACES, ORBIT, craft, craft_model, troubled_craft
from tools.data import histories
from tools.results import monitor as results

pytestmark = pytest.mark.filterwarnings("error")
BUS, ROW = "bus [A]", np.arange(900)
NOISE = np.random.default_rng(2).uniform(-1, 1, 900)


def fitted(table, **given):
    return TelemetryMonitor(**given).fit(table).model_


def facts(table, **given):
    return Monitor(loaded_of(fitted(table, **given))).facts


def in_alarm(model, table):
    return model.monitor(table, rows=True).reason.notna().to_numpy()


def test_healthy_telemetry_raises_nothing_even_with_gaps_and_lost_readings():
    table, rng = craft(6000, seed=3), np.random.default_rng(0)
    assert craft_model().monitor(table).empty
    table.iloc[:, 1:] = table.iloc[:, 1:].mask(rng.random((6000, 7)) < 0.05)
    assert craft_model().monitor(table[table.index % 200 < 150]).empty


@pytest.mark.parametrize(
    ("channel", "fault", "reason", "most_rows"),
    [
        (BUS, lambda x: x + 1.5, "high", 0),
        (BUS, lambda x: x - 0.7 * (ROW == 0), "jump", 0),
        (BUS, lambda x: x + 0.06 * NOISE, "noisy", 100),
        (BUS, lambda x: 0 * x + x[0], "stuck", 20),
        (BUS, lambda x: 2 + 0.02 * NOISE + (x[0] - 2) * 0.9**ROW, "quiet", 250),
        (BUS, lambda x: x * np.nan, "no reading", 31),
        (BUS, lambda x: x + 1e4, "out of range", 0),
        (FACES[1], lambda x: np.where(x > 3, 0.7 * x, x), "dwell", 20),
        (CELLS[1], lambda x: x - 0.03, "below siblings", 2),
        (CELLS[1], lambda x: x + 0.0001 * ROW, "above siblings", 130),
        (CELLS[2], lambda x: x + 0.006 * (-1) ** ROW, "noisy", 120),
    ],
)
def test_each_kind_of_fault_is_told_on_its_channel_and_soon(channel, fault, reason, most_rows):
    table = craft(1160, seed=4)
    table.loc[260:, channel] = fault(table[channel][260:].to_numpy())
    alarms = craft_model(relation="none").monitor(table)
    assert set(alarms.channel) == {channel.split(" [")[0]} and alarms.reason[0] == reason
    assert 260 <= alarms.first_row[0] <= 260 + most_rows
    # The channel's own past may show the change sooner, as a jump.
    sooner = craft_model().monitor(table)
    assert set(sooner.channel) == set(alarms.channel) and sooner.reason[0] in (reason, "jump")
    assert 260 <= sooner.first_row[0] <= alarms.first_row[0]


def test_a_slight_departure_needs_persistence_and_the_sensitivity_moves_the_line():
    def first_alarm(rows, **given):
        table = craft(900, seed=4)
        table.loc[200 : 199 + rows, CELLS[0]] -= 0.0085
        return craft_model(**given).monitor(table).first_row.min()

    assert pd.isna(first_alarm(3)) and 205 < first_alarm(700) < 300
    assert pd.isna(first_alarm(700, sensitivity=0.3)) and first_alarm(3, sensitivity=4) < 203


@pytest.mark.parametrize(
    ("level", "spike", "found_at"),
    # The last spike lands inside the model's range, as a repair would. Its fall back is the alarm.
    [(-1.4, -3, 5000), (0.9, 3, 5000), (10, 3, 5000), (-1.4, 3, 5001)],
)
def test_a_lasting_change_settles_and_stands_and_a_later_fault_is_found(level, spike, found_at):
    model, table = fitted(craft()[[BUS]]), craft(6000, seed=5)[[BUS]]
    table[500:] += level
    table[5000:5001] += spike
    alarms = model.monitor(table)
    *bouts, lasting, later = alarms.itertuples()
    assert 500 <= alarms.first_row[0] < 560 and lasting.settled_row < 1100
    assert pd.isna(lasting.last_row) and in_alarm(model, table)[lasting.first_row :].all()
    # The wave hides a small change for a part of each orbit, but the bouts score as one alarm.
    is_new = in_alarm(model, table)[: lasting.settled_row]
    assert len(alarm_groups(is_new, np.zeros(len(is_new), int))) == 1
    # A jump that stays where it went settles early, since the cycle may be hiding it.
    assert all(pd.isna(each.settled_row) != pd.isna(each.last_row) for each in bouts)
    assert pd.isna(later.settled_row)
    assert later.first_row == found_at and later.last_row < 5100


def test_a_burst_of_rare_pulses_and_a_small_step_in_a_smooth_ramp_are_found():
    row = np.arange(3000)
    table = pd.DataFrame({"heater [A]": 1.0 * (row % 400 < 2), "ramp": (row / 3000) ** 1.1})
    model = fitted(table, channels="*")
    table.loc[1000:1200, "heater [A]"] = 1.0 * (row[:201] % 12 < 2)
    table.loc[2000:, "ramp"] += 0.02
    alarms = model.monitor(table)
    assert alarms[["channel", "reason"]].values.tolist() == [["heater", "noisy"], ["ramp", "jump"]]


def test_a_stuck_channel_is_reported_once():
    table = craft(5000, seed=5)[[BUS]]
    table[500:] = table.iloc[499, 0]
    assert fitted(craft()[[BUS]]).monitor(table).reason.tolist() == ["stuck"]


@pytest.mark.parametrize("slope", [1e-5, -1e-4, 1e-3])
def test_no_drift_is_slow_enough_to_be_swallowed(slope):
    rows = int(1.5 / abs(slope))
    table = craft(rows, seed=6)[[BUS]] + slope * np.arange(rows)[:, None]
    drifted = abs(slope) * fitted(craft()[[BUS]]).monitor(table).first_row
    assert drifted.min() < 0.35 + ORBIT * abs(slope) and drifted.max() > 1


def test_bounds_follow_a_long_quiet_period_and_give_way_when_it_ends():
    model, table = fitted(craft()[[BUS]]), craft(8000, seed=7)[[BUS]]
    ending, fading = table.copy(), np.interp(np.arange(8000), [0, 900, 7000], [1, 0.5, 0.5])
    table = 2 + (table - 2) * fading[:, None]
    assert model.monitor(table).empty
    ending[:6000] = table[:6000]
    alarms = model.monitor(ending)
    assert alarms.first_row.between(6000, 6030).all() and alarms.last_row.max() < 6100
    assert "expected of late" in alarms.detail[0]


def test_coming_back_to_health_slowly_ends_the_alarm_and_raises_no_other():
    model, table = fitted(craft()[[BUS]]), craft(9000, seed=7)[[BUS]]
    table += np.interp(np.arange(9000), [0, 100, 7000, 7800], [0, 2, 2, 0])[:, None]
    is_on = in_alarm(model, table)
    # The offset is still 0.5 A at row 7,600, and the model's bound is 0.3 A over the wave's crest.
    assert is_on[200:7600].all() and not is_on[7950:].any()
    assert model.monitor(table).first_row.max() < 2000


def test_red_and_yellow_limits_escalate_after_their_persistence_and_are_never_accepted():
    table = craft(2000, seed=8)
    table.loc[100:, BUS] = np.where(table.index[100:] < 200, 4.5, 5.5)
    alarms = craft_model().monitor(table)
    assert alarms.reason.tolist() == ["high", "yellow high", "red high"]
    assert alarms.first_row.tolist() == [100, 102, 202] and pd.isna(alarms.last_row[2])
    assert alarms.detail[2] == "reading 5.5 A; the red high limit is 5 A"


@pytest.mark.parametrize("hot", [["T_2"], ["T_1", "T_2", "T_3"]])
@pytest.mark.parametrize("usual", [-5, 20, 60])
def test_a_pack_at_125_degrees_alarms(hot, usual):
    table = (usual + 10 * (craft(600)[CELLS] - 3.9)).set_axis(["T_1", "T_2", "T_3"], axis=1)
    model = fitted(table)
    table.loc[400:, hot] = 125
    alarms = model.monitor(table)
    assert alarms.first_row.between(400, 432).all() and len(alarms) in (1, len(hot))


def test_a_lost_cell_does_not_get_a_sound_one_blamed_for_a_weak_ones_fault():
    alarms = craft_model().monitor(troubled_craft()[:1000])
    assert set(alarms.channel[alarms.channel.str.contains("cell")]) == {"cell 2"}


@pytest.mark.parametrize("imbalance", [0, 0.012])
def test_two_cells_that_are_weak_in_the_history_are_not_excused(imbalance):
    rng, level = np.random.default_rng(0), craft()[[CELLS[0]]].to_numpy()
    tails = 0.07 * (rng.random((3000, 24)) < 0.004) + np.linspace(0, imbalance, 24)
    table = pd.DataFrame(level + rng.uniform(-0.002, 0.002, (3000, 24)) - tails).add_prefix("V_")
    table[["V_3", "V_17"]] -= 0.03
    with pytest.warns(UserWarning, match="alarm for V_3, V_17 in its own training rows"):
        model = fitted(table)
    assert set(model.monitor(table).channel) == {"V_3", "V_17"}


@settings(max_examples=12)
@given(st.integers(2, 1499))
def test_a_start_gives_the_same_alone_as_in_the_whole_and_beside_another_run(rows):
    table = troubled_craft()
    whole = craft_model().monitor(table, rows=True).drop(columns="run")[:rows]
    mixed = pd.concat(
        [table[:rows].assign(run="a"), table[::-1].assign(run="b", time=table.time.values)]
    )
    found = craft_model().monitor(mixed.sort_values("time", kind="stable"), rows=True)
    own = found[found.run == "a"].drop(columns="run").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, whole, check_dtype=False)


def test_siblings_need_both_their_names_and_their_history():
    def groups(table, **given):
        found = facts(table, **given)["siblings"] or []
        return [(each["count"], each["judged_together_as"]) for each in found]

    table = craft(600)
    assert groups(table) == [(3, "pack cell *"), (3, None)]
    renamed = table[CELLS].set_axis(["fore", "mid", "aft"], axis=1)
    assert groups(renamed) == [] and groups(renamed, siblings=["*"]) == [(3, "pack *")]
    assert groups(table[[BUS, CELLS[0], FACES[0]]].set_axis(CELLS, axis=1)) == []
    assert groups(table, siblings=[]) == []


SHAPES = {
    "constant": lambda row, _: 0 * row + 1.0,
    "zero": lambda row, _: 0.0 * row,
    "flag": lambda row, _: row // 37 % 2,
    "one pulse": lambda row, _: 1.0 * (row == 11),
    "modes": lambda row, _: row // 13 % 4,
    "ramp": lambda row, _: row**1.1,
    "walk": lambda row, rng: rng.normal(size=len(row)).cumsum(),
    "heavy tails": lambda row, rng: rng.standard_cauchy(len(row)),
    "flicker": lambda row, rng: 4000 + rng.integers(0, 2, len(row)),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(list(SHAPES)), min_size=1, max_size=4),
    st.sampled_from([40, 130, 900]),
    st.sampled_from([1e-9, 1, -3e7]),
    st.sampled_from(["no time", "even", "bursts", "many runs"]),
    st.sampled_from([0, 0.2]),
)
def test_any_reasonable_history_trains_a_monitor_that_accepts_it(shapes, rows, scale, form, lost):
    rng, row = np.random.default_rng(0), np.arange(rows)
    table = pd.DataFrame(
        {n: scale * SHAPES[shape](row, rng) for n, shape in zip("abcd", shapes, strict=False)}
    )
    table = table.mask(rng.random(table.shape) < lost)
    more = {
        "even": {"time": row},
        "bursts": {"time": row + row // 9 * 500},
        "many runs": {"run": row // 5},
    }
    table = table.assign(**more.get(form, {}))
    assert fitted(table, channels=list("abcd")[: len(shapes)]).monitor(table).empty


def test_a_sawtooth_is_no_counter():
    assert is_counter(ROW % 500) and not is_counter(ROW % 200)


def test_it_leaves_out_what_it_cannot_watch_and_says_so():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(130, 128))).add_prefix("x")
    table = table.assign(twin=table.x7, odometer=rng.random(130).cumsum())
    with pytest.warns(UserWarning) as caught:
        channels = fitted(table).channels
    said = " ".join(str(each.message) for each in caught)
    assert "only count up" in said and "most like others" in said
    assert len(channels) == 128 and "odometer" not in channels
    assert len({"twin", "x7"} & set(channels)) == 1


@pytest.mark.parametrize(
    ("given", "rows", "cause"),
    [
        ({}, 19, "at least 20 healthy rows"),
        ({"sensitivity": 0}, 99, "sensitivity must be"),
        ({"persistence": 128}, 99, "persistence must be"),
        ({"missing_timeout": -1}, 99, "missing timeout"),
        ({"red": {"amps": (0, 1)}}, 99, "'amps', which is not a channel"),
        ({"red": {"bus": (2, 1)}}, 99, "low to high"),
        ({"red": {"bus": (1, 2)}, "yellow": {"bus": (0, 2)}}, 99, "within its red"),
        ({"siblings": [["cell 1", "cell 2"]]}, 99, "3 channels or more"),
        ({"siblings": [["bus", "cell *"]]}, 99, "one unit"),
        ({"siblings": ["cell *", "* 1"]}, 99, "3 channels or more"),
        ({"siblings": ["cell *", "cell *"]}, 99, "repeats one"),
    ],
)
def test_bad_settings_name_their_cause(given, rows, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        fitted(craft(rows), **given)


def test_it_is_an_outlier_detector_in_a_pipeline():
    history, later = (
        each[[BUS, *CELLS]].to_numpy(copy=True) for each in (craft(), craft(300, seed=1))
    )
    later[200:, 0] += 5
    pipeline = clone(make_pipeline(StandardScaler(), TelemetryMonitor(sensitivity=0.9))).fit(
        history
    )
    assert pipeline.predict(later).tolist() == [1] * 200 + [-1] * 100
    assert ((pipeline.decision_function(later) < 0) == (ROW[:300] >= 200)).all()
    assert pipeline[-1].n_features_in_ == 4


@given(st.lists(st.integers(0, 1499), max_size=8), st.lists(st.integers(0, 1400), max_size=4))
def test_alarms_are_scored_by_the_documented_rule(rows, firsts):
    is_on, events = np.isin(np.arange(1500), rows), np.add.outer(firsts, [0, 30]).astype(int)
    covered = [set(range(first, last + 101)) for first, last in events]
    groups = []
    for row in sorted(set(rows)):
        if not groups or row - groups[-1][-1] >= 100:
            groups.append([])
        groups[-1].append(row)
    scores = score_alarms(is_on, np.zeros(1500, int), events).summary
    widened = set().union(*covered)
    assert scores["found"] == sum(bool(each & set(rows)) for each in covered)
    assert scores["false"] == sum(not widened & {*range(g[0], g[-1] + 1)} for g in groups)
    assert scores["normal_rows"] == len(set(range(1500)) - widened)


@pytest.mark.slow
def test_smap(data):
    total = sum(results.smap_scores(data).values(), AlarmScores()).summary
    assert total["events"] == 68 and total["f1"] >= 0.84 and total["normal_share_in_alarm"] <= 0.03


def test_lightsail_2s_cells(data):
    episodes, found, share = results.lightsail_scores(*histories.lightsail(data))
    assert episodes == 16 and found >= 15 and share <= 0.03


def test_birds_scaled_faces(data):
    for _, faces, healthy, *scaled in results.birds_table(data):
        assert healthy <= faces / 10 and scaled == [faces] * 4


@pytest.mark.slow
def test_car_1_is_quiet_and_names_a_steady_offset_that_it_was_trained_on(data):
    cells = histories.car_cells(data, 1)
    history, later = map(cells.part, histories.car_1_splits(cells.rows)["Day 1, then day 2"])
    assert later.judged(history.trained()).alarmed == []
    history, later = (each.shifted("V_40", -0.03) for each in (history, later.part(slice(5000))))
    assert later.judged(history.trained()).alarmed == ["V_40"]


def test_car_2s_weak_cell_is_the_first_named(data):
    cells = histories.car_cells(data, 2).part(slice(6000))
    judged = cells.judged(cells.part(slice(1000)).trained())
    assert judged.alarmed == ["V_82"]
