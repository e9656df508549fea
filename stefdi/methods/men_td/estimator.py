"""The forecaster's trainer, as Python users and the command line meet it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.errors import require
from stefdi.inference.forecasts import Forecaster
from stefdi.methods.common.command import Request, train_with_reading
from stefdi.methods.common.history import healthy_rows
from stefdi.methods.common.row_estimator import RowEstimator, TableLike, names_of
from stefdi.methods.common.training import Trained
from stefdi.methods.men_td.training import Settings, train
from stefdi.support.arrays import Floats
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import Notes, ReadOptions


def settings_for(like: LoadedModel | None, predict: Sequence[str] = (), **given: Any) -> Settings:
    """A model that is to replace `like` in flight has its targets and, by default, its horizon."""
    if like is None:
        return Settings(predict, **given)
    require(not predict, "--like sets the columns to forecast, so leave --predict out.")
    pattern = Forecaster(like)
    given.setdefault("horizon", pattern.horizon)
    return Settings([each.name for each in pattern.targets], **given)


def train_on(
    data: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    settings: Settings,
    holdout: float,
    healthy: str | None = None,
    progress: Progress = silent,
    like: LoadedModel | None = None,
) -> Trained:
    """Read `data`, and train. The warnings begin with the reader's notes."""
    if like is None:
        notes = Notes()
        sources = open_sources(data, options, notes)
        reader = RowReader(
            sources, options, notes, chosen=(settings.columns, []), progress=progress
        )
    else:
        reader = Forecaster(like).reader(data, options, progress)
    rows = healthy_rows(reader.load(), reader, healthy)
    assert reader.signals is not None
    headers = list(reader.signals.channels)
    if like is None:
        # Sort the columns, so that their order in the table does not change the model.
        order = sorted(range(len(headers)), key=lambda i: headers[i].order)
        rows, headers = replace(rows, values=rows.values[:, order]), [headers[i] for i in order]
    trained = train(rows, headers, reader.period, settings, holdout, progress, like)
    return replace(trained, warnings=[*reader.notes, *trained.warnings])


def train_requested(request: Request, **given: Any) -> Trained:
    channels, conditions = request.chosen
    require(
        request.window is None and conditions is None,
        "men-td takes the rows one by one, so leave out --window and --conditions.",
    )
    settings = settings_for(request.like, channels=channels, **given)
    return train_on(
        request.data,
        request.reading,
        settings,
        request.holdout,
        request.healthy,
        request.progress,
        request.like,
    )


class _ParameterAndMethod:
    """Lets `predict` be both an argument of the constructor and scikit-learn's method.

    Setting it stores the argument, and getting it gives the method.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self._method.__get__(instance, owner)

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._method.__name__] = value


class MenTdForecaster(RowEstimator):
    """An elastic net for each step ahead, and control limits, learnt from healthy history.

    Its fitted form is `model_`, whose `forecast` gives every step ahead and the warnings. Every
    answer comes from the C core. On real battery packs, its forecasts beat repeating the last value
    by only 1 to 4 %.

    Parameters
    ----------
    predict : str or sequence of str
        The column to forecast, a pattern such as `"V_*"`, or several. Three alike are a pack. An
        array's columns are x0, x1 and so on. Read it back with `get_params`.
    horizon : int
        How far ahead. [rows]
    channels : sequence of str, optional
        The only other columns that may be predictors.
    information : float
        The share of all mutual information that the key predictors must hold.
    coverage : float
        The share of the healthy density that lies between the limits.
    limits : (float, float), optional
        The level's low and high limit, in place of those from the density. [the column's unit]
    persistence : int, optional
        How long a crossing must last. By default, enough to keep the history quiet. [rows]

    Examples
    --------
    >>> import numpy as np, pandas as pd, stefdi
    >>> bus = pd.DataFrame({"bus [V]": 28 + np.sin(np.arange(600) / 10)})
    >>> forecaster = stefdi.MenTdForecaster("bus", horizon=5).fit(bus)
    >>> forecaster.model_.forecast(bus).filter(like="ahead").shape
    (600, 5)
    """

    def __init__(
        self,
        predict: str | Sequence[str],
        *,
        horizon: int = Settings.horizon,
        channels: Sequence[str] | None = None,
        information: float = Settings.information,
        coverage: float = Settings.coverage,
        limits: tuple[float, float] | None = None,
        persistence: int | None = None,
    ) -> None:
        self.predict = predict
        self.horizon = horizon
        self.channels = channels
        self.information = information
        self.coverage = coverage
        self.limits = limits
        self.persistence = persistence

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, `predict` among them.

        Parameters
        ----------
        deep : bool
            As for any estimator; this one holds no others.

        Examples
        --------
        >>> import stefdi
        >>> stefdi.MenTdForecaster("V_*").get_params()["predict"]
        'V_*'
        """
        return {**super().get_params(deep), "predict": vars(self)["predict"]}

    def _lone_name(self) -> str:
        name, *others = names_of(vars(self)["predict"]) or ["*"]
        return super()._lone_name() if others or "*" in name or "?" in name else name

    def fit(self, data: TableLike, y: None = None) -> Self:
        """Learn from healthy history.

        Parameters
        ----------
        data : DataFrame, Series, path or array
            A telemetry table, or rows x columns in order of time.
        y : None
            Ignored: the targets are columns of `data`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, stefdi
        >>> bus = pd.Series(28 + np.sin(np.arange(600) / 10))
        >>> stefdi.MenTdForecaster("bus", horizon=5).fit(bus).model_.channels
        ('bus',)
        """
        settings = self.get_params()
        settings |= {name: names_of(settings[name]) for name in ("predict", "channels")}
        table, chosen = self._table(data, True), Settings(**settings)
        return self._keep(
            train_with_reading(lambda own: train_on(table, own, chosen, 0), ReadOptions())
        )

    @_ParameterAndMethod
    def predict(self, data: TableLike) -> Floats:
        """What each row foresees of the targets, `horizon` rows ahead.

        Parameters
        ----------
        data : DataFrame, Series, path or array
            As for `fit`.

        Returns
        -------
        ndarray
            A value for each row, or rows x targets if there are several. NaN where the target has
            no reading. [the target's unit]

        Examples
        --------
        >>> import numpy as np, pandas as pd, stefdi
        >>> bus = pd.Series(28 + np.sin(np.arange(600) / 10), name="bus")
        >>> ahead = stefdi.MenTdForecaster("bus", horizon=5).fit(bus).predict(bus)
        >>> bool(abs(ahead[300] - bus[305]) < 0.1)
        True
        """
        table = self._table(data)
        forecaster = Forecaster(loaded_of(self.model_))
        rows, targets = forecaster.reader(table, ReadOptions()).load(), len(forecaster.targets)
        steps = forecaster.run(rows, warns=False)
        ahead = np.concatenate([forecaster.in_units(each)[:, :targets, -1] for _, each in steps])
        ahead = ahead[np.argsort(rows.place)]
        return np.asarray(ahead[:, 0] if targets == 1 else ahead)
