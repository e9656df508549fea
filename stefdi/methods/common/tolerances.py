"""How wrong the sensors may be, and how far a healthy module may be from the one in training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MID_COUNT, Input
from stefdi.errors import StefdiError, require
from stefdi.methods.common.training_set import TEMPERATURE_TOLERANCE, is_light
from stefdi.telemetry.tables.headers import name_key

# Shares, each with its default and its largest.
SHARES = {
    "irradiance": (0.05, 0.2),  # a share of the reading
    "ageing": (0.05, 0.2),  # a share of the power, in a module judged alone from a cold start
    "mismatch": (0.02, 0.1),  # between siblings
    "timing": (0.02, 0.05),  # the share of a window by which a sweep starts early or late
    "drift": (0.25, 0.29),  # the loss of gain that is followed before it is an alarm
}
TUMBLE = 10.0  # degrees a second
OTHER_CONDITIONS = 0.01  # Any other condition may be wrong by this share of its training range.


def _amount(name: str, given: float | str) -> tuple[float, bool]:
    """The number, and whether it was a percentage."""
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        raise StefdiError(f"The tolerance of {name} must be a number, not {given!r}.") from None
    require(0 <= value < np.inf, f"The tolerance of {name} must be 0 or more, not {given!r}.")
    return (value / 100, True) if text.endswith("%") else (value, False)


@dataclass(frozen=True)
class Tolerances:
    shares: Mapping[str, float]  # as in `SHARES`
    tumble: float  # degrees a second
    # Each condition's tolerance in counts. It is 0 for the light, whose tolerance is a share.
    counts: NDArray[np.float64]

    @classmethod
    def of(
        cls,
        given: Mapping[str, float | str] | None,
        conditions: Sequence[Input],
        counts: NDArray[np.int16],
    ) -> "Tolerances":
        """The defaults, but for those `given`. `counts` are the conditions' in training."""
        require(
            given is None or isinstance(given, Mapping),
            'Give the tolerances by name, as in {"irradiance": "3%", "temperature": 5}.',
        )
        stated = {
            name_key(str(name)): _amount(name, value) for name, value in (given or {}).items()
        }
        names = dict.fromkeys([*(each.name for each in conditions), *SHARES, "tumble"])
        for name in stated.keys() - set(map(name_key, names)):
            raise StefdiError(f"{name!r} has no tolerance. These have: {', '.join(names)}.")
        shares = {name: stated.get(name, (usual,))[0] for name, (usual, _) in SHARES.items()}
        for name, (usual, most) in SHARES.items():
            require(
                shares[name] <= most,
                f"The tolerance of {name} is a share, such as {usual:.0%}, and at most {most:.0%}.",
            )
        require(shares["drift"] >= 0.01, "The tolerance of drift must be at least 1%.")
        widths = np.zeros(len(conditions))
        for index, condition in enumerate(conditions):
            key = name_key(condition.name)
            default = (
                (TEMPERATURE_TOLERANCE, False) if key == "temperature" else (OTHER_CONDITIONS, True)
            )
            value, is_share = stated.get(key, default)
            unit = float(np.ptp(counts[:, index])) if is_share else 2.0**-condition.exponent
            widths[index] = 0 if is_light(condition) else value * unit
        return cls(shares, stated.get("tumble", (TUMBLE,))[0], widths)

    def misread(
        self, conditions: Sequence[Input], counts: NDArray[np.int16], rng: np.random.Generator
    ) -> NDArray[np.int16]:
        """The conditions as sensors within these tolerances would report them."""
        relative = self.shares["irradiance"] * np.array([is_light(each) for each in conditions])
        widths = self.counts + relative * (counts.astype(float) - MID_COUNT)
        wrong = counts + widths * rng.uniform(-1, 1, counts.shape)
        return np.asarray(wrong.round().clip(0, 2 * MID_COUNT - 1), np.int16)
