"""From rows of telemetry to a forecaster's model file, and its scores on the rows held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stefdi.core import modelfile
from stefdi.core.engine import MAX_CHANNELS, MAX_COUNT, MAX_MODEL_BYTES, Input, to_counts
from stefdi.core.forecast_stages import (
    LIMITS,
    MAX_FEATURES,
    MAX_HORIZON,
    MAX_PERSISTENCE,
    MAX_TERMS,
    NOW,
    ForecasterStage,
    Limits,
    PackMeans,
)
from stefdi.core.loaded import LoadedModel
from stefdi.errors import StefdiError, require
from stefdi.inference.forecasts import Forecaster, ForecastErrors
from stefdi.methods.common.training import Trained, check_holdout
from stefdi.methods.men_td import channels as choice
from stefdi.methods.men_td import limits as control
from stefdi.methods.men_td import nets
from stefdi.methods.men_td.cleaning import within_three_sigma, without_glitches
from stefdi.methods.men_td.elastic import MIN_PAIRS
from stefdi.methods.men_td.pack_means import pack_means
from stefdi.methods.men_td.selection import key_predictors
from stefdi.support.arrays import Floats
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import Rows
from stefdi.telemetry.tables.headers import Header, matching

MAX_PREDICTORS = 16  # One target has at most this many predictors, counting itself.
ALL_PREDICTORS = 480  # All targets share this many, but each may have at least `MIN_PREDICTORS`.
MIN_PREDICTORS = 4
MAX_SHOWN = 8


@dataclass(frozen=True)
class Settings:
    predict: Sequence[str]
    horizon: int = 20
    channels: Sequence[str] | None = None  # the engineer's own list of predictors
    information: float = 0.85  # the share of all mutual information that the key predictors hold
    coverage: float = 0.998  # the share of the healthy density that lies between the limits
    limits: tuple[float, float] | None = None  # the engineer's own limits on the level
    persistence: int | None = None

    def __post_init__(self) -> None:
        require(self.predict, "Say which column to forecast, with --predict COLUMN.")
        for name, value, most in (
            ("horizon", self.horizon, MAX_HORIZON),
            ("persistence", 1 if self.persistence is None else self.persistence, MAX_PERSISTENCE),
        ):
            is_whole = isinstance(value, int | np.integer)
            require(is_whole and 1 <= value <= most, f"The {name} must be 1 to {most} rows.")
        require(0 < self.information <= 1, "The share of information must be over 0 and up to 1.")
        require(0.5 <= self.coverage <= 0.999999, "The coverage must be from 0.5 to 0.999999.")
        if self.limits is not None:
            require(self.limits[0] < self.limits[1], "Give the limits as LOW:HIGH.")

    @property
    def columns(self) -> list[str]:
        """What to read: the paper ranks every column, before it looks at the engineer's list."""
        return [*self.predict, *(self.channels or ()), "*"]


@dataclass(frozen=True)
class Fit:
    """A model, and the floating-point nets that it was rounded from."""

    model: LoadedModel
    columns: list[int]  # for each of the model's channels, its column in the training rows
    history: nets.History
    nets: list[nets.Nets]


def _cleaned(rows: Rows, headers: Sequence[Header], targets: list[int]) -> Rows:
    is_empty = ~np.isfinite(rows.values).any(axis=0)
    for target in np.intersect1d(targets, np.flatnonzero(is_empty)):
        raise StefdiError(
            f"{headers[target].name!r} has no value in the rows that are to train on."
        )
    values = np.where(is_empty, 0, rows.values)
    return replace(rows, values=within_three_sigma(without_glitches(values)))


def _predictors(
    history: nets.History, groups: list[list[int]], allowed: list[int], share: float
) -> list[list[int]]:
    """For each group of targets that share nets: the key predictors that are also `allowed`."""
    targets = [target for group in groups for target in group]
    information = np.array([sum(map(history.information, group)) for group in groups])
    for own, group in zip(information, groups, strict=True):
        # Cells do not predict each other, or a failing one would move its neighbours' forecasts.
        own[group] = 0
    # The most informative other channels fill what room a model has left.
    ranked = np.argsort(-information.sum(axis=0), kind="stable").tolist()
    others = [column for column in ranked if column in allowed and column not in targets]
    usable = [*set(targets) & set(allowed), *others[: MAX_CHANNELS - len(targets)]]
    most = int(np.clip(ALL_PREDICTORS // len(targets), MIN_PREDICTORS, MAX_PREDICTORS))
    if share == 1 and len(targets) == 1:
        most = MAX_TERMS // len(nets.SPANS)
    chosen = []
    for own in information:
        key = [each for each in key_predictors(own, share).tolist() if each in usable and own[each]]
        chosen.append(key[: most - 1])
    return chosen


def _inputs(
    headers: list[Header], values: Floats, targets: int, is_pack: bool, limits: Sequence[float]
) -> tuple[Input, ...]:
    """Choose each channel's counts. The `targets` come first.

    A pack's cells share one scale, so that the core can compare them.
    """

    def scale(columns: slice) -> Input:
        found = choice.level_input(headers[columns.start], values[:, columns])
        return choice.widened(found, values[:, columns], limits if columns.start < targets else ())

    cells = targets * is_pack
    shared = scale(slice(0, targets)) if is_pack else None
    return (
        *(replace(shared, name=header.name) for header in headers[:cells] if shared),
        *(scale(slice(index, index + 1)) for index in range(cells, len(headers))),
    )


def _counts(values: Floats, channels: Sequence[Input]) -> Floats:
    counts = to_counts(values, channels).astype(float)
    counts[counts < 0] = np.nan
    for column in np.flatnonzero(np.isnan(counts).all(axis=0)).tolist():
        raise StefdiError(f"Every value of {channels[column].name!r} is beyond the model's range.")
    return counts


def _limits(
    counts: Floats, channels: Sequence[Input], is_pack: bool, settings: Settings
) -> list[Limits]:
    found = control.control_limits(counts, is_pack, settings.coverage)
    if settings.limits is None:
        return found
    require(
        all(choice.covers(each, settings.limits) for each in channels),
        "The limits are beyond the range of the model given with --like.",
    )
    given = (np.clip(np.rint(each.counts(settings.limits)), 0, MAX_COUNT) for each in channels)
    return [
        each._replace(low=int(low), high=int(high))
        for each, (low, high) in zip(found, given, strict=True)
    ]


def _model(
    stages: Sequence[ForecasterStage | PackMeans], channels: tuple[Input, ...], period: float | None
) -> LoadedModel:
    description = modelfile.Description("men-td", nets.WINDOW, channels, (), LIMITS, 0, period)
    sections = [stage.section() for stage in stages]
    return LoadedModel(modelfile.encode(description, sections, [], modelfile.EvidenceRule()))


def _check_horizon(targets: int, is_pack: bool, horizon: int) -> None:
    # A pack's cells share one set of weights.
    predictors = MAX_PREDICTORS if is_pack else max(ALL_PREDICTORS, MIN_PREDICTORS * targets)
    weight_bytes = 2 * len(nets.SPANS) * predictors
    most = min(MAX_FEATURES // (targets + 1) - NOW - 1, MAX_MODEL_BYTES // 2 // weight_bytes)
    require(
        targets == 1 or horizon <= most,
        f"With {targets} columns to forecast, the horizon can be at most {most}.",
    )


def fit(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Fit:
    """Train a forecaster on healthy rows.

    With `like`, the rows' columns are that model's channels, which keep their counts.
    """
    targets = matching(headers, settings.predict)
    require(targets, f"No column matches {', '.join(settings.predict)}.")
    require(
        len(targets) <= MAX_CHANNELS,
        f"--predict matches {len(targets)} columns; a model can watch {MAX_CHANNELS}.",
    )
    pairs = len(rows.pairs(settings.horizon))
    require(
        len(rows.pairs(1)) >= MIN_PAIRS and pairs,
        f"Training needs {MIN_PAIRS} rows that follow each other with no gap, and some that are "
        f"{settings.horizon} apart; these {len(rows):,} have {len(rows.pairs(1))} and {pairs}. "
        "Give more history, or a shorter --horizon.",
    )
    cleaned = _cleaned(rows, headers, targets)
    levels = cleaned.values[:, targets]
    is_pack = choice.is_pack([headers[each] for each in targets], levels)
    _check_horizon(len(targets), is_pack, settings.horizon)
    history = nets.History(cleaned, settings.horizon, targets * is_pack)
    progress("Ranking the predictors", None)
    allowed = matching(headers, ["*"] if settings.channels is None else settings.channels)
    groups = [targets] if is_pack else [[target] for target in targets]
    chosen = _predictors(history, groups, allowed, settings.information)
    fitted: list[nets.Nets] = []
    with threadpool_limits(1):
        for group, others in zip(groups, chosen, strict=True):
            progress("Fitting the nets", len(fitted) / len(targets))
            fitted += history.fit(group, others)

    used = {
        each for own in fitted for each in np.array(own.predictors)[own.weights.any(axis=(0, 2))]
    }
    columns = [*targets, *sorted(map(int, used - set(targets)))]
    if like is None:
        named = [headers[each] for each in columns]
        channels = _inputs(
            named, cleaned.values[:, columns], len(targets), is_pack, settings.limits or ()
        )
    else:
        columns, channels = list(range(len(headers))), like.description.channels
    inputs = nets.integer_inputs(history.sizes[columns], channels)

    def stage_with(limits: list[Limits], persistence: int) -> ForecasterStage:
        rounded = []
        for own, each in zip(fitted, limits, strict=True):
            kept = [i for i, predictor in enumerate(own.predictors) if predictor in columns]
            predictors = [columns.index(own.predictors[i]) for i in kept]
            rounded.append(
                nets.integer_target(own.weights[:, kept], predictors, inputs, channels, each)
            )
        return ForecasterStage(is_pack, persistence, inputs, rounded)

    progress("Setting the limits", None)
    counts = _counts(levels, channels[: len(targets)])
    limits = _limits(counts, channels[: len(targets)], is_pack, settings)
    means = pack_means(counts, channels[0]) if is_pack else ()
    persistence = settings.persistence
    if persistence is None:
        draft = Forecaster(_model([stage_with(limits, 1), *means[1:]], channels, period))
        steps = draft.run(replace(rows, values=rows.values[:, columns]), warns=False)
        persistence = control.quiet_persistence(np.concatenate([w.is_crossing for _, w in steps]))
    if means:
        limits = control.with_room(control.cell_limits(limits, counts), means[0])
    stages: list[ForecasterStage | PackMeans] = [stage_with(limits, persistence), *means[:1]]
    return Fit(_model(stages, channels, period), columns, history, fitted)


def _check(result: Fit, rows: Rows, first_held: int) -> tuple[dict[str, Any], list[str]]:
    """The scores from `first_held` on, and the watches that warn before it."""
    forecaster = Forecaster(result.model)
    own = replace(rows, values=rows.values[:, result.columns])
    errors, parts = ForecastErrors(forecaster, own, first_held), []
    for batch, watches in forecaster.run(own):
        errors.add(batch, forecaster.in_units(watches))
        parts.append(watches.warned != 0)
    is_warned = np.concatenate(parts)
    is_new = is_warned & ~np.pad(is_warned[:-1], ((1, 0), (0, 0)))
    scores: dict[str, Any] = {"held_out_rows": len(rows) - first_held}
    if errors.pairs:
        scores |= {**errors.summary, "held_out_warnings": int(is_new[first_held:].sum())}
    return scores, np.array(forecaster.names)[is_warned[:first_held].any(axis=0)].tolist()


def train(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    holdout: float = 0.2,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Trained:
    """Fit on all but the last rows. The model that is scored is the one that is returned."""
    check_holdout(holdout)
    count = len(rows) - round(holdout * len(rows))
    result = fit(rows.subset(slice(count)), headers, period, settings, progress, like)
    progress("Checking the saved model", None)
    scores, warned = _check(result, rows, count)
    model = result.model.with_training({"rows": count, **scores})
    warnings = []
    if warned:
        warnings.append(
            f"The model warns of {', '.join(warned[:MAX_SHOWN])} in its own training rows, so "
            "those may not all be healthy."
        )
    if scores.get("rmse", 0) > scores.get("last_value_rmse", 0):
        warnings.append("On the rows held out, repeating the last value does better.")
    summary = {"method": model.method, **Forecaster(model).facts, **model.description.training}
    return Trained(model, summary, warnings)
