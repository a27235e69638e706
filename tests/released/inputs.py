"""Small input files of each kind, under every title that a column may have."""

import base64
import dataclasses
import gzip
import io
import zipfile
from collections.abc import Mapping
from datetime import datetime

import pandas as pd
import xlsxwriter

import fastsens as fs
from tests.released import planners

# A ring with a chord, a bridge to bus 5, and a DC line.
CASE = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 20 5 0 0 1 1 0 230 1 1.1 0.9;
3 1 110 20 0 0 2 1 0 230 1 1.1 0.9;
4 2 35 10 0 0 2 1 0 230 2 1.1 0.9;
5 1 15 5 0 0 2 1 0 230 2 1.1 0.9];
mpc.gen = [
1 100 0 200 -200 1 100 1 250 0 0 0 0 0 0 0 2 20 60 0 0;
2 60 0 200 -200 1 100 1 150 0 0 0 0 0 0 0 2 20 60 0 0;
4 20 0 200 -200 1 100 1 200 0 0 0 0 0 0 0 1 10 30 0 0];
mpc.branch = [
1 2 0.010 0.10 0.02 120 130 140 0 0 1 -360 360;
1 3 0.008 0.07 0.02 60 70 80 0 0 1 -360 360;
2 3 0.012 0.11 0.02 70 75 80 0 0 1 -360 360;
3 4 0.009 0.08 0.02 90 95 100 0 0 1 -360 360;
1 4 0.020 0.19 0 80 85 90 1 1 1 -360 360;
4 5 0.005 0.05 0 50 50 50 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 14 0; 2 0 0 2 23 0; 2 0 0 2 41 0];
mpc.dcline = [2 4 1 5 5 0 0 1 1 0 10 -10 10 -10 10 0 0];
mpc.bus_name = {'A'; 'B'; 'C'; 'D'; 'E'};
mpc.gentype = {'ST'; 'CC'; 'GT'};
mpc.genfuel = {'coal'; 'ng'; 'ng'};
mpc.machine = {'1'; '1'; '1'};
mpc.circuit = {'1'; '1'; '1'; '1'; '1'; '1'};
"""

_CON = """COM each way to write a statement
CONTINGENCY 'line and unit'
  OPEN BRANCH FROM BUS 1 TO BUS 3 CIRCUIT 1
  REMOVE UNIT 1 FROM BUS 2
END
contingency second
  trip line from bus 3 to bus 2 ckt 1
  disconnect branch from bus 4 to bus 5
  trip machine 1 at bus 4
  disconnect unit 1 from bus 2
end
END
"""
_CHANGES = "function chgtab = changes\ndefine_constants;\nchgtab = [\n{}];\n"
_CONTAB = "1 0 CT_TBRCH 2 BR_STATUS CT_REP 0;\n2 0 CT_TGEN 3 GEN_STATUS CT_REP 0"
_SCENARIOS = "1 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 150;\n2 0 CT_TLOAD 0 CT_LOAD_FIX_P CT_REL 1.1"

# A header has commas between its columns, and `|` between the titles of one column.
_END = "{0}|{0} bus|{1}bus|{0} bus number|{0} bus no|{0} bus id|{0} number|{0} node|bus {0}|{2}bus"
_BRANCH = (
    "branch|branch id|line|branch number|branch no|line id|line number,"
    f"{_END.format('from', 'f', 'i')}|from bus name|from name,"
    f"{_END.format('to', 't', 'j')}|to bus name|to name,"
    "circuit|ckt|ckt id|circuit id|circuit number|cct"
)
_BUS = "bus|bus id|bus number|bus_i|node|bus no|bus num|bus #|node id|number|bus name|name"
_PERIOD = (
    "period|interval|hour|time|timestamp|datetime|date|snapshot||date/time|local time|time step|"
    "interval start|interval end|interval ending|start time|end time|Time (UTC)"
)
_DATE = "date|day|delivery date|operating day|operating date|trade date|market day"
_HOUR = "hour ending|hour|hours|hr|HE|hour beginning|hour starting|hour of day"
_GENERATOR = "generator|generator id|gen|unit|gen id|unit id|generator number"
_SHEETS = {
    "limits": (
        "read_constraints",
        "name|constraint|constraint name|flowgate|flowgate name|interface|interface name|label,"
        f"{_BRANCH},member,coefficient|coef|coeff|factor|weight|multiplier|direction|sign,"
        "limit|upper|upper limit|max|rating|MW limit|MW rating|MVA rating|rate|rate A|rating A|"
        "rating MVA|limit MW|capacity|maximum,"
        "lower|lower limit|min|minimum,outage|outages|outaged branch,"
        "notes|note|comment|comments|description|remark|remarks",
        "into 3,2,,,,,,150,,,a remark\n,,3,2,1,,-1,,,,\n"
        '"nomogram, west",,,,,into 3,0.6,95,-inf,,\n,4,,,,,0.5,,,,\n'
        "'=after,1,,,,,,130,-120,2+5,\n",
    ),
    "events": (
        "read_contingencies",
        f"name|contingency|label|event|ctg|ctg label|contingency name,{_BRANCH},{_GENERATOR}",
        "two lines,2,,,,\n,,1,4,1,\nunit,,,,,3\n",
    ),
    "changes": (
        "read_contingencies",
        "name,bus|bus number|bus id|bus no|node,dc_line|hvdc|dc line id,close|close branch|closes,"
        "MW|injection,MVAr|reactive",
        "bus,5,,,,\nlink,,1,,,\nclosing,,,2+5,,\nmore load,3,,,-20,-5\n",
    ),
    "weights": (
        "read_slack",
        f"{_BUS},weight|share|factor|participation|participation factor|GSK",
        "1,0.7\n4,0.3\n",
    ),
    "bids": ("read_default_bids", f"{_GENERATOR},bid|default bid|price|offer", "2,18.5\n3,30\n"),
    "steps": (
        "read_bids",
        f"{_GENERATOR},mw|up to|toMW|quantity|output|maxMW|P,"
        "price|bid|bid price|offer|offer price|cost|marginal cost",
        "1,60,12\n1,250,19.5\n3,200,38\n",
    ),
    "units": (
        "read_generation",
        f"{_GENERATOR},MW|generation|P|output|availability|self schedule|start|PG|Pmax|schedule|"
        "value|power",
        "1,100\n2,60.5\n",
    ),
    "unit-hours": ("read_generation", "period,1|generator 1|gen_1|Unit 1 (MW)|G1,3", "1,90,20\n"),
    "now": (
        "read_injections",
        f"{_BUS},injection|MW|P|Injection (MW)|net injection|net|value|power",
        "2,90.5\n3,-120\n",
    ),
    "load": (
        "read_load",
        f"{_BUS},load|MW|P|load_mw|demand|PD|Pload|value|power",
        "3,120.5\n5,15\n",
    ),
    "hours": ("read_injections", f"{_PERIOD},2|bus 2|Bus_2 [MW],3", "1,90,-120\n2,70.5,-80\n"),
    "day": ("read_load", f"{_PERIOD},3,4", "2030-06-01 12:00,110,30\n2030-06-01 13:00,140,45\n"),
    "rows": ("read_load", f"{_DATE},{_HOUR},bus,MW", "30/06/2030,23,3,90\n30/06/2030,24,3,80\n"),
}
# The labels of periods, with `|` between.
_TIMES = {
    "midnight": "2030-06-01 23:00|2030-06-01 24:00",
    "month-first": "06/30/2030 12:00|06/30/2030 13:00",
    "equal-steps": "30/01/2030|31/01/2030|01/02/2030",
    "points": "01.02.2030 12:00|01.02.2030 13:00",
    "serial": "47649.5|47649.75",
    "offset": "2030-06-01T12:00+01:00|2030-06-01T13:00+01:00",
    "utc": "2030-06-01T12:00Z|2030-06-01T13:00Z",
    "zone": "2030-06-01 12:00 EDT|2030-06-01 13:00 EDT",
    "spring": "2030-03-31 00:00|2030-03-31 01:00|2030-03-31 03:00",
    "autumn": "2030-10-27 01:00|2030-10-27 02:00|2030-10-27 02:00|2030-10-27 03:00",
}
_OTHERS = {
    "grid.m": (None, CASE),
    "events.con": ("read_contingencies", _CON),
    "contab.m": ("read_contingencies", _CHANGES.format(_CONTAB)),
    "scenarios.m": ("read_load", _CHANGES.format(_SCENARIOS)),
    "named-periods.csv": ("read_load", "period,3\nnight,80\npeak,140\n"),
    "semicolons.csv": ("read_slack", "\ufeffWeights\r\n\r\nWEIGHT;Bus\r\n0,7;1\r\n0,3;4\r\n"),
    "tabs.csv": ("read_slack", "bus\tweight\n1\t0.7\n4\t0.3\n"),
    "bars.csv": ("read_slack", "bus|weight\n1|0.7\n4|0.3\n"),
    "signs.csv": ("read_injections", 'bus,MW\n1,"1,250.5"\n2,(3)\n3,4-\n'),
    "bus-names.csv": ("read_load", "bus,MW\nc,110\nE,15\n"),
    "named-columns.csv": ("read_load", "period,C,D (MW)\n1,110,30\n"),
    "named-ends.csv": ("read_constraints", "from,to,rating,outage\nC,A,60,1:2\nB,C,70,\n"),
    "nameless.csv": ("read_contingencies", "branch,generator\n2,\n,3\n"),
    "calendar.csv": ("read_load", "year,month,day,hour,DST flag,3\n2030,6,1,12,N,110\n"),
    "unit-day.csv": ("read_generation", "period,generator,MW\n1,1,90\n1,2,0\n2,1,95\n2,2,60\n"),
    "step-hours.csv": ("read_bids", "generator,mw,price,interval\n1,250,14,\n1,250,16,2\n"),
    "step-day.csv": ("read_bids", "time,generator,mw,price\n2030-06-01 12:00,1,250,14\n"),
    # The rest are for the commands. No pair of outages cuts off a DC line's end in the first.
    "ring.m": (None, CASE.replace("mpc.dcline", "% mpc.dcline")),
    "angles.m": (None, CASE.replace("60 70 80 0 0 1 -360 360", "60 70 80 0 0 1 -1 1")),
    "grid.sub": (None, "SUBSYSTEM WEST\nAREA 1\nEND\nSUBSYSTEM EAST\nAREA 2\nEND\nEND\n"),
    "grid.mon": (
        None,
        "MONITOR TIES FROM AREA 1\nMONITOR INTERFACE EXPORT RATING 140 MW\n1 3 1\n2 3 1\nEND\n"
        "MONITOR VOLTAGE RANGE AREA 2 0.992 1.05\nEND\n",
    ),
    "grid.con": (None, "SINGLE TIE FROM SUBSYSTEM WEST\nSINGLE BUS IN BUS 5\nEND\n"),
    "feeder.csv": (None, "name,branch,limit\nto bus 5,6,10\n"),
    "morning.csv": (None, "hour,3,4,5\n1,60,30,15\n2,140,45,12\n"),
    "plan.raw": (None, planners.RAW),
}
# These also have the reader's keywords. A `net` or `subsystems` is the name of another sample.
_LISTS = {"net": "plan.raw", "subsystems": "plan.sub"}
_DOUBTFUL = "date,3\n01/02/2030,110\n"
_WITH_KEYWORDS = {
    "plan.sub": ("read_subsystems", planners.SUB, {"net": "plan.raw"}),
    **{f"{name}.mon": ("read_monitored", text, _LISTS) for name, text in planners.MON.items()},
    **{f"{name}.con": ("read_contingencies", text, _LISTS) for name, text in planners.CON.items()},
    "faulty.con": (
        "read_contingencies",
        "CONTINGENCY a\nDISCONNECT BUS 99\nEND\nCONTINGENCY b\nDISCONNECT BUS 5\nEND\n",
        {"skip_faulty": True},
    ),
    "point.csv": ("read_load", "bus;MW\n3;1.250\n", {"decimal": "."}),
    "comma.csv": ("read_load", "bus;MW\n3;1.250\n", {"decimal": ","}),
    "february.csv": ("read_load", _DOUBTFUL, {"day_first": True}),
    "january.csv": ("read_load", _DOUBTFUL, {"day_first": False}),
}
# By title: the function that reads the sheet, and its rows.
_WORKBOOK = {
    "Limits": (
        "read_constraints",
        [["Summer limits"], [], ["name", "branch", "limit"], ["into 3", 2, 150.5], [None, 3]],
    ),
    "Events": ("read_contingencies", [["name", "branch", "generator"], ["both", 2, 3]]),
    "Load": ("read_load", [["time", 3], *([datetime(2030, 6, 1, h), 9.5 * h] for h in (12, 13))]),
    "Bids": ("read_bids", [["generator", "mw", "price"], [1, 250, 14.5]]),
    "Weights": ("read_slack", [["bus", "weight"], [1, 0.7], ["D", ("=1-B2", 0.3)]]),
}


def _workbook():
    """A pair is a formula and its saved result. The hidden sheet must be passed over."""
    sheets = {title: rows for title, (_, rows) in _WORKBOOK.items()}
    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        for title, rows in (sheets | {"Old": [["bus", "weight"], [2, 1]]}).items():
            sheet = book.add_worksheet(title)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, tuple):
                        sheet.write_formula(row, column, cell[0], None, cell[1])
                    else:
                        sheet.write(row, column, cell)
        sheet.hide()
    return file.getvalue()


def _binary():
    text = "name,branch,limit\nSüd,2,150\n"
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("limits.csv"), text)
    return {
        "utf-16.csv": ("read_constraints", text.encode("utf-16")),
        "windows.csv": ("read_constraints", text.encode("cp1252")),
        "packed.csv.gz": ("read_constraints", gzip.compress(text.encode(), mtime=0)),
        "packed.zip": ("read_constraints", packed.getvalue()),
        "study.xlsx": ("read_slack", _workbook()),
    }


def samples():
    """By file name: the function that reads it, its text or bytes, and any keywords."""
    texts = dict(_OTHERS)
    for name, (reader, header, rows) in _SHEETS.items():
        columns = [column.split("|") for column in header.split(",")]
        for turn in range(max(map(len, columns))):
            titles = ",".join(column[turn % len(column)] for column in columns)
            texts[f"{name}{turn or ''}.csv"] = reader, f"{titles}\n{rows}"
    for name, labels in _TIMES.items():
        rows = (f"{label},{100 + k}\n" for k, label in enumerate(labels.split("|")))
        texts[f"{name}.csv"] = "read_load", "time,3\n" + "".join(rows)
    found = {name: {"reader": reader, "text": text} for name, (reader, text) in texts.items()}
    for name, (reader, text, keywords) in _WITH_KEYWORDS.items():
        found[name] = {"reader": reader, "text": text, "keywords": keywords}
    for name, (reader, content) in _binary().items():
        found[name] = {"reader": reader, "base64": base64.b64encode(content).decode()}
    return found | {f"study.xlsx/{title}": {"reader": r} for title, (r, _) in _WORKBOOK.items()}


def write(samples, folder):
    """A workbook's sheet has no content of its own."""
    for name, sample in samples.items():
        if "text" in sample:
            (folder / name).write_bytes(sample["text"].encode())
        elif "base64" in sample:
            (folder / name).write_bytes(base64.b64decode(sample["base64"]))


def read(samples, folder):
    """What its reader makes of each file that has one, as plain data."""
    found, networks = {}, {}
    for name, sample in samples.items():
        if sample["reader"]:
            keywords = dict(sample.get("keywords", {}))
            if (case := keywords.pop("net", "grid.m")) not in networks:
                networks[case] = fs.read_case(folder / case)
            net = networks[case]
            if "subsystems" in keywords:
                keywords["subsystems"] = fs.read_subsystems(folder / keywords["subsystems"], net)
            found[name] = plain(getattr(fs, sample["reader"])(folder / name, net, **keywords))
    return found


def plain(value):
    if isinstance(value, pd.DataFrame | pd.Series):
        axes = [[axis.name, axis.dtype.kind, list(map(str, axis))] for axis in value.axes]
        name = value.name if value.ndim == 1 else None
        kinds = "".join(dtype.kind for dtype in pd.DataFrame(value).dtypes)
        values = plain(value.to_numpy().tolist())
        return {"name": name, "axes": axes, "kinds": kinds, "values": values}
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        fields = {name: getattr(value, name) for name in names if not name.startswith("_")}
        for name in fields.keys() & {"injections", "reactive"}:  # their order means nothing
            fields[name] = sorted(fields[name].items())
        return {name: plain(field) for name, field in fields.items()}
    if isinstance(value, Mapping):
        return [plain(pair) for pair in value.items()]
    if isinstance(value, pd.Timestamp) or value is pd.NA:
        return str(value)
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
