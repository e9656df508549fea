"""The task's telemetry and commands as an XTCE 1.2 file, for a ground station."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stefdi.core.engine import MAX_CHANNELS, MAX_CLASSES, NON_CLASSES, NONE, REASONS, UNKNOWN
from stefdi.core.monitor_stage import REASONS as ALARM_REASONS
from stefdi.link import layout
from stefdi.link.layout import Field, Message
from stefdi.link.xtce_commands import add_commands
from stefdi.link.xtce_types import Label, Watch, add_labelled_type, add_number_type, child

NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
SCHEMA = "https://www.omg.org/spec/XTCE/20180204/SpaceSystem.xsd"
ROOT_CONTAINER = "CCSDSPacket"
DEFAULT_SYSTEM = "stefdi"
MAX_WATCHES = MAX_CHANNELS + MAX_CHANNELS // 3  # the channels, and their packs
CONFIRMED_TYPE = "module_confirmed"  # housekeeping's: an alarm stands while a fault does
# The events whose detail is several fields. Split, they let a ground station name the channel.
PACKED_DETAILS = {
    "warning": (
        Field("warning_watch", 16, about="The watchpoint"),
        Field("warning_limit", 8, "state", about="What it warns of; healthy when it is cleared"),
        Field("warning_steps", 8, "", "rows", "Until the limit is crossed; 255 if it is not now"),
    ),
    "alarm": (
        Field("alarm_watch", 8, about="The watchpoint"),
        Field("alarm_reason", 8, "state", about="Why; healthy when it is cleared"),
        Field("alarm_score", 16, "score", about="How far past its bound it is, in margins"),
    ),
    "withdrawn": (
        Field("withdrawn_watch", 8, about="The watchpoint, or the module itself"),
        Field("withdrawn_was", 8, "state", about="What had been reported"),
        Field("withdrawn_why", 16, about="Why its evidence started anew"),
    ),
    "decision": (
        Field("decision_watch", 8, "watch", about="The watchpoint"),
        Field("decision_was", 8, "state", about="The fault that it had, or healthy"),
        Field("decision_spare", 16, about="Always 0"),
    ),
}
WATCH_TYPE = "watch_alarm"  # a watchpoint's own state, on which an alarm stands
# A monitor's states that are no fault, or not yet one. Any other alarm is critical.
MILD_LEVELS = {
    **dict.fromkeys(("yellow high", "yellow low", "no reading"), "warning"),
    **dict.fromkeys(("novel", "disabled with a fault"), "watch"),
    **dict.fromkeys(("healthy", "unknown", "symptom", "accepted", "disabled"), ""),
}


class Container(NamedTuple):
    name: str
    about: str
    fields: Sequence[Field]
    base: str = ""
    selected: Mapping[str, int] = {}  # by these values of its bases' fields


def _labels(
    classes: Sequence[object], healthy: int | None, watches: Sequence[str]
) -> dict[str, dict[int, Label]]:
    """By the name of their type."""
    # An uploaded model may have more classes than this one.
    numbered = {index: f"class {index}" for index in range(MAX_CLASSES)}
    states = {**numbered, **dict(enumerate(classes)), **NON_CLASSES, NONE: "nothing confirmed"}
    named = [*watches, *(f"watchpoint {index}" for index in range(len(watches), MAX_WATCHES))]
    faults = [] if healthy is None else [index for index in numbered if index != healthy]
    levels = {**dict.fromkeys(faults, "critical"), UNKNOWN: "warning"}
    if tuple(classes) == ALARM_REASONS:
        levels |= {
            code: MILD_LEVELS.get(name, "critical") for code, name in enumerate(ALARM_REASONS)
        }
    watch_states = layout.WATCH_STATES.items()
    return {
        "state": {value: Label(str(state)) for value, state in states.items()},
        CONFIRMED_TYPE: {
            value: Label(str(state), alarm=levels.get(value, "")) for value, state in states.items()
        },
        "warning_watch": {index: Label(name) for index, name in enumerate(named)},
        "alarm_watch": {index: Label(name) for index, name in enumerate(named)},
        "withdrawn_watch": {
            index: Label(name) for index, name in [*enumerate(named), (NONE, "the module")]
        },
        "watch": {
            index: Label(name)
            for index, name in [
                *enumerate(named),
                (layout.NOVEL_CAUSE, "(novel)"),
                (NONE, "(none)"),
            ]
        },
        "watch_state": {value: Label(text) for value, text in watch_states},
        WATCH_TYPE: {
            value: Label(text, alarm=MILD_LEVELS.get(text, "critical"))
            for value, text in watch_states
        },
        "test": {value: Label(text) for value, text in layout.TESTS.items()},
        "withdrawn_why": {value: Label(text) for value, text in layout.WITHDRAWALS.items()},
        "module_reason": {value: Label(text) for value, text in REASONS.items()},
        "event": {each.number: Label(each.name, each.about) for each in layout.EVENT_TYPES},
        "failure": {value: Label(text) for value, text in layout.FAILURES.items()},
    }


def _type_name(field: Field) -> str:
    """Fields that differ only in their number share a type."""
    if field.scale:
        return field.name
    if field.meaning in ("watch", "watch_state", WATCH_TYPE, "test"):
        return field.meaning
    name = re.sub(r"\d+", "", field.name)
    return "state" if field.meaning == "state" and name != CONFIRMED_TYPE else name


def _listed_variants(message: Message, watches: Sequence[Watch]) -> Iterator[Container]:
    """An alarm's value and bound are parameters of its channel, in that one's unit."""
    selector, *pair = message.fields[-3:]
    name, about = message.name, message.about
    yield Container(f"{name}_measure", about, [*pair, layout.CRC], name, {selector.name: NONE})
    for index, watch in enumerate(watches):
        assert watch.scale is not None
        own = [
            field._replace(
                name=f"{field.name}_of_{watch.word}",
                unit=watch.scale.unit,
                about=f"{field.about}: {watch.name}",
                scale=watch.scale,
            )
            for field in pair
        ]
        yield Container(
            f"{name}_of_{watch.word}", about, [*own, layout.CRC], name, {selector.name: index}
        )


def _watches_variants(
    message: Message, watches: Sequence[Watch], channels: int
) -> Iterator[Container]:
    """Each module's summary and each of its watchpoints' states is a parameter of its own."""
    _, selector, *summary, first, count = message.fields
    # A task may have more places than this model fills, so that an upload can add packs.
    most_places = channels + max(channels // 3, 1)
    for module in range(min(layout.MODULES, MAX_CHANNELS // max(channels, 1))):
        name = f"{message.name}_{module}"
        own = [field._replace(name=f"module{module}_{field.name}") for field in summary]
        yield Container(
            name, message.about, [*own, first, count], message.name, {selector.name: module}
        )
        for start in range(0, most_places, layout.PAGE_WATCHES):
            states = [
                Field(f"module{module}_state_of_{each.word}", 8, WATCH_TYPE, about=each.name)
                for each in watches[start : start + layout.PAGE_WATCHES]
            ]
            page = f"{name}_from_{start}"
            yield Container(page, message.about, states, name, {first.name: start})
            for places in range(len(states), min(most_places - start, layout.PAGE_WATCHES) + 1):
                rest = [*layout.repeated_fields(message, places - len(states)), layout.CRC]
                yield Container(f"{page}_{places}", message.about, rest, page, {count.name: places})


def _variants(
    message: Message, watches: Sequence[Watch], channels: int
) -> tuple[Sequence[Field], list[Container]]:
    """The fields that a message always has, and the containers that go on from them."""
    name, about, fields = message.name, message.about, message.fields
    if name == "standing_alarm":
        return fields[:-2], list(_listed_variants(message, watches))
    if name == "watches":
        return fields[:2], list(_watches_variants(message, watches, channels))
    if message.repeated:
        # One for each count, since not every reader knows repeated entries.
        return fields, [
            Container(
                f"{name}_{count}",
                about,
                [*layout.repeated_fields(message, count), layout.CRC],
                name,
                {fields[-1].name: count},
            )
            for count in range(1, layout.MAX_PARAMETERS + 1)
        ]
    if fields and fields[0].meaning == "event":
        return fields[:-1], [
            Container(
                f"{name}_{each.name}",
                each.about,
                [*PACKED_DETAILS.get(layout.DETAIL_KINDS[each.name], fields[-1:]), layout.CRC],
                name,
                {fields[0].name: each.number},
            )
            for each in layout.EVENT_TYPES
        ]
    return [*fields, layout.CRC], []


def _containers(
    apid: int, time_code: str, watches: Sequence[Watch], channels: int
) -> Iterator[Container]:
    yield Container(ROOT_CONTAINER, "A PUS-C telemetry packet", layout.header(time_code))
    for message in layout.MESSAGES:
        selected = {"apid": apid, "service": message.service, "subtype": message.subtype}
        if not watches and message.name in layout.OF_MONITORS:
            continue
        fields, variants = _variants(message, watches, channels)
        yield Container(message.name, message.about, fields, ROOT_CONTAINER, selected)
        yield from variants


def _add_telemetry(
    root: Element, containers: list[Container], labels: Mapping[str, Mapping[int, Label]]
) -> None:
    metadata = child(root, "TelemetryMetaData")
    types, parameters, container_set = (
        child(metadata, f"{name}Set") for name in ("ParameterType", "Parameter", "Container")
    )
    fields = {field.name: field for container in containers for field in container.fields}
    for name, field in {_type_name(field): field for field in fields.values()}.items():
        if name in labels:
            add_labelled_type(types, name, field, labels[name])
        else:
            add_number_type(types, name, field)
    for name, field in fields.items():
        kind = _type_name(field)
        child(
            parameters, "Parameter", name=name, parameterTypeRef=kind, shortDescription=field.about
        )

    bases = {container.base for container in containers}
    for name, about, own, base, selected in containers:
        container = child(container_set, "SequenceContainer", name=name, shortDescription=about)
        container.set("abstract", str(name in bases).lower())
        if base == ROOT_CONTAINER:
            # Yamcs then archives each kind of packet under its own name.
            hint = child(container, "AncillaryDataSet/AncillaryData", name="Yamcs")
            hint.text = "UseAsArchivingPartition"
        entries = child(container, "EntryList")
        for field in own:
            child(entries, "ParameterRefEntry", parameterRef=field.name)
        if base:
            inherited = child(container, "BaseContainer", containerRef=base)
            comparisons = child(inherited, "RestrictionCriteria/ComparisonList")
            for parameter, value in selected.items():
                child(
                    comparisons,
                    "Comparison",
                    parameterRef=parameter,
                    value=value,
                    useCalibratedValue="false",
                )


def xtce_file(
    classes: Sequence[object],
    apid: int = layout.DEFAULT_APID,
    time_code: str = "cds",
    *,
    healthy: int | None = None,
    watches: Sequence[Watch] = (),
    channels: int = 0,
    system: str = DEFAULT_SYSTEM,
) -> bytes:
    """Every class but the `healthy` one is an alarm. The first of a monitor's `watches` are its
    `channels`. `system` begins each qualified name.
    """
    attributes = {
        "xmlns": NAMESPACE,
        "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
        "xsi:schemaLocation": f"{NAMESPACE} {SCHEMA}",
        "name": system,
    }
    root = Element("SpaceSystem", attributes)
    monitored = [each for each in watches if each.scale]
    containers = list(_containers(apid, time_code, monitored, channels))
    _add_telemetry(root, containers, _labels(classes, healthy, [each.name for each in watches]))
    add_commands(root, apid, monitored, channels)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
