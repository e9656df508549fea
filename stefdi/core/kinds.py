"""The two kinds of model. A model's kind is found once, when it is opened."""

from enum import Enum


class ModelKind(Enum):
    """A classifier turns windows into a class and a confirmed state. A monitor turns rows into
    alarms on channels; a forecaster is a monitor that also looks ahead."""

    CLASSIFIER = "classifier"
    MONITOR = "monitor"
