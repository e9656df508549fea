"""What was not judged at the end of its run. Without that evidence, nothing is called healthy."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from stefdi.report.clock import Clock
from stefdi.report.words import counted

MIN_SPACINGS = 8  # It takes this many to show that a channel is slow, and not merely lost.


def _spacing(clock: Clock, is_judged: NDArray[np.bool_]) -> int:
    """The usual number of rows from one reading of a channel to its next."""
    rows = np.flatnonzero(is_judged)
    is_within = np.diff(clock.starts.searchsorted(rows, side="right")) == 0
    spacings = np.diff(rows)[is_within]
    return int(np.median(spacings)) if len(spacings) >= MIN_SPACINGS else 1


class Lapses:
    """`is_judged` is rows x watches. A classifier has one watch, which is the whole stream.

    A watch has lapsed in a stream if the last row was not judged, unless it is a slow channel whose
    next reading is not yet due. It has also lapsed if the stream's rows stop while the other
    modules of its run go on.
    """

    def __init__(self, clock: Clock, is_judged: NDArray[np.bool_]) -> None:
        self._clock, rows = clock, np.arange(len(clock))
        lasts = [np.maximum.reduceat(np.where(own, rows, -1), clock.starts) for own in is_judged.T]
        self._lasts = np.column_stack(lasts)  # streams x watches, and -1 if it was never judged
        blanks = clock.stops[:, None] - 1 - self._lasts
        self.is_lapsed = (self._lasts < 0) | clock.stops_early[:, None]
        for watch in np.flatnonzero(blanks.any(axis=0)):
            self.is_lapsed[:, watch] |= blanks[:, watch] >= _spacing(clock, is_judged[:, watch])

    def _said(self, stream: int, watch: int) -> Markup:
        if (row := int(self._lasts[stream, watch])) < 0:
            return Markup("was never judged")
        return Markup("was last judged at <time>{}</time>").format(self._clock.when(row))

    def note(self, stream: int, watch: int = 0) -> str:
        """A sentence for an entry, or nothing if the watch was judged at the end."""
        return f"It {self._said(stream, watch).striptags()}." * bool(self.is_lapsed[stream, watch])

    def _earliest(self, watches: int) -> tuple[int, int]:
        """The stream and the watch that lapsed first, among so many of the first watches."""

        def order(pair: list[int]) -> tuple[bool, tuple[int, float]]:
            row = int(self._lasts[pair[0], pair[1]])
            return row >= 0, self._clock.order(max(row, int(self._clock.starts[pair[0]])))

        stream, watch = min(np.argwhere(self.is_lapsed[:, :watches]).tolist(), key=order)
        return stream, watch

    def of_channels(self, names: Sequence[str]) -> Markup:
        """A further sentence for a headline, or nothing. `names` are the first watches'."""
        if not (count := int(self.is_lapsed[:, : len(names)].any(axis=0).sum())):
            return Markup()
        stream, watch = self._earliest(len(names))
        place = self._clock.place(int(self._clock.starts[stream]))
        subject = names[watch] + f" in {place}" * bool(place)
        return _sentence(counted(count, "channel"), count, subject, self._said(stream, watch))

    def of_streams(self) -> Markup:
        """A further sentence for a classifier's headline, or nothing."""
        clock = self._clock
        if not (count := int(self.is_lapsed.sum())):
            return Markup()
        stream, watch = self._earliest(1)
        said = self._said(stream, watch)
        if len(clock.starts) + clock.left_out == 1:
            return Markup(" It {}.").format(said)
        return _sentence(counted(count, clock.unit), count, clock.name(stream), said)


def _sentence(lapsed: str, count: int, subject: str, said: Markup) -> Markup:
    verb = "was" if count == 1 else "were"
    return Markup(" {} {} not judged at the end: {} {}.").format(lapsed, verb, subject, said)
