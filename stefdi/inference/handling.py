"""What the commands that take any model do with each kind of model."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.inference.forecasts import Forecaster
from stefdi.inference.monitoring import Monitor
from stefdi.inference.reading import reader_for
from stefdi.inference.row_schedule import RowSchedule
from stefdi.inference.window_schedule import Schedule
from stefdi.support.progress import Progress
from stefdi.telemetry.runs import RunReader
from stefdi.telemetry.tables.table import ReadOptions

Scheduled = tuple[Schedule | RowSchedule, RunReader]


class Handling(NamedTuple):
    """`facts` is what `inspect` adds for this kind. `schedule` reads files for a flight."""

    facts: Callable[[LoadedModel], dict[str, Any]]
    schedule: Callable[[LoadedModel, Sequence[str], ReadOptions, Progress], Scheduled]


def _schedule_classifier(
    model: LoadedModel, files: Sequence[str], options: ReadOptions, progress: Progress
) -> Scheduled:
    reader = reader_for(model, files, options, progress)
    return Schedule.of(model, reader.load(), reader), reader


def _schedule_monitor(
    model: LoadedModel, files: Sequence[str], options: ReadOptions, progress: Progress
) -> Scheduled:
    monitor = Monitor(model)
    reader = monitor.reader(files, options, progress)
    return RowSchedule.of_monitor(monitor, reader.load()), reader


def _schedule_forecaster(
    model: LoadedModel, files: Sequence[str], options: ReadOptions, progress: Progress
) -> Scheduled:
    forecaster = Forecaster(model)
    reader = forecaster.reader(files, options, progress)
    return RowSchedule.of_forecaster(forecaster, reader.load()), reader


HANDLING = {
    ModelKind.CLASSIFIER: Handling(lambda _: {}, _schedule_classifier),
    ModelKind.MONITOR: Handling(lambda model: Monitor(model).facts, _schedule_monitor),
    ModelKind.FORECASTER: Handling(lambda model: Forecaster(model).facts, _schedule_forecaster),
}
