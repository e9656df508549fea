"""The opening of `stefdi demo`: one noisy sweep, through STE-Prony features and the network."""

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Counts, Outputs
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.core.stages import OCTAVE, PRONY_ONE
from stefdi.flight import toolchain
from stefdi.flight.cycles import CLOCK_HZ
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000
from stefdi.flight.timing import path_of_last
from stefdi.flight.traces import tracing_tools
from stefdi.plants.panel_runs import Scenario

SWEEP = Scenario(["B2"], runs=1, windows=1, noise=0.3, irradiance=1150)
BARS = " ▁▂▃▄▅▆▇█"
SHOWN_SAMPLES = 84


def _bars(power: NDArray[np.float64]) -> str:
    shown = power[np.linspace(0, len(power) - 1, SHOWN_SAMPLES).astype(int)]
    heights = np.interp(shown, (shown.min(), shown.max()), (1, len(BARS) - 1))
    return "".join(BARS[height] for height in heights.round().astype(int))


def _features(model: LoadedModel, outputs: Outputs) -> str:
    """The stage's last four. It keeps the variance and the energy as logs of an amplitude."""
    p1, p2, variance, energy = outputs.features[0, -4:].tolist()
    watts = 2.0 ** model.description.channels[0].exponent
    return (
        f"p1 {p1 / PRONY_ONE:.3f}, p2 {p2 / PRONY_ONE:.3f}, "
        f"variance {(watts * 2 ** (variance / OCTAVE)) ** 4:,.0f} W⁴, "
        f"total energy {(watts * 2 ** (energy / OCTAVE)) ** 2:,.0f} W²"
    )


def _on_r3000(model: LoadedModel, samples: Counts, conditions: Counts, host: Outputs) -> str:
    if missing := toolchain.missing_tools(*tracing_tools(R3000)):
        packages = " ".join(dict.fromkeys(toolchain.PACKAGES[tool] for tool in missing))
        return f"to run the same C on an emulated one, install: {packages}"
    runs = np.zeros(1, int)
    flown = EmulatedEngine(model.engine).run(samples, conditions, runs, with_features=True)
    parts = "features", "scores", "verdicts"
    is_same = all(np.array_equal(getattr(flown, each), getattr(host, each)) for each in parts)
    cycles, _ = path_of_last(model.engine, samples, conditions)
    return (
        f"{'the same bits' if is_same else 'DIFFERENT BITS'} under QEMU, in {cycles:,} cycles: "
        f"{1000 * cycles / CLOCK_HZ:.2f} ms at {CLOCK_HZ // 10**6} MHz"
    )


def pipeline() -> str:
    """What `panel-prony` makes of one sweep, on the host and on the flight processor."""
    model, sweep = open_model("panel-prony"), next(SWEEP.stretches())
    light_and_heat = np.column_stack([sweep.irradiance, sweep.temperature])
    samples, conditions = model.counts(sweep.power[:, None], light_and_heat)
    host = model.engine.run(samples, conditions, np.zeros(1, int), with_features=True)
    return "\n".join(
        [
            "STE-Prony features and a small network, in the C core: the model `panel-prony`.",
            f"One simulated sweep of a solar module with an earth fault, {sweep.labels[0]}: "
            f"{model.window} samples under {SWEEP.noise:.0%} noise.",
            f"  power     {_bars(sweep.power[0])}",
            f"  features  {_features(model, host)}",
            f"  network   {model.state_names[host.diagnosis[0]]}, with a confidence of "
            f"{host.confidence[0]:.3f}",
            f"  R3000     {_on_r3000(model, samples, conditions, host)}",
        ]
    )
