"""The fleet's network in torch: normalisation, Morlet scalograms and a LeNet, as one graph."""

import io
import json
import warnings
from typing import Any

import numpy as np
import onnx
import pywt
import torch
from torch import Tensor, nn

from stefdi.fleet.scorers import BATCH, METADATA_KEY, NETWORK_FORMAT, PERIOD, WINDOW

SCALES = np.arange(1, 65)
WAVELET = "morl"
CHANNELS = 4
FLOORS = (5.0, 0.1, 1.0, 5.0)  # V, A, K and W/m²: a logarithm is of no less
OFFSETS = (0.0, 0.0, 273.15, 0.0)
RANGE_MARGIN = 0.1  # A level is known up to this share of its training range beyond each end.


def morlet_taps() -> np.ndarray:
    """Scales x lags. `pywt.cwt` is linear and the same at each time, so this is all of it."""
    impulse = np.eye(2 * WINDOW - 1)[WINDOW - 1]
    return np.asarray(pywt.cwt(impulse, SCALES, WAVELET)[0], np.float32)


def _stretching(window: int) -> Tensor:
    """A matrix that draws straight lines through a window's samples, to give `WINDOW` of them."""
    times = np.linspace(0, window - 1, WINDOW)
    return torch.tensor(
        np.array([np.interp(times, range(window), row) for row in np.eye(window)])
    ).float()


def _whitening(rows: Tensor) -> Tensor:
    variances, axes = torch.linalg.eigh(torch.cov(rows.double().T))
    return (axes / (variances.clamp(min=0) + 1e-7).sqrt()).float()


class Scalograms(nn.Module):
    """From windows to 4 x 64 x 64 scalograms, and to the levels that a wavelet drops.

    In logarithms, a cloud moves the current as it does the irradiance, whatever their size. The
    whitening, which is fitted on healthy windows, then takes that out.
    """

    mixing: Tensor
    gains: Tensor
    centre: Tensor
    level_mixing: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(self, window: int = WINDOW) -> None:
        super().__init__()
        self.window, self.stretching = window, nn.Buffer(_stretching(window))
        time = torch.arange(WINDOW)
        self.lags = nn.Buffer((WINDOW - 1 + time - time[:, None]).int())
        self.taps = nn.Buffer(torch.from_numpy(morlet_taps()))
        self.floors = nn.Buffer(torch.tensor(FLOORS)[:, None])
        self.offsets = nn.Buffer(torch.tensor(OFFSETS)[:, None])
        self.mixing = nn.Buffer(torch.eye(CHANNELS))
        self.gains = nn.Buffer(torch.ones(CHANNELS, len(SCALES), 1))
        self.centre = nn.Buffer(torch.zeros(CHANNELS))
        self.level_mixing = nn.Buffer(torch.eye(CHANNELS))
        self.lowest = nn.Buffer(torch.zeros(CHANNELS))
        self.highest = nn.Buffer(torch.zeros(CHANNELS))

    def parts(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The normalised signals that the wavelets take, and the levels."""
        logs = torch.maximum(windows + self.offsets, self.floors).log()
        means = logs.mean(dim=2)
        return self.mixing.T @ (logs - means[..., None]), (means - self.centre) @ self.level_mixing

    def transform(self, signals: Tensor) -> Tensor:
        """As `pywt.cwt`, by one product with a matrix."""
        matrix = self.taps[:, self.lags].permute(1, 0, 2).reshape(WINDOW, -1)
        if self.window != WINDOW:
            matrix = self.stretching @ matrix
        return (signals @ matrix).reshape(-1, CHANNELS, len(SCALES), WINDOW)

    def fit(self, healthy: Tensor, every: Tensor) -> None:
        signals, means = self.parts(healthy)
        self.mixing = _whitening(signals.transpose(1, 2).reshape(-1, CHANNELS))
        self.centre, self.level_mixing = means.mean(dim=0), _whitening(means)
        sizes = self.transform(self.parts(healthy[:2000])[0]).abs().mean(dim=(0, 3))
        self.gains = 0.5 / (sizes[..., None] + 1e-6)
        low, high = self.parts(every)[1].aminmax(dim=0)
        margin = RANGE_MARGIN * (high - low)
        self.lowest, self.highest = low - margin, high + margin

    def is_known(self, levels: Tensor) -> Tensor:
        return ((levels >= self.lowest) & (levels <= self.highest)).all(dim=1)


def _softened(values: Tensor, knee: float) -> Tensor:
    """Compress large values, so that a gross fault does not drown what a slight one teaches."""
    return values / (1 + values.abs() / knee)


class FleetNetwork(nn.Module):
    def __init__(self, classes: int, window: int = WINDOW) -> None:
        super().__init__()
        self.scalograms = Scalograms(window)
        self.lenet = nn.Sequential(
            nn.Conv2d(CHANNELS, 8, 5),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Conv2d(8, 16, 5),
            nn.ReLU(),
            # Over all of time, since a fault is the same wherever in the window it shows.
            nn.AvgPool2d((2, 26)),
            nn.Flatten(),
            nn.Linear(16 * 13, 48),
            nn.ReLU(),
        )
        self.levels = nn.Sequential(nn.Linear(2 * CHANNELS, 48), nn.ReLU())
        self.head = nn.Sequential(
            nn.Linear(96, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU(), nn.Linear(84, classes)
        )

    def logits(self, scalograms: Tensor, levels: Tensor) -> Tensor:
        seen = self.lenet(_softened(scalograms * self.scalograms.gains, 4))
        level = self.levels(torch.cat([_softened(levels, 4), levels / 16], dim=1))
        return self.head(torch.cat([seen, level], dim=1))

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Each class's logit, and whether the window's levels are like those in training."""
        signals, levels = self.scalograms.parts(windows)
        logits = self.logits(self.scalograms.transform(signals), levels)
        return logits, self.scalograms.is_known(levels)


class _Probabilities(nn.Module):
    def __init__(self, network: FleetNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        logits, is_known = self.network(windows)
        return logits.softmax(dim=1), is_known


def exported(network: FleetNetwork, facts: dict[str, Any], period: float = PERIOD) -> bytes:
    """An ONNX file. It keeps the wavelets' taps, and the runtime builds their matrix."""
    buffer: Any = io.BytesIO()
    window = network.scalograms.window
    with warnings.catch_warnings():
        # The older exporter is deprecated, but the newer one needs more packages.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            _Probabilities(network).eval(),
            (torch.ones(BATCH, CHANNELS, window),),
            buffer,
            input_names=["windows"],
            output_names=["probabilities", "is_known"],
            do_constant_folding=False,
            opset_version=18,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    facts = {"format": NETWORK_FORMAT, "window": window, "period": period, **facts}
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(facts)})
    return bytes(model.SerializeToString())
