"""Making reports, and reading back what a page holds without the help of its script."""

import base64
import html
import json
import re
import zlib

import numpy as np

from stefdi.core.loaded import loaded_of
from stefdi.inference.alarm_table import monitor_rows
from stefdi.inference.monitoring import Monitor
from stefdi.report.alarm_page import render_alarm_page
from stefdi.telemetry.tables.table import ReadOptions


class Page:
    def __init__(self, content):
        self.content = content
        self.text = content.decode()
        whole = zlib.decompress(base64.b64decode(re.search(r'id="packed".*?>(.*?)<', self.text)[1]))
        size = int.from_bytes(whole[:4], "little")
        self.data, self._arrays = json.loads(whole[4 : 4 + size]), whole[4 + size :]
        self.entries = {each["id"]: each for each in self.data["entries"]}

    def part(self, pattern):
        found = re.search(pattern, self.text, re.DOTALL)
        return html.unescape(re.sub(r"<.*?>", "", found[1])) if found else ""

    @property
    def headline(self):
        return self.part(r"<h1>(.*?)</h1>")

    @property
    def notes(self):
        return self.part(r'<section id="notes">(.*?)</section>')

    def listing(self, title):
        (ids,) = (each["ids"] for each in self.data["listings"] if each["title"].startswith(title))
        return [self.entries[each] for each in ids]

    def array(self, place):
        kind, start, length = place
        planes = np.frombuffer(self._arrays, np.uint8, np.dtype(kind).itemsize * length, start)
        return planes.reshape(-1, length).T.copy().view(kind).ravel()

    def rows(self, series):
        """The first and the last row of each bucket."""
        return [self.array(self.data["series"][series][key]) for key in ("firsts", "lasts")]

    def track(self, series, key, side="most"):
        track = self.data["series"][series]["tracks"][key]
        kept = self.array(track[side])
        values = np.where((kept == -(2**15)) & (kept.dtype == np.int16), np.nan, kept.astype(float))
        return values * track["gain"] + track["offset"]

    def drawn(self, plot):
        """The values of a plot's own line."""
        line = self.data["plots"][plot]["lines"][-1]
        return self.track(line["series"], line["track"])


def monitor_page(model, table):
    """The page, the monitor's findings and their reader."""
    monitor = Monitor(loaded_of(model))
    reader = monitor.reader(table, ReadOptions())
    monitored = monitor_rows(monitor, reader.load())
    return Page(render_alarm_page(monitored, reader, "t.csv")), monitored, reader
