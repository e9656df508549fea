"""Seven public sets of labelled anomalies, each as healthy histories and the rows that follow.

A set's folder holds `events.csv`, and a file for each case in `test/`. A case's history has the
same name in `train/`, unless one file named `train` serves them all.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from stefdi.support.arrays import Integers
from tools.data.histories import Telemetry, read

SETS = ("smap", "adapt", "skab", "ucr-anomaly", "nab", "smd", "tep")


class Case(NamedTuple):
    name: str
    history: Telemetry  # Cases with one history share this object.
    later: Telemetry
    events: Integers  # the first and last row of each, in `later`


@cache
def cases(data: Path, name: str) -> list[Case]:
    """The cases of one of `SETS`, read as `stefdi train` and `stefdi monitor` read them."""
    folder, found = data / name, []
    events = pd.read_csv(folder / "events.csv")
    for path in sorted((folder / "test").iterdir()):
        run = path.name.partition(".csv")[0]
        history = next(folder.glob("train.csv*"), folder / "train" / path.name)
        own = events.loc[events["run"] == run, ["first_row", "last_row"]].to_numpy()
        found.append(Case(run, read(history), read(path), own))
    return found
