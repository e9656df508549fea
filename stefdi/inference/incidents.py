"""An incident: the alarms that the core puts down to one cause."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from stefdi.core.monitor_engine import NOVEL
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.monitoring import Monitor


@dataclass
class Incident:
    """Rows count through all runs. `last` is None if it stands at the end of its run.

    A fault lasts while its cause's alarm does, and a novelty while any alarm is put down to it.
    """

    cause: int  # a watch, or NOVEL
    first: int
    last: int | None
    alarms: list[Alarm] = field(default_factory=list)

    @property
    def is_novel(self) -> bool:
        return self.cause == NOVEL

    def telling_alarm(self, monitor: Monitor, alarms: Iterable[Alarm]) -> Alarm:
        """Which of its `alarms` says best why there is an incident: the cause's, or a mode's."""
        return min(
            alarms,
            key=lambda each: (
                each.watch != self.cause,
                not monitor.relations.is_context(each.watch),
                abs(each.first - self.first) if each.watch == self.cause else each.first,
            ),
        )
