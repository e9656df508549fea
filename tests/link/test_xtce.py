"""The exported XTCE file and Yamcs's configuration. test_yamcs.py runs them in Yamcs."""

import pytest
import space_packet_parser
from space_packet_parser.xtce.validation import validate_xtce

import stefdi
from stefdi.link import layout
from tests.batteries import pack_model, troubled_pack
from tests.flight.samples import battery_monitor

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("make", [pack_model, battery_monitor])
def test_an_event_of_a_watchpoint_names_its_channel(cli, tmp_path, make):
    trained = make()
    trained.save("m.stef")
    troubled_pack().to_csv("t.csv", index=False)
    options = "--apid", 7, "--time-code", "cuc"
    cli("export", "m.stef", "-o", "out", "--name", "pack", *options)
    cli("fly", "t.csv", "-m", "m.stef", "--board", "host", "--packets", "down.bin", *options)
    assert validate_xtce(tmp_path / "out/pack.xtce", print_results=False).valid
    definition = space_packet_parser.load_xtce(tmp_path / "out/pack.xtce")
    data = (tmp_path / "down.bin").read_bytes()
    named = []
    for ours in stefdi.decode_downlink(data, trained).packets:
        at = ours["offset"]
        parsed = definition.parse_bytes(data[at : at + data[at + 5] + 7])
        assert parsed["seconds"] + parsed["subseconds"] / 2**16 == pytest.approx(
            ours["time"], abs=1e-3
        )
        if "watch" in ours:
            theirs = {name.partition("_")[2]: value for name, value in parsed.items()}
            keys = {"watch", "limit", "reason", "score"} & {k for k in ours if ours[k]}
            assert len(keys) > 1 and all(theirs[key] == ours[key] for key in keys)
            named.append(ours["watch"])
    assert {"V_1", "V_3"} <= set(named)


def test_the_released_name_is_still_written_and_an_unknown_time_code_refused(cli, tmp_path):
    cli("export", "panel", "-o", "out")
    text = (tmp_path / "out/telemetry.xtce.xml").read_text()
    assert text == (tmp_path / "out/model.xtce").read_text() and 'name="milliseconds"' in text
    assert all(f'<MetaCommand name="{each.name}"' in text for each in layout.COMMANDS)
    assert "useLocalGenerationTime" in (tmp_path / "out/yamcs/etc/yamcs.stefdi.yaml").read_text()
    assert "cds or cuc" in cli("export", "panel", "-o", "x", "--time-code", "utc", status=1).stderr
