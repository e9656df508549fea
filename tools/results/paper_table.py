"""The paper's Table 4 as measured, beside its claim: `python -m tools.results.paper_table`."""

import numpy as np

from stefdi.core.loaded import open_model
from tools.data.panel_windows import LABELS, NOISE_LEVELS, PAPER_DOMAIN, draw_points, draw_windows
from tools.results.markdown import percent, print_table

# Murtada and Omran, Table 4, at 40 and 50 % noise. It claims 100 % everywhere below.
CLAIMED = {
    "N": (100, 98),
    "A1": (91, 84),
    "A2": (92, 85),
    "A3": (89, 80),
    "A4": (89, 81),
    "A5": (94, 85),
    "B1": (97, 86),
    "B2": (96, 85),
    "C1": (84, 78),
    "C2": (80, 76),
    "C3": (82, 74),
    "Total": (90.3, 75.9),
}


def claimed(label: str) -> tuple[float, ...]:
    return (100, 100, 100, 100, *CLAIMED[label])


def main(points: int = 500) -> None:
    model, rng = open_model("panel-paper"), np.random.default_rng(4)
    measured = []
    for noise in NOISE_LEVELS:
        windows = draw_windows(draw_points(PAPER_DOMAIN, points, rng), noise, 2, rng)
        is_right = windows.named(model) == windows.truth
        measured.append(
            [*(is_right[windows.truth == label].mean() for label in LABELS), is_right.mean()]
        )
    print_table(
        f"`panel-paper` on the simulated panel, {2 * points} windows a cell: measured % (claimed "
        "%)",
        ["Class", *(f"{noise:.0%} noise" for noise in NOISE_LEVELS)],
        (
            [
                label,
                *(
                    f"{percent(share)} ({claim})"
                    for share, claim in zip(row, claimed(label), strict=True)
                ),
            ]
            for label, row in zip(CLAIMED, np.transpose(measured), strict=True)
        ),
    )


if __name__ == "__main__":
    main()
