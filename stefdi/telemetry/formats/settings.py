"""The sample rate that an instrument states among its settings."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from stefdi.telemetry.tables.table import Timebase
from stefdi.telemetry.tables.units import parse_unit

Setting = tuple[str, float, str]  # a name, a value and its unit

_SAMPLING = r"(?:sampl(?:e|es|ing)|scan|log(?:ging)?|meas(?:urement)?|record(?:ing)?|acquisition)"
_PERIOD = re.compile(
    rf"(?:{_SAMPLING}|time|t|x|wf|horizontal)?(?:interval|increment)|{_SAMPLING}period|[xt]inc|"
    r"sampl(?:e|ing)time|timestep|hresolution|delta[xt]|xdelta|dt|ts"
)
_RATE = re.compile(rf"{_SAMPLING}(?:rate|freq(?:uency)?|speed|persecond)(?:hz)?|fs|srate")
_RATE_IF_IN_HERTZ = re.compile(r"(?:data|output|update|abtast)?rate|(?:record|sampl|logg)edat")
_START = re.compile(r"t?start|[xt]0|xorg|xorigin|hoffset|wfstartoffset")
_A_SECOND = re.compile(r"([kKMG]?)(?:Hz|S/s|Sa/s|sps|SPS|[Ss]amples/s(?:ec(?:ond)?)?)")
_SETTING = re.compile(
    r"(?:^|[\t;,#%*|])\W*(?P<name>[A-Za-z][\w .-]{0,40}?) ?(?:[\[(](?P<before>[^\])]{1,12})[\])])?"
    r"(?::[,;]|[:=\t ]+)\(?(?:(?P<clock>\d\d?:\d\d:\d\d(?:\.\d+)?)|"
    # 1,000 may be a thousand or one, so it is neither.
    r"(?![1-9]\d{0,2}(?:,\d{3}|[\t ]0\d\d)\b)(?P<value>[+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?)"
    r"(?![\d:/.-]) ?(?P<after>[^\W\d][\w/]*)?)(?=(?:\t(?P<next>[^\t]*))?)"
)


def settings_in(rows: Iterable[Sequence[str]]) -> Iterator[Setting]:
    """From lines such as `Sample Interval,1e-3` and `# rate = 2 kHz`."""
    for row in rows:
        for found in _SETTING.finditer("\t".join(filter(None, map(str.strip, row)))[:400]):
            if found["clock"]:
                hours, minutes, seconds = map(float, found["clock"].split(":"))
                yield found["name"], hours * 3600 + minutes * 60 + seconds, "clock"
                continue
            beside = found["next"] or ""
            is_unit = parse_unit(beside) or _A_SECOND.fullmatch(beside)
            unit = found["after"] or found["before"] or (beside if is_unit else "")
            yield found["name"], float(found["value"].replace(",", ".")), unit


def _seconds(value: float, unit: str) -> float | None:
    known = parse_unit(unit or "s")
    return value * known.factor if known and known.quantity == "time" else None


def _period(key: str, value: float, unit: str) -> float | None:
    is_in_hertz = _RATE_IF_IN_HERTZ.fullmatch(key) and _A_SECOND.fullmatch(unit)
    is_rate = bool(is_in_hertz or _RATE.fullmatch(key))
    if not is_rate and not _PERIOD.fullmatch(key):
        return None
    if rate := _A_SECOND.fullmatch(unit or "Hz" * is_rate):
        return 1 / (value * {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}[rate[1]])
    return value if unit == "clock" else _seconds(value, unit)


def timebase_of(settings: Iterable[Setting]) -> Timebase | None:
    period = start = None
    for name, value, unit in settings:
        key = re.sub(r"[^a-z0-9]", "", name.lower())
        if _START.fullmatch(key) and math.isfinite(value):
            start = _seconds(value, unit)
        elif 0 < value < math.inf:
            period = period or _period(key, value, unit)
    return Timebase(period, start or 0.0) if period else None
