"""The four published features, from the C core, in the signal's own units."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi.core._native import lib
from stefdi.core.engine import MAX_WINDOW, MIN_WINDOW, pointer
from stefdi.errors import StefdiError, require

NAMES = ("p1", "p2", "ste_variance", "total_energy")
DEFAULT_SEGMENTS = 50
MIN_SEGMENTS: int = lib.STEFDI_MIN_SEGMENTS
MAX_SEGMENTS: int = lib.STEFDI_MAX_SEGMENTS


def as_numbers(values: ArrayLike, what: str) -> NDArray[np.float64]:
    """`values` as real numbers, with masked ones as NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise StefdiError(f"{what} must be an array of real numbers: {error}.") from None


def check_window(window: int) -> None:
    require(
        MIN_WINDOW <= window <= MAX_WINDOW,
        f"A window must have {MIN_WINDOW} to {MAX_WINDOW} samples, not {window}.",
    )


def check_segments(segments: int, window: int) -> None:
    most = min(window, MAX_SEGMENTS)
    require(
        isinstance(segments, int | np.integer) and MIN_SEGMENTS <= segments <= most,
        f"A window of {window} samples takes {MIN_SEGMENTS} to {most} segments, not {segments}.",
    )


def default_segments(window: int) -> int:
    """The published 50, or fewer so that a segment has two samples."""
    return max(min(DEFAULT_SEGMENTS, window // 2), min(window, 4))


def _own_counts(rows: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Counts, offsets and steps that spread each row over 16 bits, wherever its level is."""
    low, high = rows.min(axis=1), rows.max(axis=1)
    middle = low / 2 + high / 2
    finest = np.maximum((high / 2 - low / 2) / 32766, np.abs(middle) / lib.STEFDI_MAX_OFFSET)
    # A power of two, so that whole numbers stay exact.
    step = np.ldexp(1.0, np.frexp(np.maximum(finest, np.finfo(float).tiny))[1])
    offsets = np.rint(middle / step)
    counts = np.rint(rows / step[:, None]) - offsets[:, None]
    return counts.astype(np.int16), offsets.astype(np.int32), step


def features(windows: ArrayLike, segments: int | None = None) -> NDArray[np.float64]:
    """The four STE-Prony features of each window, from the C core.

    Parameters
    ----------
    windows : array_like
        Samples, with time on the last axis. [any unit, u]
    segments : int, optional
        How many slices of a window have their energy taken. 50, or fewer in a window of under 100
        samples.

    Returns
    -------
    numpy.ndarray
        In place of time: `p1` and `p2` [unitless], `ste_variance` [u⁴] and `total_energy` [u²]. A
        window with a missing or non-finite sample gives four NaNs.

    Examples
    --------
    >>> features([2.0] * 8, segments=4).tolist()
    [-0.5, -0.5, 0.0, 24.0]
    """
    values = as_numbers(windows, "The windows")
    require(values.ndim >= 1, "The windows need a time axis.")
    window = values.shape[-1]
    check_window(window)
    segments = default_segments(window) if segments is None else segments
    check_segments(segments, window)

    rows = values.reshape(-1, window)
    is_whole = np.isfinite(rows).all(axis=1)
    counts, offsets, step = _own_counts(np.ascontiguousarray(rows[is_whole]))
    raw = np.empty((len(counts), 5))
    status = lib.batch_features(
        pointer("int16_t", counts),
        len(counts),
        window,
        pointer("int32_t", offsets),
        segments,
        pointer("double", raw),
    )
    require(status == lib.STEFDI_OK, "The core refused these windows.")
    with np.errstate(over="ignore"):
        raw[:, 2] = raw[:, 2] * step * step * step * step
        raw[:, 3] = raw[:, 3] * step * step
    result = np.full((len(rows), len(NAMES)), np.nan)
    result[is_whole] = raw[:, :4]
    return result.reshape(*values.shape[:-1], len(NAMES))


def prony_roots(p1: NDArray[np.float64], p2: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The two roots of z² + p1·z + p2, on the last axis."""
    half_gap = np.sqrt(p1 * p1 / 4 - p2 + 0j)
    return np.stack([-p1 / 2 + half_gap, -p1 / 2 - half_gap], axis=-1)
