"""What a command that takes any model does with each kind."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.inference.alarm_schedule import AlarmSchedule
from stefdi.inference.forecasts import Forecaster
from stefdi.inference.monitoring import Monitor, is_monitor
from stefdi.inference.reading import reader_for
from stefdi.inference.row_schedule import RowSchedule
from stefdi.inference.window_schedule import Schedule
from stefdi.support.progress import Progress
from stefdi.telemetry.runs import RunReader
from stefdi.telemetry.tables.table import ReadOptions

Scheduled = tuple[Schedule | RowSchedule | AlarmSchedule, RunReader]


class Handling(NamedTuple):
    facts: Callable[[LoadedModel], dict[str, Any]]  # for `inspect`, beyond every model's
    schedule: Callable[[LoadedModel, Sequence[str], ReadOptions, Progress], Scheduled]  # for `fly`


def row_model(model: LoadedModel) -> Monitor | Forecaster:
    """A model of the kind that takes rows. Both have `names`, `facts` and a `reader`."""
    return Monitor(model) if is_monitor(model) else Forecaster(model)


def _schedule_windows(
    model: LoadedModel, files: Sequence[str], options: ReadOptions, progress: Progress
) -> Scheduled:
    reader = reader_for(model, files, options, progress)
    return Schedule.of(model, reader.load(), reader), reader


def _schedule_rows(
    model: LoadedModel, files: Sequence[str], options: ReadOptions, progress: Progress
) -> Scheduled:
    judge = row_model(model)
    reader = judge.reader(files, options, progress)
    if isinstance(judge, Monitor):
        return AlarmSchedule(judge, reader.load()), reader
    return RowSchedule(judge, reader.load()), reader


HANDLING = {
    ModelKind.CLASSIFIER: Handling(lambda _: {}, _schedule_windows),
    ModelKind.MONITOR: Handling(lambda model: row_model(model).facts, _schedule_rows),
}
