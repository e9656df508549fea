"""The forecaster's trainer, against scikit-learn and scipy, and on the real packs."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gaussian_kde
from sklearn.base import clone
from sklearn.linear_model import ElasticNet
from sklearn.metrics import mutual_info_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import stefdi
from stefdi import MenTdForecaster
from stefdi.core.forecast_stages import forecaster_of
from stefdi.core.loaded import loaded_of
from stefdi.inference.forecasts import Forecaster, ForecastErrors
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.men_td import cleaning, elastic, limits, selection
from stefdi.methods.men_td.training import Settings
from stefdi.telemetry.tables.table import ReadOptions
from tests.batteries import battery, cell_model, pack_model
from tools.data import packs
from tools.results import pack_warnings

pytestmark = pytest.mark.filterwarnings("ignore:The time has", "ignore:Left out")


def test_mutual_information_is_scikit_learns_and_skips_what_is_missing():
    rng = np.random.default_rng(0)
    target = rng.normal(size=2000)
    predictors = np.stack(
        [target**2, target + rng.normal(size=2000), rng.normal(size=2000)], axis=1
    )
    predictors[::7, 1] = np.nan
    codes, own = selection.binned(predictors), selection.binned(target[:, None])[:, 0]
    known = codes < selection.BINS
    expected = [mutual_info_score(codes[k, i], own[k]) for i, k in enumerate(known.T)]
    np.testing.assert_allclose(selection.mutual_information(codes, own), expected)
    assert expected[0] > expected[1] > 10 * expected[2]


@pytest.mark.parametrize(
    ("share", "kept"), [(0.4, [2]), (0.5, [2]), (0.8, [2, 0]), (0.81, [2, 0, 1])]
)
def test_the_cut_keeps_the_fewest_predictors_that_reach_the_share(share, kept):
    assert selection.key_predictors(np.array([3.0, 2, 5, 0]), share).tolist() == kept


@pytest.mark.parametrize("l1_share", elastic.L1_SHARES)
def test_a_net_from_moments_is_scikit_learns_from_rows(l1_share):
    rng = np.random.default_rng(0)
    predictors = rng.normal(size=(300, 6)) + rng.normal(size=(300, 1))
    table = np.column_stack(
        [predictors, predictors[:, 0] - 0.5 * predictors[:, 1] + rng.normal(size=300)]
    )
    found = elastic._path(table.T @ table / 300, np.array([0.1]), l1_share)[:, 0]
    expected = ElasticNet(0.1, l1_ratio=l1_share, fit_intercept=False, tol=1e-8)
    np.testing.assert_allclose(found, expected.fit(predictors, table[:, -1]).coef_, atol=1e-3)


def test_validation_drops_a_relation_that_does_not_last():
    predictors = np.random.default_rng(0).normal(size=(1000, 3))
    lasting = elastic.fit_elastic_net(predictors, 2 * predictors[:, 0], 5)
    np.testing.assert_allclose(lasting, [2, 0, 0], atol=0.02)
    turning = np.repeat([3, -1, 1, -1, 1], 200) * predictors[:, 0]
    assert not elastic.fit_elastic_net(predictors, turning, 5).any()


def test_cleaning_takes_glitches_and_outliers_and_keeps_a_rare_load():
    rng = np.random.default_rng(0)
    volts, amperes = rng.uniform(3.6, 4.1, 1000), np.where(np.arange(1000) < 20, 90.0, 0)
    volts[:30], volts[50], volts[60], volts[70] = 66.5, 0, np.inf, 4.6
    glitchless = cleaning.without_glitches(np.column_stack([volts, amperes]))
    assert np.flatnonzero(np.isnan(glitchless).any(axis=1)).tolist() == [*range(30), 50, 60]
    assert np.isnan(cleaning.within_three_sigma(glitchless)[:, 0]).sum() == 33


def test_the_limits_are_the_tails_of_scipys_density():
    counts = np.random.default_rng(0).gamma(3, 400, 3000).round()
    low, high = limits.kde_limits(counts, 0.99)
    density = gaussian_kde(counts, "silverman")
    tails = density.integrate_box_1d(-np.inf, low), density.integrate_box_1d(high, np.inf)
    assert tails == pytest.approx((0.005, 0.005), rel=0.03)


def rmse_ratio(model, table):
    forecaster = Forecaster(loaded_of(model))
    rows = forecaster.reader(table, ReadOptions()).load()
    return errors_on(forecaster, rows)


def errors_on(forecaster, rows, first=0):
    errors = ForecastErrors(forecaster, rows, first)
    for batch, watches in forecaster.run(rows):
        errors.add(batch, forecaster.in_units(watches))
    return errors.summary["rmse"] / errors.summary["last_value_rmse"]


def test_it_finds_the_leading_predictor_and_beats_the_last_value_outside_its_training_range():
    assert Forecaster(loaded_of(cell_model())).facts["factors"] == ["current"]
    later = battery(600, seed=1)
    assert rmse_ratio(cell_model(), later) < 0.8
    later["V_1 [V]"] -= 0.4
    assert rmse_ratio(cell_model(), later) < 0.8


def test_only_the_engineers_key_predictors_are_used():
    def predictors(channels):
        model = MenTdForecaster("V_1", horizon=5, channels=channels).fit(battery(cells=1)).model_
        return model.channels

    assert predictors(["noise"]) == ("V_1 [V]",)
    assert predictors(["noise", "current"]) == ("V_1 [V]", "current [A]")


@pytest.mark.parametrize("parted_by", ["run", "gap", "label"])
def test_no_pair_spans_a_gap_or_two_runs(parted_by):
    """Within each stretch the value never moves, so only a pair across two could teach a net."""
    stretch, step = np.divmod(np.arange(1200), 12)
    level = 3.7 + 0.1 * (stretch % 2)
    table = pd.DataFrame({"v": level, "lead": (step > 8) * (1 - 2 * (stretch % 2))})
    parted = {
        "run": table.assign(run=stretch),
        "gap": table.assign(time=100 * stretch + step),
        "label": table.assign(label=np.where(step == 11, "odd", "healthy")),
    }[parted_by]
    for given, learns in ((table, True), (parted, False)):
        stage = forecaster_of(loaded_of(MenTdForecaster("v", horizon=3).fit(given).model_).engine)
        assert stage.targets[0].weights.any() == learns


def test_the_order_of_columns_changes_nothing_and_it_clones():
    estimator, table = MenTdForecaster("V_*", horizon=3), battery(300, cells=3)
    first, second = (clone(estimator).fit(each).model_ for each in (table, table.iloc[:, ::-1]))
    assert bytes(first) == bytes(second) and forecaster_of(loaded_of(first).engine).is_pack


def test_unlike_targets_are_not_a_pack():
    model = MenTdForecaster(["V_1", "V_2", "current"], horizon=3).fit(battery(300)).model_
    assert Forecaster(loaded_of(model)).names == ["current", "V_1", "V_2"]


@pytest.mark.parametrize("own", [(3.0, 4.2), (1.5, 4.2), (2.0, np.inf)])
@pytest.mark.parametrize("predict", ["V_1", "V_*"])
def test_the_engineers_own_limits_can_be_crossed_however_far_they_are(own, predict):
    table = battery(200)
    model = MenTdForecaster(predict, horizon=2, limits=own).fit(table).model_
    assert Forecaster(loaded_of(model)).facts["low_limit"] == pytest.approx(own[0], abs=2e-4)
    table.iloc[:, 3:] = own[0] - 0.01
    assert model.forecast(table).limit.iloc[-1] == "low"


def test_a_cell_that_is_weak_in_training_is_not_excused():
    table = battery(cells=12)
    table["V_5 [V]"] -= 0.04
    with pytest.warns(UserWarning, match="warns of V_5 in its own"):
        model = MenTdForecaster("V_*", horizon=3).fit(table).model_
    assert set(model.forecast(table).dropna().channel) == {"V_5"}
    assert pack_model().forecast(battery(seed=2)).warning.isna().all()


def test_a_steady_offset_inside_the_cells_brief_tails_is_named():
    table, rng = battery(cells=20), np.random.default_rng(0)
    table.iloc[:, 3:] -= 0.07 * (rng.random((1500, 20)) < 0.02)
    model = MenTdForecaster("V_*", horizon=2, channels=[]).fit(table).model_
    assert model.forecast(table).warning.isna().all()
    table[["V_4 [V]", "V_9 [V]"]] -= 0.03
    assert model.forecast(table).warning.iloc[-1].count("below the pack") == 2


@pytest.mark.filterwarnings("error")
def test_it_predicts_in_a_pipeline_and_on_a_series():
    bus = pd.Series(28 + np.sin(np.arange(600) / 10))
    forecaster = clone(MenTdForecaster("bus", horizon=5))
    assert np.abs(forecaster.fit(bus).predict(bus)[50:-5] - bus[55:]).max() < 0.1
    assert forecaster.set_params(predict="x0").get_params()["predict"] == "x0"
    pipeline = make_pipeline(StandardScaler(with_std=False), forecaster).fit(bus.to_frame())
    assert np.abs(pipeline.predict(bus.to_frame())[50:-5] + bus.mean() - bus[55:]).max() < 0.1


@pytest.mark.parametrize(
    ("settings", "rows", "cause"),
    [
        ({"predict": "W_*"}, 200, "no column 'W_"),
        ({"channels": "amps"}, 200, "no column 'amps'"),
        ({"predict": []}, 200, "--predict"),
        ({"horizon": 0}, 200, "horizon must be 1 to 254"),
        ({"horizon": 2.5}, 200, "horizon must be"),
        ({"horizon": 200}, 200, "shorter --horizon"),
        ({}, 20, "more history"),
        ({"persistence": 256}, 200, "persistence"),
        ({"coverage": 1}, 200, "coverage"),
        ({"information": 0}, 200, "information"),
        ({"limits": (4, 3)}, 200, "LOW:HIGH"),
    ],
)
def test_bad_settings_name_their_cause(settings, rows, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        MenTdForecaster(**{"predict": "V_1", **settings}).fit(battery(rows))


@pytest.mark.parametrize(
    ("cells", "horizon", "cause"), [(129, 1, "can watch 128"), (96, 82, "at most 81")]
)
def test_too_large_a_pack_is_refused_at_once(cells, horizon, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        MenTdForecaster("V_*", horizon=horizon).fit(battery(200, cells=cells))


@pytest.mark.parametrize("value", [0, 3.3, 1e-9, -4e7])
def test_a_constant_history_gives_a_model_that_repeats_it(value):
    table = pd.DataFrame({"v": np.full(100, value), "empty": np.nan})
    found = MenTdForecaster("v", horizon=2).fit(table).model_.forecast(table)
    np.testing.assert_allclose(found.ahead_2, value, rtol=1e-4)
    assert found.warning.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "horizon", [*(pytest.param(each, marks=pytest.mark.verify) for each in (5, 10)), 20]
)
def test_on_every_stretch_of_the_real_packs_against_the_last_value(data, horizon):
    ratios = []
    for stretch in (each for number in (1, 2) for each in packs.car(data, number).stretches()):
        fitted = stretch.part(slice(packs.TRAINING_ROWS)).fit(Settings(["V_1"], horizon))
        rows = stretch.for_model(fitted)
        ratios.append(errors_on(Forecaster(fitted.model), rows, packs.TRAINING_ROWS))
    assert len(ratios) >= 20 and np.median(ratios) < 1 and max(ratios) <= 1.5


@pytest.mark.slow
def test_car_2s_weak_cell_is_the_first_named(data):
    pack = packs.car(data, 2)
    fitted = pack.part(slice(3000)).fit(pack_warnings.CELLS)
    found = pack_warnings.warnings_on(pack, fitted)
    assert found.name[found.name != "pack"].iloc[0] == "V_82"
    assert 0 < pack_warnings.rounding_error(pack, fitted) < 1e-4


@pytest.mark.slow
def test_96_cells_at_horizon_20_keep_their_budget_and_precision(data):
    pack = packs.car(data, 1)
    fitted = pack.part(slice(3000, 8000)).fit(pack_warnings.CELLS)
    stage = forecaster_of(loaded_of(fitted.model).engine)
    assert (len(stage.targets), stage.horizon) == (96, 20)
    assert 0 < pack_warnings.rounding_error(pack.part(slice(46_000, 51_000)), fitted) < 1e-4
    assert cost_of(fitted.model).cycles <= 600_000
