"""The three kinds of model. This is the one place that tells them apart."""

from enum import Enum

from stefdi.core.sections import Kind


class ModelKind(Enum):
    """A model's kind is found once, when it is opened. Each value is its `purpose`."""

    CLASSIFIER = "classifies faults. Use `stefdi diagnose`"
    MONITOR = "is a monitor. Use `stefdi monitor`, or `stefdi evaluate --events`"
    FORECASTER = "makes forecasts. Use `stefdi forecast`"

    @classmethod
    def of(cls, first_stage: int) -> "ModelKind":
        """The kind of a model whose first stage has this type of section."""
        kinds: dict[int, ModelKind] = {Kind.MONITOR: cls.MONITOR, Kind.FORECASTER: cls.FORECASTER}
        return kinds.get(first_stage, cls.CLASSIFIER)

    @property
    def purpose(self) -> str:
        """What it does and the command for that, to tell a user who has tried another."""
        return self.value

    @property
    def takes_rows(self) -> bool:
        """Whether the flight task gives it one row in each period, and not a whole window."""
        return self is not ModelKind.CLASSIFIER
