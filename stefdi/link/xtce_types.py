"""A packet's field as an XTCE type: its encoding, unit, labels, valid range and alarms."""

from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from stefdi.core.engine import CERTAIN
from stefdi.link.layout import CRC, UNIT_GAIN, Field

SCALES = {"confidence": 1 / CERTAIN, "gain": 1 / UNIT_GAIN, "score": 1 / 16}


class Label(NamedTuple):
    text: str
    about: str = ""
    alarm: str = ""  # XTCE's level, if the value is not normal


def child(parent: Element, path: str, **attributes: object) -> Element:
    """New elements, each inside the one before. The last gets the attributes that are not empty."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.attrib.update({key: str(value) for key, value in attributes.items() if value != ""})
    return parent


def _add_type(types: Element, tag: str, name: str, field: Field) -> Element:
    element = child(types, tag, name=name, shortDescription=field.about)
    if field.unit:
        child(element, "UnitSet/Unit").text = field.unit
    if not field.bits:
        # Yamcs reads a negative size as any, and COSMOS as all but that many bits: the CRC's.
        child(element, "BinaryDataEncoding/SizeInBits/FixedValue").text = str(-CRC.bits)
        return element
    is_signed = field.meaning == "count"
    if tag.startswith("Integer"):
        element.set("signed", str(is_signed).lower())
    form = "twosComplement" if is_signed else "unsigned"
    encoding = child(element, "IntegerDataEncoding", sizeInBits=field.bits, encoding=form)
    if field.meaning in SCALES:
        term = "DefaultCalibrator/PolynomialCalibrator/Term"
        child(encoding, term, coefficient=SCALES[field.meaning], exponent=1)
    return element


def add_number_type(types: Element, name: str, field: Field) -> None:
    kind = "Float" if field.meaning in SCALES else "Integer"
    element = _add_type(types, f"{kind}ParameterType", name, field)
    if field.alarm is not None:
        # COSMOS wants all four limits, and takes a value on one for beyond it. None is critical.
        ranges = child(element, "DefaultAlarm/StaticAlarmRanges")
        low = field.low or 0
        child(ranges, "WarningRange", minInclusive=low - 0.5, maxInclusive=field.alarm + 0.5)
        child(ranges, "CriticalRange", minInclusive=-1, maxInclusive=2**field.bits)


def add_labelled_type(types: Element, name: str, field: Field, labels: Mapping[int, Label]) -> None:
    element = _add_type(types, "EnumeratedParameterType", name, field)
    entries, alarms = child(element, "EnumerationList"), []
    for value, label in labels.items():
        # XML cannot hold control characters, even escaped.
        text = "".join(c if c.isprintable() else " " for c in label.text) or " "
        child(entries, "Enumeration", value=value, label=text, shortDescription=label.about)
        alarms += [(label.alarm, text)] if label.alarm else []
    if alarms:
        listed = child(element, "DefaultAlarm/EnumerationAlarmList")
        for level, text in alarms:
            child(listed, "EnumerationAlarm", alarmLevel=level, enumerationLabel=text)


def add_argument_type(types: Element, name: str, field: Field, initial: int | None) -> None:
    element = _add_type(types, f"{'Integer' if field.bits else 'Binary'}ArgumentType", name, field)
    if initial is not None:
        element.set("initialValue", str(initial))
    if field.bits:
        high = 2**field.bits - 1 if field.high is None else field.high
        child(element, "ValidRangeSet/ValidRange", minInclusive=field.low or 0, maxInclusive=high)
