"""Warnings on the real packs: `STEFDI_DATA=FOLDER python -m tools.results.pack_warnings`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stefdi.inference.forecast_table import forecast_rows
from stefdi.inference.forecasts import Forecaster
from stefdi.inference.timing_analysis import cost_of, task_cost_of
from stefdi.methods.men_td.nets import deviations
from stefdi.methods.men_td.training import Fit, Settings
from stefdi.report.forecast_page import episodes
from tools.data.histories import car_1_splits
from tools.data.packs import Pack, car
from tools.results.markdown import print_table
from tools.results.real_data import data_folder

CELLS = Settings(["V_*"])
DRIFTS = (0.025, 0.1, 0.4)  # V for each hour of telemetry
DRIFTING = ("V_7", "V_40", "V_91")  # usually under, near and over the median
FIXED_LIMIT = 3.5  # V: as tight as can be, since healthy cells of car 1 come down to 3.502
OFFSET = 0.03  # V
HOUR = 3600  # rows of car 1


def warnings_on(pack: Pack, fitted: Fit) -> pd.DataFrame:
    forecaster = Forecaster(fitted.model)
    found = episodes(forecast_rows(forecaster, pack.for_model(fitted), ["0"]))
    return found.assign(name=np.array(forecaster.names)[found.watch])


def rounding_error(pack: Pack, fitted: Fit) -> float:
    """The most, in volts, by which the core's forecast differs from the floating-point model's."""
    forecaster, rows = Forecaster(fitted.model), pack.for_model(fitted)
    # Both are to take the same readings for missing.
    values = pack.rows.values.copy()
    values[:, fitted.columns] = np.where(forecaster.counts(rows) < 0, np.nan, rows.values)
    held = fitted.history.held(deviations(replace(pack.rows, values=values)))
    worst = 0.0
    for batch, watches in forecaster.run(rows):
        found = forecaster.in_units(watches)
        for index, own in enumerate(fitted.nets):
            floating = values[batch, own.target, None] + own.changes(held[batch])
            worst = max(worst, np.nanmax(np.abs(found[:, index, 1:] - floating), initial=0))
    return worst


def offset_rows(history: Pack, later: Pack, fitted: Fit | None) -> str:
    """Until each of the cells is named when it reads low. With no `fitted`, it did in training."""

    def lowered(pack: Pack, cell: str) -> Pack:
        values = pack.rows.values.copy()
        values[:, pack.column(cell)] -= OFFSET
        return replace(pack, rows=replace(pack.rows, values=values))

    named = []
    for cell in DRIFTING:
        found = warnings_on(lowered(later, cell), fitted or lowered(history, cell).fit(CELLS))
        named.append(found.start[found.name == cell].min())
    return ", ".join("never" if np.isnan(row) else f"{row:,}" for row in named)


def drift_hours(day: Pack, fitted: Fit, cell: str, rate: float) -> tuple[float, float, float]:
    """Until the cell is named, and until it is under the fixed limit; and the volts then lost."""
    values, column = day.rows.values.copy(), day.column(cell)
    values[:, column] -= rate * np.arange(len(values)) / HOUR
    found = warnings_on(replace(day, rows=replace(day.rows, values=values)), fitted)
    named = found.start[(found.name == cell) & (found.limit == "below the pack")].min()
    under = np.flatnonzero(values[:, column] < FIXED_LIMIT)
    return named / HOUR, under[0] / HOUR if len(under) else np.nan, rate * named / HOUR


def main() -> None:
    first, second = (car(data_folder(), number) for number in (1, 2))
    rows: list[list[object]] = []
    for count in (1000, 3000, 7000, len(second.rows)):
        fitted = second.part(slice(count)).fit(CELLS)
        found = warnings_on(second, fitted)
        cells = found[found.name != "pack"]
        others = cells.start[cells.name != "V_82"].min()
        error = f"{1000 * rounding_error(second, fitted):.3f}"
        rows.append([f"{count:,}", cells.name.iloc[0], cells.start.iloc[0], others, error])
    print_table(
        "Car 2",
        ["Training rows", "First cell named", "At row", "Any other at row", "Rounding, mV"],
        rows,
    )

    splits = {
        name: tuple(map(first.part, parts)) for name, parts in car_1_splits(first.rows).items()
    }
    days, rows = splits["Day 1, then day 2"], []
    fits = [trained.fit(CELLS) for trained, _ in splits.values()]
    for (name, (_, other)), fitted in zip(splits.items(), fits, strict=True):
        found, hours = warnings_on(other, fitted), len(other.rows) / HOUR
        of_cells = int((found.name != "pack").sum())
        rows.append(
            [
                name,
                Forecaster(fitted.model).stage.persistence,
                f"{hours:.1f}",
                of_cells,
                len(found) - of_cells,
                f"{24 * len(found) / hours:.1f}",
                f"{1000 * rounding_error(other, fitted):.3f}",
            ]
        )
    header = (
        "Trained, then tested",
        "Persistence",
        "Hours tested",
        "Warnings of cells",
        "Of the pack",
    )
    print_table("Car 1", [*header, "In 24 hours", "Rounding, mV"], rows)

    rows = [
        [name, *(offset_rows(history, later, each) for each in (fitted, None))]
        for (name, (history, later)), fitted in zip(list(splits.items())[:2], fits, strict=False)
    ]
    print_table("A steady offset", [header[0], "Named at row", "If trained on too"], rows)

    rows = []
    for rate in DRIFTS:
        named, under, lost = np.transpose(
            [drift_hours(days[1], fits[0], c, rate) for c in DRIFTING]
        )
        spans = (f"{each.min():.2f} to {each.max():.2f}" for each in (named, under, under - named))
        rows.append(
            [f"{1000 * rate:.0f}", *spans, f"{1000 * lost.min():.0f} to {1000 * lost.max():.0f}"]
        )
    header = (
        "mV an hour",
        "Named after, h",
        "Under the limit after, h",
        "Lead, h",
        "mV lost when named",
    )
    print_table(f"A drift in each of {', '.join(DRIFTING)}", header, rows)
    print(cost_of(fits[0].model), task_cost_of(fits[0].model), sep="\n")


if __name__ == "__main__":
    main()
