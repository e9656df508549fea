"""The times of a file that `bench_data.Read` has read."""

import numpy as np


def first_stamps(found):
    """Each run's first time, as `stefdi inspect` prints it."""
    reader = found.reader
    return reader.as_written(np.arange(len(reader.runs)), np.array(reader.first_times)).tolist()
