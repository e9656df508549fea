"""A model's embedding: its training windows, its prototypes and the windows that it diagnosed."""

import numpy as np
from matplotlib.figure import Figure

from stefdi.core import modelfile
from stefdi.core.engine import UNKNOWN
from stefdi.core.prototype_stages import FIRST_CLASS, PrototypeHead
from stefdi.core.sections import Kind
from stefdi.inference.diagnosis_table import Diagnosed
from stefdi.report.drawing import INK, new_figure
from stefdi.report.figures import MAX_POINTS, WIDTH, add_legend, colours_of


def embedding_figure(diagnosed: Diagnosed) -> Figure | None:
    """Two panels with the same axes; None unless the model has prototypes in a plane."""
    model, outputs = diagnosed.model, diagnosed.outputs
    stages = dict(modelfile.stages_of(bytes(model)))
    if Kind.EMBEDDING not in stages or Kind.PROTOTYPES not in stages:
        return None
    head, colours = PrototypeHead.read(stages[Kind.PROTOTYPES]), colours_of(diagnosed)
    if len(head.scaler.index) != 2:
        return None
    figure = new_figure(WIDTH, 4.4)
    trained, seen = figure.subplots(1, 2, sharex=True, sharey=True)

    across, up, labels = np.reshape(model.description.landmarks, (-1, 3)).astype(int).T
    trained.scatter(across, up, s=9, c=colours[labels], linewidths=0)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(outputs.diagnosis <= UNKNOWN))
    rows = rows[:MAX_POINTS]
    across, up = head.scaler.scaled(outputs.features[rows]).T
    seen.scatter(across, up, s=9, c=colours[outputs.diagnosis[rows]], linewidths=0)

    no_fault, any_fault = head.mixtures[:FIRST_CLASS]
    owned = [*enumerate(head.mixtures[FIRST_CLASS:]), (model.description.healthy or 0, no_fault)]
    for axes, title in ((trained, "Training windows, by label"), (seen, "These, by diagnosis")):
        axes.scatter(*any_fault.T, s=45, marker="D", facecolors="none", edgecolors=INK)
        for code, places in owned:
            axes.scatter(*places.T, s=130, marker="*", color=colours[code], edgecolors=INK)
        axes.set(xticks=[], yticks=[], title=title)
    add_legend(figure, diagnosed, np.append(labels, outputs.diagnosis[rows]), "lower center")
    return figure
