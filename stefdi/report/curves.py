"""A panel's I-V, P-V and segment-energy curves, for each class."""

import numpy as np
from matplotlib.figure import Figure

from stefdi.core.features import default_segments
from stefdi.plants.panel_runs import Scenario
from stefdi.report.drawing import new_figure, palette


def panel_curves(scenario: Scenario) -> Figure:
    """Without noise, at the middle of the scenario's irradiance and temperature."""
    panel = scenario.panel
    light, heat = float(np.mean(scenario.irradiance)), float(np.mean(scenario.temperature))
    names = sorted(panel.labels)
    colours = palette(len(names), names.index(panel.labels[0]))
    segments = default_segments(panel.samples)
    edges = np.arange(segments) * panel.samples // segments

    figure = new_figure(11, 3.4)
    current_axes, power_axes, energy_axes = figure.subplots(1, 3)
    for label in dict.fromkeys([panel.labels[0], *scenario.labels]):
        states = [fault for fault in panel.faults if fault.label == label]
        fault = states[len(states) // 2]
        name = f"{label} ({fault.shorted_cells} cells)" if fault.shorted_cells else label
        line = {"color": colours[names.index(label)], "linewidth": 1.5}
        power = panel.power(fault, light, heat)
        current_axes.plot(panel.voltage, panel.current(fault, light, heat), label=name, **line)
        power_axes.plot(panel.voltage, power, **line)
        energy_axes.plot(np.add.reduceat(power**2, edges), **line)
    title = f"I-V of one module at {light:g} W/m², {heat:g} °C"
    current_axes.set(title=title, xlabel="voltage [V]", ylabel="current [A]")
    power_axes.set(title="P-V", xlabel="voltage [V]", ylabel="power [W]")
    energy_axes.set(title="Segment energy", xlabel="segment", ylabel="energy [W²]")
    figure.legend(loc="outside right center")
    return figure
