"""One recording in the shapes that instruments and ground systems write. The files are made up."""

import numpy as np
import pandas as pd
import pytest

from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, Read, lines

ISO = "{at:%Y-%m-%dT%H:%M:%S.%f}Z"
LATE = "{late:%Y-%m-%dT%H:%M:%S.%f}Z"
BACKWARDS = range(ROWS - 1, -1, -1)
PLAIN = "time,v,a\n" + lines("{t},{v},{a}")
SIDE = [
    "Record Length,96,Points",
    "Sample Interval,0.001,s",
    "Trigger Point,5,Samples",
    *[",,"] * 93,
]

# The text, its period, and the headers of its volts and amps.
CLOCKS = {
    **{
        f"epoch in {unit}": (f"{name},v\n" + lines("{e:.0f}" + zeros + ",{v}", 2), 2, "v")
        for unit, zeros, name in (
            ("s", "", "rx"),
            ("ms", "000", "ts"),
            ("us", "000000", "time"),
            ("ns", "0" * 9, "g"),
        )
    },
    "milliseconds in the name": ("millis,v\n" + lines("{ms},{v}", 0.02), 0.02, "v"),
    "a suffix": ("v,t_ms\n" + lines("{v},{ms}", 0.02), 0.02, "v"),
    "German": ("Zeit;U in V\n" + lines("{t:.2f};{v}", 0.05).replace(".", ","), 0.05, "U [V]"),
    "no header": (lines("{t:.3f} {v}   {a}", 0.004), 0.004, "channel_2", "channel_3"),
    "no header, a counter": (lines("{n},{v},{a}"), None, "channel_2", "channel_3"),
    "several clocks": (
        "PACKET_TIMESECONDS,RECEIVED_TIMESECONDS,RECEIVED_COUNT,CCSDS_SEQCNT,APID,V\n"
        + lines("{e},{e}3,{n},{n},95,{v}", 4),
        4,
        "V",
    ),
    "calendar": (
        "Year,Month,Day,Hour,Minute,v\n" + lines("{at:%Y,%m,%d,%H,%M},{v}", 900),
        900,
        "v",
    ),
    "digits": ("TIMESTAMP,v\n" + lines("{at:%Y%m%d%H%M%S},{v}", 10), 10, "v"),
    "a spreadsheet's days": (
        "time,v\n" + "".join(f"{46095 + n / 1440:.8f},{v}\n" for n, v in enumerate(VOLTS)),
        60,
        "v",
    ),
    "past midnight": (
        "time,v\n" + lines("{at:%H:%M:%S},{v}", 5, pd.Timestamp("2026-01-01 23:57")),
        5,
        "v",
    ),
    "day of the year": ("SCET,v\n" + lines("{at:%Y-%j-%H:%M:%S},{v}", 8), 8, "v"),
    "date and time by other names": (
        "Datum;Uhrzeit;v\n" + lines("{at:%d.%m.%Y;%H:%M:%S};{v}", 5),
        5,
        "v",
    ),
    "seconds and their rest": ("sec,msec,v\n" + lines("{whole},{frac},{v}", 0.125), 0.125, "v"),
    "a coarse date beside a fine time": (
        "Date Time,Test Time (s),v\n" + lines("{at:%Y-%m-%d %H:%M:%S},{t:.1f},{v}", 0.1),
        0.1,
        "v",
    ),
    "a time for each channel": (
        "Time,CH1,Time,CH2\n" + lines("{t},{v},{t},{a}"),
        1,
        "CH1",
        "CH2",
    ),
    "cycler": (
        "Today's Date\t03/28/2026 12:50:27 PM\n\nRec#\tCyc#\tStep\tTestTime\tAmps\tVolts\tState\n"
        + lines("{n}\t0\t1\t  0d {at:%H:%M:%S}.00\t{a}\t{v}\tR", 60),
        60,
        "Volts",
        "Amps",
    ),
}
LONG = {
    "annotated": (
        "#group,false,false,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement\n"
        + lines(f",,0,2026-03-14T00:00:00Z,{ISO},{{v}},v,eps", 10)
        + lines(f",,1,2026-03-14T00:00:00Z,{ISO},{{a}},a,eps", 10),
        10,
        "v",
        "a",
    ),
    "packet and item": (
        "TIME,PACKET,ITEM,VALUE\n" + lines("{e},BATT,X,{v}\n{e},PANEL,X,{a}"),
        1,
        "BATT_X",
        "PANEL_X",
    ),
    "a column of units, and a state": (
        "time,mnemonic,raw,eng,units\n"
        + lines(f"{ISO},VB,{{mv}},{{v}},V\n{ISO},MODE,1,SAFE,\n{LATE},IB,7,{{a}},A", 2),
        2,
        "VB [V]",
        "IB [A]",
    ),
    "other names": ("obt,what,y\n" + lines("{t},v,{v}\n{t},a,{a}", 4), 4, "v", "a"),
    "numbered": ("time,param_id,value\n" + lines("{t},17,{v}\n{t},18,{a}"), 1, "17", "18"),
    "newest first": (
        "name,time,value\n" + lines(f"a,{LATE},{{a}}\nv,{ISO},{{v}}", order=BACKWARDS),
        1,
        "v",
        "a",
    ),
    "no time": ("name,value\n" + lines("v,{v}\na,{a}"), None, "v", "a"),
    "one name": ("name,time,value\n" + lines("bus,{t},{v}"), 1, "value"),
    "sparse, at one time": ("time,v,a\n" + lines("{t},{v},\n{t},,{a}"), 1, "v", "a"),
    "sparse, newest first": (
        "time,v,a\n" + lines(f"{LATE},null,{{a}}\n{ISO},{{v}},null", order=BACKWARDS),
        1,
        "v",
        "a",
    ),
    "an epoch, newest first": ("rx,v\n" + lines("{e},{v}", 30, order=BACKWARDS), 30, "v"),
}
PREAMBLES = {
    "units above": (
        "Model,X4\nHorizontal Units,s\nSample Interval,1e-3\nVertical Units,V,A\n\nTIME,CH1,CH2\n"
        + lines("{t:.3e},{v},{a}", 1e-3),
        1e-3,
        "CH1 [V]",
        "CH2 [A]",
    ),
    "every row titled": (
        '"Model","X"\n"TraceName","CH1","CH2"\n"BlockSize",96,96\n"VUnit","V","A"\n'
        '"HResolution",2.0E-06,2.0E-06\n"HUnit","s","s"\n"Mode","Norm","Norm"\n'
        + lines(",{v},{a}"),
        2e-6,
        "CH1 [V]",
        "CH2 [A]",
    ),
    "settings under the names": (
        "Time,CH1,CH2\nRange,10V,2A\nCoupling,DC,AC\nUnit,V,A\nGain,1,1\n" + lines("{t},{v},{a}"),
        1,
        "CH1 [V]",
        "CH2 [A]",
    ),
    "types under the names": ("time,v,a\nfloat,float,float\n" + lines("{t},{v},{a}"), 1, "v", "a"),
    "a unit twice": ("time [s],v [V]\ns,V\n" + lines("{t},{v}"), 1, "v [V]"),
    "groups": (",Battery,Panel\ntime,x,x\n" + lines("{t},{v},{a}"), 1, "Battery x", "Panel x"),
    "a rate in a comment": ("# Sample rate: 2.5 kHz\nv,a\n" + lines("{v},{a}"), 4e-4, "v", "a"),
    "an interval with its unit": ("Interval (ms);20\nv;a\n" + lines("{v};{a}"), 0.02, "v", "a"),
    "a rate and no names": ("fs = 50\n\n" + lines("{v}"), 0.02, "channel_1"),
    "a commented header": ("# time v a\n" + lines("{t} {v} {a}"), 1, "v", "a"),
    "settings beside": (
        "".join(f"{side},{n / 1000},{VOLTS[n]}\n" for n, side in enumerate(SIDE)),
        1e-3,
        "channel_5",
    ),
    "a table of settings first": (
        "gain,offset,range\n1,0,10\n2,0,10\n4,1,5\n\n" + PLAIN,
        1,
        "v",
        "a",
    ),
    "a long preamble with commas": (
        "".join(f"Setting {n}: a, b; {n}\n" for n in range(700)) + PLAIN.replace(",", "\t"),
        1,
        "v",
        "a",
    ),
    "a scanner": (
        "Name:,Data 1\nTotal Channels:,2\nChannel,Name,Function,Range\n101,Bus,DC Volts,Auto\n"
        "102,Load,DC Amps,Auto\nScan,Time,101 <Bus> (VDC),102 <Load> (A)\n"
        + lines("{n},{at:%m/%d/%Y %H:%M:%S}:250,{v},{a}", 10),
        10,
        "101 <Bus> [VDC]",
        "102 <Load> [A]",
    ),
    "a summary": (PLAIN + "\nMean,7.8,1.0\nMax,8.1,1.3\nEnd of data\n", 1, "v", "a"),
    "the header again": (PLAIN.replace("\n40.0", "\n# restart\ntime,v,a\n40.0"), 1, "v", "a"),
    "cut in a number": ("time,v\n" + lines("{t},{v:.4f}") + "96.0,7.", 1, "v"),
    "cut in a time": ("v,time\n" + lines(f"{{v}},{ISO}") + "7.8,2026-03-14T09:0", 1, "v"),
}
UNITS = {
    "spaced": ("time,Bus mV,Current A\n" + lines("{t},{v},{a}"), 1, "Bus [mV]", "Current [A]"),
    "phases": ("time,Current A,Current B\n" + lines("{t},{v},{a}"), 1, "Current A", "Current B"),
    "places": ("time,Voltage (bus),I(R1)\n" + lines("{t},{v},{a}"), 1, "Voltage (bus)", "I(R1)"),
    "indexes": ("time,cell[0],cell[1]\n" + lines("{t},{v},{a}"), 1, "cell[0]", "cell[1]"),
    "one name": ("time,Bat (V),Bat (A)\n" + lines("{t},{v},{a}"), 1, "Bat_V [V]", "Bat_A [A]"),
    "in cells": ("time;v;a\n" + lines("{t} s;{v}V;{a} A").replace(".", ","), 1, "v [V]", "a [A]"),
    "in the cells and the header": ("time,v [V]\n" + lines("{t},{mv} mV"), 1, "v [V]"),
    "in a column": (
        "time,Reading,Unit\n"
        + lines("{t},{v},V", order=range(50))
        + lines("{t},{mv},mV", order=range(50, ROWS)),
        1,
        "Reading [V]",
    ),
}
SHAPES = {
    f"{kind}: {name}": shape
    for kind, shapes in (("time", CLOCKS), ("long", LONG), ("top", PREAMBLES), ("unit", UNITS))
    for name, shape in shapes.items()
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_reads_as_the_recording(tmp_path, name):
    text, period, *headers = SHAPES[name]
    Read(tmp_path, text).assert_is(period, *headers)


def test_one_channel_of_a_sparse_table(tmp_path):
    Read(tmp_path, LONG["sparse, newest first"][0], ["v"]).assert_is(1, "v")


def test_a_parameter_can_be_renamed_and_given_a_unit(tmp_path):
    found = Read(tmp_path, LONG["other names"][0], columns={"bus": "v"}, units={"a": "mA"})
    found.assert_is(4, "bus", "a [mA]")


def test_a_slower_parameter_is_held_and_one_that_stops_is_missing(tmp_path):
    rows = lines("{t},v,{v}") + lines("{t},a,{a}", order=range(48))
    found = Read(tmp_path, "time,name,value\n" + rows + lines("{t},k,{v}", order=range(0, ROWS, 4)))
    np.testing.assert_array_equal(found.channels["k"], VOLTS[::4].repeat(4))
    np.testing.assert_array_equal(found.channels["a"], [*AMPS[:48], *[np.nan] * 48])
    assert "held until the next: k." in found.notes


def test_each_run_of_a_long_table_keeps_its_label(tmp_path):
    rows = (lines(f"{run},{{t}},v,{{v}}\n{run},{{t}},a,{{a}}") for run in ("1,good", "2,bad"))
    found = Read(tmp_path, "run,label,time,name,value\n" + "".join(rows))
    np.testing.assert_array_equal(found.channels["a"], np.tile(AMPS, 2))
    labels = np.array(list(found.reader.labels))[found.windows.label]
    assert labels.tolist() == ["good"] * 12 + ["bad"] * 12


@pytest.mark.parametrize("seed", range(5))
def test_resampling_is_linear_and_leaves_a_gap_open(tmp_path, seed):
    times = np.cumsum(np.r_[0, np.random.default_rng(seed).uniform(0.1, 1, 300)])
    times[200:] += 40
    text = pd.DataFrame({"time": times, "v": np.sin(times)}).to_csv(index=False)
    assert "step in time varies" in Read(tmp_path, text).notes
    found = Read(tmp_path, text, resample=0.5).channels["v"]
    rows = 0.5 * np.arange(len(found))
    in_gap = (rows > times[199]) & (rows < times[200])
    np.testing.assert_allclose(
        found, np.where(in_gap, np.nan, np.interp(rows, times, np.sin(times)))
    )
