"""The fields of each record of a RAW file, in order, and what a blank one stands for.

Tables and fields have the names that RAWX gives them, in every version.
"""

import math
from functools import cache

from ...account import for_each


def numbered(pattern: str, count: int) -> str:
    """The fields of `pattern`, repeated with 1, 2 and so on in place of each #."""
    return for_each(pattern, range(1, count + 1))


OWNERS = numbered("o# f#", 4)

_ID_FIELDS = {"ckt", "loadid", "shntid", "machid", "imid", "eqid", "swdid"}  # "1" if blank
_TEXT_FIELDS = {"name", "droopname", "rsetnam", "unit"}
_REQUIRED = """ibus jbus xpu x1_2 ipr ipi ibus1 ibus2 type1 type2 nconv ndcbs ndcln vconv idc jdc
    isub inode jnode itable"""
_DEFAULTS: dict[str, float | str] = {
    **dict.fromkeys(_ID_FIELDS, "1"),
    **dict.fromkeys(_TEXT_FIELDS, ""),
    **dict.fromkeys(_REQUIRED.split(), math.nan),
    **dict.fromkeys(("stat", "ide", "area", "zone", "vm", "vmstar", "met", "vs", "wpf"), 1),
    **dict.fromkeys(("cw", "cz", "cm", "modsw", "pcode", "mode", "vset", "refact"), 1),
    **dict.fromkeys(("nbr", "trr", "tapr", "nbi", "tri", "tapi", "nbrdg", "tr", "tap"), 1),
    **dict.fromkeys(("mode1", "acset1", "mode2", "acset2", "cnvcod"), 1),
    **dict.fromkeys(("tmnr", "tmni", "tpmn"), 0.51),
    **dict.fromkeys(("qt", "pt", "maxq1", "maxq2", "shmx"), 9999),
    **dict.fromkeys(("qb", "pb", "minq1", "minq2"), -9999),
    **dict.fromkeys(("tmxr", "tmxi", "tpmx"), 1.5),
    **dict.fromkeys(("vswhi", "vswlo"), 1),
    **dict.fromkeys(numbered("s#", 8).split(), 1),
    **dict.fromkeys(numbered("rma# vma#", 3).split(), 1.1),
    **dict.fromkeys(numbered("rmi# vmi#", 3).split(), 0.9),
    **dict.fromkeys(numbered("ntp#", 3).split(), 33),
    **dict.fromkeys(("rmpct", "rmpct1", "rmpct2"), 100),
    "cntrl": 1,
    "scale": 1,
    "mslid": "&1",
    "nvhi": 1.1,
    "nvlo": 0.9,
}
_DEFAULTS_IN_ONE_TABLE: dict[tuple[str, str], float | str] = {
    ("sysswd", "xpu"): 0.0001,
    ("subswd", "xpu"): 0.0001,
    ("vscdc", "mdc"): 1,
    ("impcor", "tap"): 0,
    ("facts", "jbus"): 0,
    ("subterm", "jbus"): 0,
    ("subterm", "type"): "",
}


def default(table: str, field: str) -> float | str:
    """Text for a field of text, and NaN for a number that must be given."""
    return _DEFAULTS_IN_ONE_TABLE.get((table, field), _DEFAULTS.get(field, 0))


@cache
def layouts(version: int) -> dict[str, list[list[str]]]:
    """For each table, the fields on each line of a record.

    A field that a later version added at the end of a line is accepted in earlier ones.
    """

    def since(first: int, fields: str) -> str:
        return fields if version >= first else ""

    def until(last: int, fields: str) -> str:
        return fields if version <= last else ""

    def only_34(fields: str) -> str:
        """Version 34 has the number of a regulated node last, and 35 moved it beside its bus."""
        return fields if version == 34 else ""

    rates = numbered("rate#", 12 if version >= 34 else 3)
    if version <= 23:
        bus = "ibus ide pl ql gl bl area vm va name baskv zone"
    elif version <= 30:
        bus = "ibus name baskv ide gl bl area zone vm va owner"
    else:
        bus = "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"
    winding = f"""windv# nomv# ang# {rates.replace("rate", "wdg#rate")} cod# cont#
        {since(35, "node#")} rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa# {only_34("node#")}"""
    converter = f"""ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# {since(35, "nd#")}
        if# it# id# xcap# {only_34("nd#")}"""
    vsc = f"""ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq#
        vsreg# {since(35, "nreg#")} rmpct# {only_34("nreg#")}"""
    records = {
        "swdratnam": "irate rnam rtyp unit desc",
        "bus": bus,
        "load": "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt "
        + since(34, "dgenp dgenq dgenm loadtype name"),
        "fixshunt": "ibus shntid stat gl bl name",
        "voltagedroop": "name status regbus qdb qmin qmax vdblow vdbhigh vlow vhigh",
        "generator": f"""ibus machid pg qg qt qb vs ireg {since(35, "nreg")} mbase zr zx rt xt gtap
            stat rmpct pt pb {since(35, "baslod")} {OWNERS} wmod wpf {only_34("nreg")}
            {since(36, "droopname name")}""",
        "swdratset": f"rsetnam desc {rates}",
        "acline": f"""ibus jbus ckt rpu xpu bpu {since(34, "name")} {rates}
            {until(27, "ratio angle")} gi bi gj bj stat {since(36, "bp")} {since(31, "met")} len
            {OWNERS}""",
        "sysswd": f"ibus jbus ckt xpu {since(36, 'rsetnam') or rates} stat nstat met stype name",
        "adjustment": "ibus jbus ckt icont rma rmi vma vmi step table cntrl cr cx",
        "transformer": f"""ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {OWNERS} vecgrp zcod
            | r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar
            {numbered(f"| {winding}", 3)}""",
        "twotermdc": f"""name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc
            | {converter.replace("#", "r")} | {converter.replace("#", "i")}""",
        "vscdc": f"name mdc rdc {OWNERS} {numbered(f'| {vsc}', 2)}",
        "impcor": "itable tap refact imfact",  # one point of a table
        "ntermdc": "name nconv ndcbs ndcln mdc vconv vcmod vconvn",
        "ntermdcconv": "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg "
        "cnvcod",
        "ntermdcbus": "idc ib area zone dcname idc2 rgrnd owner",
        "ntermdclink": f"idc jdc dcckt {since(31, 'met')} rdc ldc",
        "msline": f"ibus jbus mslid {since(31, 'met')} {numbered('dum#', 9)}",
        "facts": f"""name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx
            {since(30, "rmpct")} owner set1 set2 vsref fcreg {since(35, "nreg")} mname
            {only_34("nreg")}""",
        "swshunt": f"""ibus {since(35, "shntid")} modsw {since(32, "adjm stat")} vswhi vswlo swreg
            {since(35, "nreg")} {since(30, "rmpct")} {since(28, "rmidnt")} binit {since(36, "name")}
            {numbered(since(35, "s# ") + "n# b#", 8)} {only_34("nreg")}""",
        "gne": "name stat",  # of a record whose length varies
        "indmach": f"""ibus imid stat sc dc area zone owner {since(36, "name")} tc bc mbase ratekv
            pcode pset hconst aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1
            ia2 xamult""",
        "interface": f"name inum type {numbered('ratmax#', 12)} {numbered('ratmin#', 12)}",
        "sub": "isub name lati long srg",
        "subnode": "inode name ibus stat vm va",
        "subswd": "inode jnode swdid name type stat nstat xpu "
        + (since(36, "rsetnam") or "rate1 rate2 rate3"),
        "subterm": "ibus inode type jbus kbus eqid",  # an element gives only the buses that it has
    }
    return {table: [line.split() for line in text.split("|")] for table, text in records.items()}
