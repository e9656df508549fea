"""The task's telemetry as an XTCE 1.2 file, for a ground station."""

from collections.abc import Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from stefdi.core.engine import CERTAIN, MAX_CLASSES, NON_CLASSES, NONE
from stefdi.link import layout
from stefdi.link.layout import Field

NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
SCHEMA = "https://www.omg.org/spec/XTCE/20180204/SpaceSystem.xsd"
ROOT_CONTAINER = "CCSDSPacket"


def _enumerations(classes: Sequence[object]) -> dict[str, Mapping[int, object]]:
    # An uploaded model may have more classes than this one.
    numbered = {index: f"class {index}" for index in range(MAX_CLASSES)}
    states = {**numbered, **dict(enumerate(classes)), **NON_CLASSES, NONE: "nothing confirmed"}
    return {"state": states, "event": layout.EVENTS, "failure": layout.FAILURES}


def _type_name(field: Field) -> str:
    return field.meaning or f"uint{field.bits}"


def _add_type(types: Element, field: Field, labels: Mapping[int, object] | None) -> None:
    kind = "Enumerated" if labels else "Float" if field.meaning else "Integer"
    element = SubElement(types, f"{kind}ParameterType", name=_type_name(field))
    if kind == "Integer":
        element.set("signed", "false")
    encoding = SubElement(
        element, "IntegerDataEncoding", sizeInBits=str(field.bits), encoding="unsigned"
    )
    if kind == "Float":
        polynomial = SubElement(SubElement(encoding, "DefaultCalibrator"), "PolynomialCalibrator")
        SubElement(polynomial, "Term", coefficient=repr(1 / CERTAIN), exponent="1")
    if labels:
        entries = SubElement(element, "EnumerationList")
        for value, label in labels.items():
            # XML cannot hold control characters, even escaped.
            text = "".join(c if c.isprintable() else " " for c in str(label))
            SubElement(entries, "Enumeration", value=str(value), label=text)


def _containers(apid: int) -> list[tuple[str, Sequence[Field], str | None, dict[str, int]]]:
    """Each container's name, fields, base and the values that select it."""
    found: list[tuple[str, Sequence[Field], str | None, dict[str, int]]] = [
        (ROOT_CONTAINER, layout.HEADER, None, {})
    ]
    for name, service, subtype, fields in (each[:4] for each in layout.MESSAGES):
        selected = {"apid": apid, "service": service, "subtype": subtype}
        if name != "parameters":
            found.append((name, [*fields, layout.CRC], ROOT_CONTAINER, selected))
            continue
        # A container for each count, since not every reader knows repeated entries.
        found.append((name, fields, ROOT_CONTAINER, selected))
        for count in range(1, layout.MAX_PARAMETERS + 1):
            entries = [*layout.parameter_fields(count), layout.CRC]
            found.append((f"{name}_{count}", entries, name, {layout.PARAMETER_COUNT.name: count}))
    return found


def xtce_file(classes: Sequence[object], apid: int = layout.DEFAULT_APID) -> bytes:
    attributes = {
        "xmlns": NAMESPACE,
        "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
        "xsi:schemaLocation": f"{NAMESPACE} {SCHEMA}",
        "name": "stefdi",
    }
    root = Element("SpaceSystem", attributes)
    metadata = SubElement(root, "TelemetryMetaData")
    types, parameters, container_set = (
        SubElement(metadata, f"{name}Set") for name in ("ParameterType", "Parameter", "Container")
    )
    containers = _containers(apid)
    fields = {field.name: field for _, own, _, _ in containers for field in own}
    enumerations = _enumerations(classes)
    for field in {_type_name(field): field for field in fields.values()}.values():
        _add_type(types, field, enumerations.get(field.meaning))
    for name, field in fields.items():
        SubElement(parameters, "Parameter", name=name, parameterTypeRef=_type_name(field))

    bases = {base for _, _, base, _ in containers}
    for name, own, base, selected in containers:
        container = SubElement(container_set, "SequenceContainer", name=name)
        container.set("abstract", str(name in bases).lower())
        entries = SubElement(container, "EntryList")
        for field in own:
            SubElement(entries, "ParameterRefEntry", parameterRef=field.name)
        if base:
            criteria = SubElement(
                SubElement(container, "BaseContainer", containerRef=base), "RestrictionCriteria"
            )
            comparisons = SubElement(criteria, "ComparisonList")
            for parameter, value in selected.items():
                SubElement(comparisons, "Comparison", parameterRef=parameter, value=str(value))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
