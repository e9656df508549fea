"""MEN-TD's Table 2 on the real packs: `STEFDI_DATA=FOLDER python -m tools.results.forecast_errors`.

Each method forecasts the first cell, as in the paper, once from levels as published and once from
changes as stefdi does. The MEN-TD figures for changes come from saved models, run by the C core.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from threadpoolctl import threadpool_limits

from stefdi.inference.forecasts import Forecaster
from stefdi.methods.men_td import nets
from stefdi.methods.men_td.cleaning import within_three_sigma, without_glitches
from stefdi.methods.men_td.elastic import MIN_PAIRS, fit_elastic_net
from stefdi.methods.men_td.selection import binned, key_predictors, mutual_information
from stefdi.methods.men_td.training import Settings
from stefdi.support.arrays import Floats
from tools.data.packs import TRAINING_ROWS, Pack, car
from tools.results.markdown import print_table
from tools.results.real_data import data_folder

TARGET = "V_1"
HORIZONS = (5, 10, 20)
METHODS = ("PLS", "Single-delay net", "MEN-TD without selection", "MEN-TD", "Last value")
Fitter = Callable[[Floats, Floats, int], Floats]


def fit_pls(predictors: Floats, target: Floats, delay: int) -> Floats:
    if len(target) < 2 * MIN_PAIRS or not target.any():
        return np.zeros(predictors.shape[1])
    search = GridSearchCV(
        PLSRegression(scale=False),
        {"n_components": [1, 2, 4, 8]},
        scoring="neg_mean_squared_error",
        cv=TimeSeriesSplit(4, gap=min(delay, len(target) // 10)),
    )
    return np.asarray(search.fit(predictors, target).best_estimator_.coef_.ravel())


def core_forecasts(stretch: Pack, settings: Settings) -> Floats:
    """Rows x steps ahead."""
    fitted = stretch.part(slice(TRAINING_ROWS)).fit(settings)
    forecaster = Forecaster(fitted.model)
    batches = forecaster.run(stretch.for_model(fitted))
    return np.concatenate([forecaster.in_units(watches)[:, 0, 1:] for _, watches in batches])


class Trial:
    """One stretch. The peers are spared its glitches, even in the rows that they are tested on."""

    def __init__(self, stretch: Pack) -> None:
        self.stretch, column = stretch, stretch.column(TARGET)
        values = without_glitches(stretch.rows.values)
        self.actual = values[:, column]
        cleaned = within_three_sigma(values[:TRAINING_ROWS])
        self.known = cleaned[:, column]
        spread = np.nanstd(cleaned, axis=0)
        scores = (values - np.nanmean(cleaned, axis=0)) / np.where(spread > 1e-9, spread, np.inf)
        self.levels = np.nan_to_num(scores)
        self.information = mutual_information(binned(cleaned), binned(self.known[:, None])[:, 0])
        rows = replace(stretch.rows, values=values)
        history = nets.History(replace(rows.subset(slice(TRAINING_ROWS)), values=cleaned), 1)
        deviations = history.held(nets.deviations(rows)) / np.maximum(history.sizes, 1e-30)
        self.deviations = deviations.reshape(len(rows), -1)

    def one_delay(self, fitter: Fitter, predictors: Floats, delay: int, is_level: bool) -> Floats:
        """From each row, the forecast `delay` rows on."""
        start = np.full(len(predictors), np.nanmean(self.known)) if is_level else self.actual
        pairs = self.stretch.rows.subset(slice(TRAINING_ROWS)).pairs(delay)
        pairs = pairs[~np.isnan(self.known[pairs] + self.known[pairs + delay])]
        weights = fitter(predictors[pairs], self.known[pairs + delay] - start[pairs], delay)
        return np.asarray(start + predictors @ weights)

    def single(self, fitter: Fitter, horizon: int, is_level: bool) -> Floats:
        """The paper's equation 7: one net, fed older rows for the nearer steps."""
        predictors = self.levels if is_level else self.deviations
        ahead = self.one_delay(fitter, predictors, horizon, is_level)
        return np.stack([np.roll(ahead, horizon - step) for step in range(1, horizon + 1)], axis=1)

    def published(self, predictors: Floats) -> Floats:
        delays = range(1, HORIZONS[-1] + 1)
        return np.stack(
            [self.one_delay(fit_elastic_net, predictors, d, True) for d in delays], axis=1
        )

    def errors(self, horizon: int, forecasts: list[Floats]) -> list[float]:
        """Each one's RMSE in mV, on the pairs of rows that all can forecast."""
        misses = []
        for step in range(1, horizon + 1):
            rows = self.stretch.rows.pairs(horizon) + horizon - step
            rows = rows[rows >= TRAINING_ROWS]
            misses.append([each[rows, step - 1] - self.actual[rows + step] for each in forecasts])
        joined = np.concatenate(misses, axis=1)
        joined = joined[:, ~np.isnan(joined).any(axis=0)]
        return list(1000 * np.sqrt((joined**2).mean(axis=1)))


def stretch_errors(stretch: Pack) -> list[list[float]]:
    """A row for each horizon: the methods on levels, then on changes."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers', on constant columns
        trial = Trial(stretch)
        key = key_predictors(trial.information, Settings.information)
        published = [trial.published(trial.levels), trial.published(trial.levels[:, key])]
        unselected = core_forecasts(stretch, Settings([TARGET], HORIZONS[-1], information=1))
        last = np.repeat(trial.actual[:, None], HORIZONS[-1], axis=1)
        found = []
        for horizon in HORIZONS:
            on_levels, on_changes = (
                [trial.single(fitter, horizon, is_level) for fitter in (fit_pls, fit_elastic_net)]
                for is_level in (True, False)
            )
            own = core_forecasts(stretch, Settings([TARGET], horizon))
            each = [*on_levels, *published, last, *on_changes, unselected, own, last]
            found.append(trial.errors(horizon, each))
        return found


def main() -> None:
    stretches = [car(data_folder(), number).stretches() for number in (1, 2)]
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(stretch_errors, [*stretches[0], *stretches[1]])))
    errors = found.reshape(len(found), len(HORIZONS), 2, len(METHODS))
    rows = []
    for form, name in enumerate(("Levels, as published", "Changes, the default")):
        for index, horizon in enumerate(HORIZONS):
            own = pd.DataFrame(errors[:, index, form], columns=METHODS).dropna()
            ratio = own["MEN-TD"] / own["Last value"]
            gain = 1 - (own["MEN-TD"] / own["Single-delay net"]).median()
            medians = (f"{each:.2f}" for each in own.median())
            ratios = f"{ratio.median():.3f}", f"{ratio.max():.2f}"
            rows.append([name, horizon, len(own), *medians, f"{100 * gain:.0f}", *ratios])
    print_table(
        f"Median RMSE in mV ({len(stretches[0])} stretches of car 1, {len(stretches[1])} of car 2)",
        [
            "Forecasts",
            "Horizon",
            "Stretches",
            *METHODS,
            "% under the single-delay net",
            "Over the last value, median",
            "and worst",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
