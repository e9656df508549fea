"""The task's packets against spacepackets and space_packet_parser."""

import json
import re
import struct
from binascii import crc_hqx
from xml.etree import ElementTree

import numpy as np
import pytest
import space_packet_parser
from hypothesis import given
from hypothesis import strategies as st
from space_packet_parser.xtce.validation import validate_xtce
from spacepackets.ccsds.time import CdsShortTimestamp
from spacepackets.ecss import PusTc, PusTm, RequestId
from spacepackets.ecss.pus_1_verification import ManagedParamsVerification, Service1Tm
from spacepackets.ecss.tm import ManagedParams

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.flight.export import exported_files
from stefdi.flight.export_constants import ground_words
from stefdi.link import layout, yamcs
from stefdi.link.xtce import PACKED_DETAILS, xtce_file
from tests.flight.rig import Rig, native
from tests.flight.test_alarms import RowRig
from tests.flight.toy import CLASSES, SETTLED, ToyRig, confirmed, toy
from tests.orbits import craft, craft_model
from tests.reference import HOSTILE_LABELS


def foreign(service, subtype, data=b"", **fields):
    return PusTc(service=service, message_subtype=subtype, app_data=data, **{"apid": 95, **fields})


def resealed(packet):
    return bytes(packet[:-2]) + crc_hqx(packet[:-2], 0xFFFF).to_bytes(2, "big")


@pytest.fixture(scope="module")
def flown():
    """A flight with every kind of packet in it."""
    rig = Rig()
    commands = rig.commands
    rig.fly(["N", "A2"], 3)
    rig.fly(["N", None], 5, gain=1.3)
    for packet in (
        commands.ping(),
        commands.report_parameters([1]),
        commands.report_parameters([2, 512] * 8),
        commands.roll_back(),
        b"noise",
        commands.report_samples(),
        *commands._upload(bytes(20)),
    ):
        rig.command(packet)
    rig.memory("slots")[[300, rig.memory("slots").size // 3 + 400]] ^= 1
    rig.fly(["N", "N"], 2)
    kinds = {message.name for message in layout.MESSAGES} - {"limits", *layout.OF_MONITORS}
    assert {packet["message"] for packet in rig.packets()} == kinds
    return rig


def test_spacepackets_reads_every_packet_as_we_do(flown):
    counts = {}
    for index, (raw, ours) in enumerate(zip(flown.sent, flown.packets(), strict=True)):
        packet = PusTm.unpack(raw, timestamp_len=7)
        kind = packet.service, packet.message_subtype
        assert (packet.apid, packet.seq_count, packet.packet_len) == (95, index, len(raw))
        assert kind == (ours["service"], ours["subtype"])
        counts[kind] = counts.get(kind, -1) + 1
        assert packet.pus_tm_sec_header.message_counter == counts[kind]
        time = CdsShortTimestamp.unpack(packet.timestamp)
        assert time.ccsds_days * 86_400 + time.ms_of_day / 1000 == ours["time"]


def as_in_xtce(ours):
    """A decoded packet's fields, by their names and labels in the XTCE file."""
    fields = {name: ours[name] for name in set(ours) - {"offset", "time", "message", "request_id"}}
    if packed := PACKED_DETAILS.get(layout.DETAIL_KINDS.get(ours.get("event"))):
        del fields["detail"]
        fields |= {each.name: fields.pop(each.name.partition("_")[2], 0) for each in packed}
    for name in [name for name, value in fields.items() if value is None]:
        nothing = "none" if name.endswith("reason") else "nothing confirmed"
        fields[name] = {"withdrawn_watch": "the module", "alarm_score": 0}.get(name, nothing)
    return fields


def of_monitor_as_in_xtce(ours):
    if ours["message"] == "watches":
        states = {
            f"state_of_{ground_words([watch])[0]}": state for watch, state in ours["states"].items()
        }
        summary = {name: ours[name] for name in ("alarms", "disabled_watches", "most_severe_state")}
        return {f"module{ours['module']}_{k}": v for k, v in (states | summary).items()}
    if not ours["listed"]:
        return {"listed": 0}
    fields = {f"listed_{name}": ours[name] for name in ("watch", "state", "cause", "test", "start")}
    if ours["counts_of"]:
        fields |= {f"listed_{n}_of_{ours['counts_of']}": ours[n] for n in ("value", "bound")}
    return fields


def assert_the_xtce_file_reads_as_we_do(rig, path):
    path.write_bytes(exported_files(loaded_of(rig.model))["model.xtce"])
    assert validate_xtce(path, print_results=False).valid
    definition = space_packet_parser.load_xtce(path)
    for raw, ours in zip(rig.sent, rig.packets(), strict=True):
        parsed, expected = definition.parse_bytes(raw), as_in_xtce(ours)
        assert parsed["crc"] == crc_hqx(raw[:-2], 0xFFFF)
        if ours["message"] in layout.OF_MONITORS:
            expected = of_monitor_as_in_xtce(ours)
        assert {name: parsed[name] for name in expected} == expected


def test_the_xtce_file_is_valid_and_reads_every_field_as_we_do(flown, tmp_path):
    assert flown.events("withdrawn")
    assert_the_xtce_file_reads_as_we_do(flown, tmp_path / "stefdi.xml")


def test_a_settled_alarm_and_its_withdrawal_read_alike_in_the_decoder_and_the_xtce(tmp_path):
    rig, table = RowRig(craft_model(), 1), craft(260, seed=4)
    rig.feed(table.assign(**{"bus [A]": 2.0}))
    assert rig.command(rig.commands.replace_module(0)) is None
    rig.feed(table[:1] * np.nan)
    (raised,), (settled,) = rig.events("alarm"), rig.events("alarm_settled")
    assert (settled["watch"], settled["reason"], settled["score"]) == (
        "bus",
        "stuck",
        raised["score"],
    )
    assert [(each["watch"], each["was"], each["why"]) for each in rig.events("withdrawn")] == [
        (None, "stuck", "replaced"),
        ("bus", "stuck", "replaced"),
    ]
    assert_the_xtce_file_reads_as_we_do(rig, tmp_path / "stefdi.xml")


@pytest.mark.parametrize("places", [8, 9], ids=["the model's places", "a place to spare"])
def test_an_operators_packets_read_alike_in_the_decoder_and_the_xtce(tmp_path, places):
    rig, table = RowRig(craft_model(), 1, watches=places), craft(400, seed=4)
    commands = rig.commands
    for packet in (commands.set_distinct_events(True), commands.report_alarms()):
        assert rig.command(packet) is None
    rig.feed(table.assign(**{"bus [A]": table["bus [A]"] + 1}))
    assert rig.command(commands.report_alarms()) is None
    for decide in (commands.accept_alarm, commands.disable_watch, commands.enable_watch):
        assert rig.command(decide(rig.model, "bus")) is None
        rig.feed(table[:2])
    assert [each.get("counts_of") for each in rig.packets("standing")] == [None, "bus"]
    assert_the_xtce_file_reads_as_we_do(rig, tmp_path / "stefdi.xml")


def test_service_12_has_the_standards_subtypes():
    commands, model = stefdi.Commands(), craft_model()
    at = bytes([1, 0, [each.partition(" ")[0] for each in model.channels].index("bus")])
    assert stefdi.Commands().enable_watch(model, "bus") == foreign(12, 1, at).pack()
    assert stefdi.Commands().disable_watch(model, "bus") == foreign(12, 2, at).pack()
    assert commands.report_alarms() == foreign(12, 10, b"").pack()


def test_cosmos_can_read_the_sizes_and_ranges_of_the_arguments():
    """It takes a size of 0 for the rest of the packet, and an integer's range for whole numbers."""
    root = ElementTree.fromstring(exported_files(loaded_of(craft_model()))["model.xtce"])
    assert [each.text for each in root.iterfind(".//{*}SizeInBits/{*}FixedValue")] == ["0"]
    for kind in root.find(".//{*}ArgumentTypeSet"):
        ranges = [each.attrib for each in kind.iterfind(".//{*}ValidRange")]
        numbers = [v for each in ranges for k, v in each.items() if k.endswith("Inclusive")]
        assert all(each.isdigit() for each in [*numbers, kind.get("initialValue", "0")])
    for path in ("Parameter", "MetaCommand", "SequenceContainer"):
        names = [each.get("name").upper() for each in root.iterfind(f".//{{*}}{path}")]
        assert len(names) == len(set(names))


def test_replace_module_is_the_command_that_the_xtce_file_describes():
    root = ElementTree.fromstring(xtce_file(CLASSES))
    (command,) = root.iterfind(".//{*}MetaCommand[@name='replace_module']")
    fixed = {
        each.get("argumentName"): int(each.get("argumentValue"))
        for each in command.iterfind(".//{*}ArgumentAssignment")
    }
    assert [each.get("name") for each in command.iterfind(".//{*}Argument")] == ["module"]
    packet = foreign(fixed["service"], fixed["subtype"], b"\1").pack()
    assert stefdi.Commands().replace_module(1) == packet == foreign(130, 12, b"\1").pack()
    rig = ToyRig()
    rig.run([1, 2], SETTLED)
    assert rig.command(packet) is None
    assert confirmed(rig.run([1, 2])) == ["open", None]
    assert [(each["module"], each["was"], each["why"]) for each in rig.events("withdrawn")] == [
        (1, "short", "replaced")
    ]
    assert rig.command(rig.commands.replace_module(2)) == "wrong parameter or value"


def test_each_field_in_yamcs_texts_of_events_is_in_a_classifiers_xtce_file():
    root = ElementTree.fromstring(xtce_file(CLASSES))
    known = {each.get("name") for each in root.iterfind(".//{*}Parameter")}
    for event in json.loads(yamcs.configuration("x", "x.xtce", "cds")["x-events.json"]):
        assert set(re.findall(r"{(\w+)}", event["template"])) <= known, event


def test_hostile_names_stay_text_in_the_xtce_file(tmp_path):
    (tmp_path / "x.xml").write_bytes(xtce_file(HOSTILE_LABELS))
    states = space_packet_parser.load_xtce(tmp_path / "x.xml").parameter_types["state"].enumeration
    assert [states[index] for index in range(4)] == HOSTILE_LABELS[:4]


def test_our_commands_are_the_bytes_that_spacepackets_builds(panel):
    commands = stefdi.Commands(source=7)
    assert commands.ping() == foreign(17, 1, source_id=7).pack()
    setting = struct.pack(">BHI", 1, 513, 20480)
    assert commands.set_gain(1, 1.25) == foreign(20, 3, setting, source_id=7, seq_count=1).pack()
    assert {PusTc.unpack(packet).service for packet in commands.upload(panel)} == {130}


@pytest.mark.parametrize(("flags", "expected"), [(15, [1, 3, 7]), (1, [1]), (8, [7]), (0, [])])
def test_verification_follows_the_flags_and_names_the_request(flags, expected):
    rig, ping = Rig(), foreign(17, 1, seq_count=321, source_id=9, ack_flags=flags)
    rig.command(ping.pack())
    replies = [PusTm.unpack(raw, timestamp_len=7) for raw in rig.sent[1:]]
    assert {reply.pus_tm_sec_header.dest_id for reply in replies} == {9}
    assert [reply.message_subtype for reply in replies if reply.service == 17] == [2]
    reports = [
        Service1Tm.from_tm(r, ManagedParamsVerification()) for r in replies if r.service == 1
    ]
    assert [report.message_subtype for report in reports] == expected
    assert all(report.tc_req_id == RequestId.from_pus_tc(ping) for report in reports)


def test_spacepackets_reads_a_failures_code():
    rig = Rig()
    rig.command(foreign(99, 1, ack_flags=0).pack())
    report = Service1Tm.unpack(rig.sent[-1], ManagedParams(7), ManagedParamsVerification())
    assert (report.message_subtype, report.error_code.val) == (2, 5)


PING = bytes(foreign(17, 1).pack())


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (b"", "wrong length"),
        (PING[:6], "wrong length"),
        (PING + b"\0", "wrong length"),
        (resealed(PING[:4] + b"\0\0" + PING[6:]), "wrong length"),
        (resealed(PING[:4] + b"\xff\xff" + PING[6:]), "wrong length"),
        (foreign(130, 2, bytes(65_000)).pack(), "wrong length"),
        (PING[:-1] + bytes([PING[-1] ^ 1]), "wrong CRC"),
        (resealed(b"\x08" + PING[1:]), "wrong header"),
        (resealed(PING[:6] + b"\x1f" + PING[7:]), "wrong header"),
        (foreign(17, 1, apid=96).pack(), "wrong APID"),
        (foreign(17, 2).pack(), "unknown command"),
        (foreign(17, 1, b"x").pack(), "wrong size of data"),
        (foreign(20, 1, b"\2\0\1").pack(), "wrong size of data"),
        (foreign(20, 1, b"\1\0\x0a").pack(), "wrong parameter or value"),
        (foreign(130, 6, b"\2").pack(), "wrong parameter or value"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_is_refused_with_its_reason(packet, reason):
    rig = Rig()
    assert rig.command(packet) == reason
    report = rig.fly(["N", "N"])
    assert (report["commands_done"], report["commands_refused"]) == (0, 1)


@pytest.mark.parametrize("bad", [{2: 0}, {1: 2}, {258: 0}, {512: 8191}, {514: 16384}])
def test_parameters_are_set_all_together_or_not_at_all(bad):
    rig = Rig()
    assert rig.command(rig.commands.set_parameters({3: 9, **bad})) == "wrong parameter or value"
    rig.command(rig.commands.report_parameters([3, 257]))
    report = rig.packets("parameters")[0]
    assert [report[name] for name in ("parameter0", "value0", "parameter1", "value1")] == [
        3,
        2,
        257,
        1,
    ]


def test_sequence_counts_wrap():
    rig, commands = Rig(), stefdi.Commands(acknowledge=False)
    pings = [commands.ping() for _ in range(2**14 + 1)]
    assert all(rig.lib.stefdi_task_command(rig.task, ping, len(ping)) for ping in pings)
    assert [PusTc.unpack(ping).seq_count for ping in pings[-2:]] == [16383, 0]
    assert [PusTm.unpack(raw, timestamp_len=7).seq_count for raw in rig.sent[-3:]] == [16383, 0, 1]


@given(st.binary(min_size=1, max_size=300), st.integers(0, 9))
def test_good_packets_are_kept_around_garbage_and_its_offset_is_given(flown, garbage, place):
    before, after = b"".join(flown.sent[:place]), b"".join(flown.sent[place:9])
    downlink = stefdi.decode_downlink(before + garbage + after)
    assert [packet["sequence_count"] for packet in downlink.packets] == list(range(9))
    assert downlink.skipped == [(len(before), len(garbage))]


@pytest.mark.parametrize("length", [b"\0\0", b"\xff\xff"])
def test_a_wrong_length_or_a_bare_header_loses_only_its_packet(flown, length):
    first, second, third = flown.sent[:3]
    downlink = stefdi.decode_downlink(first + second[:4] + length + second[6:] + third + third[:6])
    assert [packet["sequence_count"] for packet in downlink.packets] == [0, 2]
    assert [size for _, size in downlink.skipped] == [len(second), 6]


def test_classes_are_numbers_unless_their_model_is_given(flown):
    packets = stefdi.decode_downlink(b"".join(flown.sent), stefdi.load("panel-paper")).packets
    assert packets[1]["module1_diagnosis"] == flown.model.classes.index("A2")


def test_a_command_that_cannot_start_is_not_said_to_have_started():
    rig = ToyRig()
    for packet, expected in (
        (rig.commands.set_parameters({2: 0}), [1, 4]),
        (rig.commands.roll_back(), [1, 4]),
        (rig.commands.report_samples(), [1, 4]),
        *zip(rig.commands._upload(bytes(20)), ([1, 3, 7], [1, 3, 7], [1, 3, 8]), strict=True),
    ):
        rig.sent.clear()
        rig.command(packet)
        reports = [
            Service1Tm.unpack(raw, ManagedParams(7), ManagedParamsVerification())
            for raw in rig.sent
        ]
        assert [report.message_subtype for report in reports] == expected


def test_each_destination_has_its_own_count_of_each_type():
    rig, sources = ToyRig(), [0, 7, 7, 300, 0, 7, 1, 2, 300]
    for source in sources:
        rig.command(stefdi.Commands(source=source).ping())
    headers = [PusTm.unpack(raw, timestamp_len=7).pus_tm_sec_header for raw in rig.sent[1:]]
    expected = [(source, sources[:at].count(source)) for at, source in enumerate(sources)]
    for kind in range(4):
        assert [(each.dest_id, each.message_counter) for each in headers[kind::4]] == expected


@given(st.integers(0, 49_000), st.integers(0, 86_399_999))
def test_cuc_time_is_seconds_since_1958_and_decodes_as_cds_does(days, milliseconds):
    def now(_, at_days, at_milliseconds):
        at_days[0], at_milliseconds[0] = days, milliseconds

    hook = native()[0].callback("void(void *, uint32_t *, uint32_t *)", now)
    cds, cuc = (ToyRig(time=hook, time_code=code).sent[0] for code in (0, 1))
    p_field, coarse, fine = struct.unpack(">BIH", PusTm.unpack(cuc, timestamp_len=7).timestamp)
    assert p_field == 0b0_001_11_10  # level 1, with 4 bytes of seconds and 2 of their fraction
    assert abs((coarse - days * 86_400) + fine / 65536 - milliseconds / 1000) <= 0.5 / 65536
    first, second = stefdi.decode_downlink(cds + cuc).packets
    assert {**first, "offset": 0} == {**second, "offset": 0, "time": pytest.approx(second["time"])}
    assert abs(first["time"] - second["time"]) < 1e-5


def test_decode_shows_a_clocks_time_as_a_date(cli, tmp_path):
    def now(_, days, milliseconds):
        days[0], milliseconds[0] = 25_000, 3_600_250

    hook = native()[0].callback("void(void *, uint32_t *, uint32_t *)", now)
    (tmp_path / "down.bin").write_bytes(ToyRig(time=hook).sent[0])
    date = np.datetime64("1958-01-01") + 25_000
    assert f"{date}T01:00:00.250" in cli("decode", "down.bin").stdout


def test_housekeeping_has_the_rate_that_the_ground_sets_and_events_still_go():
    rig = ToyRig()
    rig.command(rig.commands.set_housekeeping_interval(5))
    rig.run([0, 0], 20)
    rig.command(rig.commands.set_housekeeping_interval(0))
    rig.run([0, 1], 20)
    assert [report["window"] for report in rig.packets("housekeeping")] == [4, 9, 14, 19]
    assert [report["window"] for report in rig.packets("trends")] == [15, 31]
    assert rig.events("confirmed")[-1]["confirmed"] == "open"


def test_the_counters_can_be_reset_and_count_on():
    rig = ToyRig()
    names = "overruns", "lost_samples", "worst_delay", "upsets", "commands_refused"

    def trouble():
        rig.command(b"noise")
        rig.memory("slots")[30] ^= 1
        rig.feed([0, 0], skip=[3])
        rig.feed([0, 0])
        rig.step()
        return [rig.packets("housekeeping")[-1][name] for name in names]

    assert trouble() == [1, 1, 8, 1, 1] and trouble() == [2, 2, 8, 2, 2]
    rig.command(rig.commands.reset_counters())
    report = rig.run([0, 0])
    assert [report[name] for name in names] == [0] * 5 and trouble() == [1, 1, 8, 1, 1]


def test_the_task_takes_every_command_and_parameter_as_the_layout_describes_it():
    rig = ToyRig(modules=8)
    for command in layout.COMMANDS:
        fields = command.fields + command.repeated
        data = b"".join((f.low or 0).to_bytes(f.bits // 8 or 1, "big") for f in fields)
        rig.command(foreign(command.service, command.subtype, data).pack())
    assert len(rig.packets("accepted")) == len(layout.COMMANDS)
    for each in layout.PARAMETERS:
        last = each.number + min(each.many, 8) - 1
        values = {each.low - 1, each.low, each.high, each.high + 1} - {-1, 2**32}
        allowed = {v for v in values if not rig.command(rig.commands.set_parameters({last: v}))}
        assert allowed == {each.low, each.high}, each.name


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda c: c.forget(8), "module is a whole number from 0 to 7"),
        (lambda c: c.set_housekeeping_interval(0.5), "housekeeping_interval is a whole number"),
        (lambda c: c.set_gain(-1, 1), "channel"),
        (lambda c: c.set_parameters({}), "parameter_count"),
        (lambda c: c.report_samples(pieces=65), "from 1 to 64"),
        (lambda c: c.set_limits(toy(), "y"), "has no channel 'y'"),
        (lambda c: c.set_limits(toy(), "x", red=(5, 1)), "Limits go red low"),
        (lambda c: c.set_limits(toy(), "x", red=(None, 1e9)), "span -16384 to 16383"),
    ],
)
def test_a_wrong_argument_of_a_command_is_named(call, said):
    with pytest.raises(stefdi.StefdiError, match=said):
        call(stefdi.Commands())
