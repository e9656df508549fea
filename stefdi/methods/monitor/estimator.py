"""The monitor, as one of scikit-learn's outlier detectors."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OutlierMixin

from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.inference.alarm_table import monitor_rows
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request
from stefdi.methods.common.row_estimator import RowEstimator, TableLike, names_of
from stefdi.methods.monitor.command import train_requested
from stefdi.methods.monitor.settings import Settings, Span
from stefdi.telemetry.tables.table import ReadOptions


class TelemetryMonitor(OutlierMixin, RowEstimator):
    """Learns each channel's ways from healthy history, and raises alarms row by row.

    Its fitted form is `model_`, whose `monitor` lists the alarms with their channels and reasons.
    Every answer comes from the C core.

    Parameters
    ----------
    sensitivity : float
        From 0.1 to 10. Every margin is divided by it, after `false_alarms` has set them. Above 1
        finds slighter faults, with more false alarms.
    channels : str or sequence of str, optional
        The columns to watch, or patterns such as `"V_*"`. By default, all that hold numbers.
    siblings : sequence, optional
        Groups of like channels, each a pattern or a sequence of names; `[]` for none. By default
        they are found from the names and the history.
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
        finds its own.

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
        sensitivity: float = Settings.sensitivity,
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
        settings = self.get_params()
        chosen = names_of(settings.pop("channels")), None
        groups = [self.siblings] if isinstance(self.siblings, str) else self.siblings
        settings |= {"red": self.red or {}, "yellow": self.yellow or {}}
        settings["siblings"] = None if groups is None else list(map(names_of, groups))
        settings["relation"] = names_of(self.relation) or ()
        request = Request(self._table(X, True), ReadOptions(), chosen=chosen, holdout=0)
        self._keep(train_requested(request, **settings))
        self.offset_ = -1.0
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
