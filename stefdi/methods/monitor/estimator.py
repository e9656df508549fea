"""The monitor, as one of scikit-learn's outlier detectors."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.errors import require
from stefdi.inference.alarm_table import monitor_rows
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request, train_with_reading
from stefdi.methods.common.row_estimator import RowEstimator, TableLike
from stefdi.methods.monitor.arguments import options_of
from stefdi.methods.monitor.command import train_requested
from stefdi.methods.monitor.correction import changes
from stefdi.methods.monitor.correction.command import correct_requested
from stefdi.methods.monitor.settings import Settings, Span
from stefdi.model import Model
from stefdi.support.files import PathLike
from stefdi.telemetry.tables.table import ReadOptions


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


class TelemetryMonitor(OutlierMixin, RowEstimator):
    """Learns each channel's ways from healthy history, and raises alarms row by row.

    Its fitted form is `model_`, whose `monitor` lists the alarms with their channels and reasons.
    Every answer comes from the C core.

    Parameters
    ----------
    sensitivity : float or mapping
        From 0.1 to 10. Every margin is divided by it, after `false_alarms` has set them. Above 1
        finds slighter faults, with more false alarms. A mapping, such as
        `{"*": 2, "heater": 0.5}`, gives it by a channel's name or a pattern.
    channels : str or sequence of str, optional
        The columns to watch, or patterns such as `"V_*"`. A string may have several, with commas
        between. By default, all that hold numbers.
    siblings : str or sequence, optional
        Groups of like channels, each a pattern or a sequence of names; `"none"` or `[]` for none.
        By default they are found from the names and the history.
    red, yellow : mapping, optional
        Fixed limits, as `{channel: (low, high)}`, where a side may be None. [the channel's unit]
    persistence : int
        How long a fixed limit must be crossed. [rows]
    missing_timeout : float, optional
        How long a channel may have no reading. By default 32 rows, or twice the history's longest
        dropout. [s, or rows where there is no time]
    false_alarms : float
        The rate that the margins are set for, over all the channels: from 0.1 to 10,000. It holds
        while the channels behave as in the history. [alarms in a million healthy rows]
    relation : str or sequence of str, optional
        Formulas such as `"bus ~ heater + radio"`, whose coefficients are fitted. The trainer also
        finds its own, unless one of them is `"none"`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, stefdi
    >>> bus = pd.DataFrame({"bus [V]": 28 + np.sin(np.arange(2000) / 10)})
    >>> monitor = stefdi.TelemetryMonitor().fit(bus)
    >>> bus.loc[700:900, "bus [V]"] = 28.5
    >>> monitor.model_.monitor(bus).reason.tolist()[:2]
    ['jump', 'stuck']
    """

    # An estimator that version 0.2.0 pickled has neither of these.
    false_alarms: float = Settings.false_alarms
    relation: str | Sequence[str] | None = None

    def __init__(
        self,
        *,
        sensitivity: float | Mapping[str, float] = Settings.sensitivity,
        channels: str | Sequence[str] | None = None,
        siblings: Sequence[str | Sequence[str]] | None = None,
        red: Mapping[str, Span] | None = None,
        yellow: Mapping[str, Span] | None = None,
        persistence: int = Settings.persistence,
        missing_timeout: float | None = None,
        false_alarms: float = Settings.false_alarms,
        relation: str | Sequence[str] | None = None,
    ) -> None:
        self.sensitivity = sensitivity
        self.channels = channels
        self.siblings = siblings
        self.red = red
        self.yellow = yellow
        self.persistence = persistence
        self.missing_timeout = missing_timeout
        self.false_alarms = false_alarms
        self.relation = relation

    def fit(self, X: TableLike, y: None = None) -> Self:
        """Learn from healthy history.

        Parameters
        ----------
        X : DataFrame, Series, path or array
            A telemetry table, or rows x channels in order of time.
        y : None
            Ignored.

        Examples
        --------
        >>> import numpy as np, stefdi
        >>> stefdi.TelemetryMonitor().fit(np.sin(np.arange(500) / 5)[:, None]).model_.channels
        ('x0',)
        """
        table = self._table(X, True)
        options = options_of(self.get_params(), table)
        request = Request(table, ReadOptions(), chosen=(options.pop("channels"), None), holdout=0)
        self._keep(
            train_with_reading(
                lambda own: train_requested(replace(request, reading=own), **options), ReadOptions()
            )
        )
        for name in ("changes_", "past_alarms_"):
            self.__dict__.pop(name, None)
        self.offset_, self._trained_with = -1.0, deepcopy(self._settings())
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # An older pickle has no record of what it was fitted with.
        if "offset_" in state and "_trained_with" not in state:
            self._trained_with = deepcopy(self._settings())

    def _settings(self) -> dict[str, Any]:
        """The options that a correction can change."""
        return options_of(self.get_params() | {"channels": None, "siblings": None}, [])

    def correct(
        self,
        X: TableLike | list[TableLike],
        verdicts: pd.DataFrame | PathLike | list[pd.DataFrame | PathLike],
        model: Model | None = None,
    ) -> Self:
        """Train again, from alarms that are marked as false or real. See docs/correcting.md.

        The new `model_` can replace the old one in flight. It keeps that model's settings, but for
        parameters that were set since. `changes_` then has the bounds that moved, and
        `past_alarms_` what became of each alarm. A verdict that is not met gives a warning.

        Limits replace only those of the channels that they name, so `red=None` keeps them all. To
        remove a channel's, give it `(None, None)`.

        Parameters
        ----------
        X : list of DataFrame, Series, path or array
            The old history, and the telemetry in which the alarms were raised.
        verdicts : DataFrame or path, or a list of them
            The table that `Model.monitor` gave, with a column `verdict` that is `"false"`, `"real"`
            or empty.
        model : Model, optional
            The monitor to correct, such as one from `stefdi.load`. Parameters that are not at
            their defaults then replace its settings. By default, `model_`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, stefdi
        >>> history = pd.DataFrame({"bus [V]": 28 + np.sin(np.arange(2000) / 10)})
        >>> monitor, later = stefdi.TelemetryMonitor().fit(history), history.copy()
        >>> later.loc[700:720, "bus [V]"] -= 3
        >>> alarms = monitor.model_.monitor(later).assign(verdict="false")
        >>> set(monitor.correct([history, later], alarms).past_alarms_.outcome)
        {'gone'}
        """
        had = TelemetryMonitor()._settings()
        if model is None:
            check_is_fitted(self)
            model, had = self.model_, getattr(self, "_trained_with", self._settings())
            tables = [self._table(each) for each in _several(X)]
        else:
            require(isinstance(model, Model), "Give the model as `stefdi.load` returns it.")
            reader = TelemetryMonitor()
            reader.model_, reader.feature_names_in_ = model, np.array(model.channels, object)
            tables = [reader._table(each) for each in _several(X)]
        settings = self._settings()
        told = {name: each for name, each in settings.items() if repr(each) != repr(had[name])}
        request = Request([], ReadOptions(), holdout=0, like=loaded_of(model))
        trained = correct_requested(request, _several(verdicts), tables=tables, **told)
        self._keep(trained)
        self.changes_ = pd.DataFrame(trained.summary["changes"], columns=changes.COLUMNS)
        past = pd.DataFrame(trained.summary["past_alarms"])
        self.past_alarms_ = past.astype({"new_first_row": "Int64"})
        self.offset_, self._trained_with = -1.0, deepcopy(settings)
        return self

    def score_samples(self, X: TableLike) -> NDArray[np.float64]:
        """Each row's highest score, negated: 0 is within the history, and under -1 is in alarm.

        Parameters
        ----------
        X : DataFrame, Series, path or array
            As for `fit`. Each call starts from a fresh state.

        Examples
        --------
        >>> import numpy as np, stefdi
        >>> wave = np.sin(np.arange(500) / 5)[:, None]
        >>> float(stefdi.TelemetryMonitor().fit(wave).score_samples(wave).min()) > -1
        True
        """
        table = self._table(X)
        monitor = Monitor(loaded_of(self.model_))
        monitored = monitor_rows(monitor, monitor.reader(table, ReadOptions()).load())
        scores = monitored.scores.max(axis=1)
        # Persistence decides what is an alarm, so it also decides the side of the threshold.
        scores = np.where(monitored.is_on, scores.clip(SCORE_ONE + 1), scores.clip(0, SCORE_ONE))
        return np.asarray(-scores[np.argsort(monitored.rows.place)] / SCORE_ONE)

    def decision_function(self, X: TableLike) -> NDArray[np.float64]:
        """`score_samples` plus 1, so negative in the rows that are in alarm.

        Parameters
        ----------
        X : DataFrame, Series, path or array
            As for `fit`.

        Examples
        --------
        >>> import numpy as np, stefdi
        >>> wave = np.sin(np.arange(500) / 5)[:, None]
        >>> bool(stefdi.TelemetryMonitor().fit(wave).decision_function(wave + 9)[0] < 0)
        True
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: TableLike) -> NDArray[np.int64]:
        """-1 for each row in which some channel is in alarm, and 1 for the others.

        Parameters
        ----------
        X : DataFrame, Series, path or array
            As for `fit`.

        Examples
        --------
        >>> import numpy as np, stefdi
        >>> monitor = stefdi.TelemetryMonitor().fit(np.sin(np.arange(500) / 5)[:, None])
        >>> monitor.predict([[0.0], [0.2], [9.0]]).tolist()
        [1, 1, -1]
        """
        return np.where(self.decision_function(X) < 0, -1, 1)
