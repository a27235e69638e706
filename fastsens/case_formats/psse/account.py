"""What becomes of every table and field of the format. The names are those of RAWX.

Fields that are modelled, checked or named are read, and become the columns of their table.
A field of `no_effect` is a label, or belongs to another kind of study.
"""

from functools import cache

from ..account import Named, TableAccount, for_each
from ..caveats import Affects
from .records.record_fields import OWNERS, numbered

#: Tables that hold names, accounts between areas, or the tolerances of PSS/E's own solvers.
NO_EFFECT = {"area", "zone", "owner", "iatrans", "iatransfer", "loadtype", "rating"}
NO_EFFECT |= {"general", "gauss", "newton", "adjust", "tysl", "itfelmt"}
#: The system-wide settings that bear on a result.
SETTINGS = {"solver": ("actaps", "phshft", "areain")}

_RATES = "rate1 rate2 rate3"
_LATER_RATES = " ".join(f"rate{n}" for n in range(4, 13))  # screens use the first three


ACCOUNT = {
    "bus": TableAccount(
        modelled="ibus name baskv ide area zone vm va nvhi nvlo evhi evlo pl ql gl bl owner"
    ),
    "load": TableAccount(
        modelled="ibus loadid stat pl ql dgenp dgenq dgenm scale",
        checked="ip iq yp yq",
        no_effect="area zone owner intrpt loadtype name",
    ),
    "fixshunt": TableAccount(modelled="ibus shntid stat gl bl", no_effect="name"),
    "swshunt": TableAccount(
        modelled="ibus shntid stat binit modsw adjm vswhi vswlo swreg nreg "
        + numbered("s# n# b#", 8),
        # Any settings that hold the band will do. RMIDNT is for a MODSW that is named.
        no_effect="rmpct rmidnt name",
    ),
    "indmach": TableAccount(
        modelled="ibus imid stat pset",
        checked="pcode",
        # The equivalent circuit gives the losses and the MVAr, which are named.
        no_effect="""sc dc tc bc scode dcode tcode bcode area zone owner name mbase ratekv hconst
            aconst bconst dconst econst ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult""",
    ),
    "generator": TableAccount(
        modelled="ibus machid pg qg qt qb vs mbase stat pt pb wmod wpf ireg nreg rmpct name",
        checked="droopname",
        named={"baslod": Named(Affects.DISPATCH, "the unit may move either way")},
        # PG and QG are given at the bus, beyond the step-up transformer RT, XT and GTAP.
        no_effect=f"zr zx rt xt gtap {OWNERS}",
    ),
    # Each unit that follows one of these is named.
    "voltagedroop": TableAccount(
        no_effect="name status regbus qdb qmin qmax vdblow vdbhigh vlow vhigh"
    ),
    "acline": TableAccount(
        modelled=f"ibus jbus ckt rpu xpu bpu {_RATES} gi bi gj bj stat ratio angle",
        checked="bp",
        no_effect=f"name met len {_LATER_RATES} {OWNERS}",
    ),
    "sysswd": TableAccount(
        modelled=f"ibus jbus ckt xpu {_RATES} rsetnam stat stype",
        no_effect=f"nstat met name {_LATER_RATES}",
    ),
    "swdratset": TableAccount(modelled=f"rsetnam {_RATES}", no_effect=f"desc {_LATER_RATES}"),
    "swdratnam": TableAccount(modelled="irate unit", no_effect="rnam rtyp desc"),
    "transformer": TableAccount(
        modelled=f"""ibus jbus kbus ckt cw cz cm mag1 mag2 stat zcod vmstar anstar
            r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1
            {numbered("windv# nomv# ang# wdg#rate1 wdg#rate2 wdg#rate3 tab# cod#", 3)}
            {numbered("cont# node# rma# rmi# vma# vmi# ntp#", 3)}""",
        checked=numbered("cr# cx# cnxa#", 3),
        no_effect=f"""nmet name vecgrp {OWNERS}
            {numbered(_LATER_RATES.replace("rate", "wdg#rate"), 3)}""",
    ),
    "adjustment": TableAccount(
        modelled="ibus jbus ckt table",
        checked="cntrl",
        no_effect="icont rma rmi vma vmi step cr cx",
    ),
    "impcor": TableAccount(modelled="itable tap refact imfact"),
    "msline": TableAccount(modelled="ibus jbus mslid " + numbered("dum#", 9), no_effect="met"),
    "twotermdc": TableAccount(
        modelled="name mdc rdc setvl vschd rcomp "
        + for_each("ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn#", "ri"),
        checked="xcapr xcapi",
        # These act once a line cannot hold its schedule, which is named.
        no_effect="vcmod delti met dcvmin cccitmx cccacc "
        + for_each("stp# ic# nd# if# it# id#", "ri"),
    ),
    "vscdc": TableAccount(
        modelled="name mdc rdc "
        + numbered("ibus# type# mode# dcset# acset# aloss# bloss# minloss# maxq# minq#", 2)
        + numbered(" vsreg# nreg# rmpct#", 2),
        checked=numbered("smax# imax#", 2),
        no_effect=f"{numbered('pwf#', 2)} {OWNERS}",
    ),
    "ntermdc": TableAccount(modelled="name nconv ndcbs ndcln mdc vconv vconvn", no_effect="vcmod"),
    "ntermdcconv": TableAccount(
        modelled="name ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn setvl cnvcod",
        no_effect="tstp dcpf marg",
    ),
    "ntermdcbus": TableAccount(
        modelled="name idc ib idc2 rgrnd", no_effect="area zone dcname owner"
    ),
    "ntermdclink": TableAccount(modelled="name idc jdc rdc", no_effect="dcckt met ldc"),
    "facts": TableAccount(
        modelled="name ibus jbus mode pdes qdes vset shmx imx set1 set2 fcreg nreg rmpct",
        # A device is held at its schedule, whatever that takes of its series converter.
        no_effect="trmx vtmn vtmx vsmx linx owner vsref mname",
    ),
    "gne": TableAccount(
        checked="name stat",
        no_effect="model nterm bus1 bus2 nreal nintg nchar owner nmet "
        + numbered("real# intg# char#", 10),
    ),
    "interface": TableAccount(
        checked="name ratmax1 ratmax2 ratmax3 ratmin1 ratmin2 ratmin3",
        no_effect="inum type " + for_each("ratmax# ratmin#", range(4, 13)),
    ),
    "sub": TableAccount(no_effect="isub name lati long srg"),
    "subnode": TableAccount(modelled="isub inode ibus stat", no_effect="name vm va"),
    "subswd": TableAccount(
        modelled=f"isub inode jnode swdid type stat xpu {_RATES} rsetnam",
        no_effect="name nstat",
    ),
    "subterm": TableAccount(modelled="isub inode type eqid ibus jbus kbus"),
}


@cache
def fields_in_use(table: str) -> tuple[str, ...]:
    account = ACCOUNT[table]
    return (*account.modelled.split(), *account.checked.split(), *account.named)
