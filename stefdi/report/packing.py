"""Packing what a page can explore into the text that data.js reads."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.report.explorer import MAX_LISTED, Explorer


class _Store:
    """Arrays end to end, each once. Their bytes are sorted by significance, to compress well."""

    def __init__(self) -> None:
        self.places: dict[bytes, int] = {}
        self._size = 0

    def __call__(self, array: NDArray[Any]) -> tuple[str, int, int]:
        planes = array.view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
        if planes not in self.places:
            self.places[planes] = self._size
            self._size += len(planes)
        return array.dtype.name, self.places[planes], len(array)


def packed(explorer: Explorer) -> str:
    """In base 64 and deflated: the size of some JSON, that JSON, and then its arrays."""
    store, listings = _Store(), (explorer.standing, *explorer.listings)
    entries = {entry.id: entry for each in listings for entry in each.entries}
    streams = {each.stream for each in entries.values() if each.stream is not None}
    streams |= {each.opens_in for each in entries.values() if each.opens_in is not None}
    streams |= set(range(min(len(explorer.clock.starts), MAX_LISTED)))
    views: dict[tuple[str, ...], int] = {}  # Many entries open the same plots.
    described = {
        "noun": explorer.clock.noun,
        "streams": explorer.clock.described(sorted(streams)),
        "series": [each.described(store) for each in explorer.series],
        "plots": explorer.plots,
        "entries": [
            {**vars(each), "plots": views.setdefault(tuple(each.plots), len(views))}
            for each in entries.values()
        ],
        "views": list(views),
        "listings": [
            {"title": title, "ids": [each.id for each in own], "whenEmpty": when_empty}
            for title, own, when_empty in listings
        ],
        "lanes": explorer.lanes,
        "shading": explorer.shading,
        "opening": explorer.opening.id,
    }
    text = json.dumps(described, default=vars, allow_nan=False).encode()
    whole = b"".join([len(text).to_bytes(4, "little"), text, *store.places])
    return base64.b64encode(zlib.compress(whole)).decode()
