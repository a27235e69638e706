"""Cases with all that a writer must keep, and ways to compare one with its file."""

import numpy as np

import fastsens as fs
from fastsens.errors import held_warnings
from tests.ac.controlled_grids import controlled_case

# Buses 4, 5 and 6 meet in a transformer. The unit at 2 holds bus 3, and 7 is a dummy bus.
EVERYTHING = """0, 100, 33, 1, 1, 60


1,'NORTH',230,3,1,1,1,1.02,0,1.05,0.95,1.1,0.9
2,"O'HARE",230,2,1,2,1,1.01,0,1.05,0.95,1.05,0.95
3,'A/B, 50%',230,1,2,2,7,1,0,1.05,0.95,1.1,0.88
4,'HIGH',230,1,2,2,1,1.005,0,1.05,0.95,1.05,0.95
5,'MIDDLE',115,1,2,2,1,1,0,1.05,0.95,1.05,0.95
6,'LOW',13.8,1,2,2,1,1,0,1.05,0.95,1.05,0.95
7,'TAP',230,1,1,1,1,1,0,1.05,0.95,1.05,0.95
800,'Zürich',115,1,2,2,1,1,0,1.05,0.95,1.05,0.95
0
3,'A',1,2,2,40,10
3,'B',1,2,2,20,5,0,0,0,0,7,0
3,'C',0,2,2,99,9
5,'1',1,2,2,50,20
6,'1',1,2,2,10,3
800,'1',1,2,2,30,12
0
3,'R',1,0,-10
5,'C1',1,0.5,4
5,'C2',0,0,6
0
1,'G1',100,0,200,-200,1.02,0,150,0,1,0,0,1,1,100,300,10
2,'A',30,0,60,-60,1.015,3,50,0,1,0,0,1,1,80,90,0
2,'B',20,0,40,-40,1.015,3,50,0,1,0,0,1,0,80,90,0
4,'W',15,4,4,4,1,0,20,0,1,0,0,1,0,100,20,0
0
1,2,'1',0.01,0.08,0.04,110,120,130,0.001,-0.02,0,-0.03
1,2,'BX',0.01,0.09,0.04,110,120,130,0,0,0,0,0
2,3,'1',0.01,0.06,0.02,90,0,0
1,7,'1',0.005,0.04,0.01,90,0,0
4,7,'1',0.005,0.05,0.01,90,0,0
3,4,'1',0.01,0.07,0.02,90,0,0
0
4,5,6,'T1',1,1,1,0.001,-0.004,2,'',1
0.002,0.08,100,0.003,0.12,100,0.003,0.15,100,1.01,-3
1.0,0,0,100,110,120,1,5,1.1,0.9,1.01,0.99,17
1.02,0,0,80,80,80
0.98,0,0,30,30,30
3,800,0,'1',1,1,1,0.002,-0.01,2,'',1
0.002,0.1,100
1.0125,0,0,60,60,60,1,800,1.1,0.9,1.0,0.98,33,1
1,0
1,3,0,'P',1,1,1,0,0,2,'',1
0.001,0.12,100
1,0,2,70,70,70,3,0,20,-20,35,25,33
1,0
0
1,0,0,10,'WEST'
2,0,0,10,'EAST'
0
0
'LINK',1,0.000001
1,2,1,-20,1.02,0,0,0,0,0,1,30,-30
4,1,1,300,1.005,400,0,0,0,0,1,25,-15
0
1,0.9,1.1,1.0125,1,1.1,0.95
0
0
1,4,'&1',1,7
0
1,'COAST'
2,'HILLS'
0
0
0
0
6,1,0,1,1.05,1.04,0,100,'',0,2,-3,3,2,1,5
800,1,1,1,1.02,1.0,0,100,'',0,1,1,1,2,1,4,1,9.5,1,17
0
Q
"""


def everything(folder):
    (folder / "everything.raw").write_text(EVERYTHING, "utf-8")
    with held_warnings():
        return fs.read_case(folder / "everything.raw")


def saved(case, path):
    """The network that is read back, and what was said as it was written."""
    with held_warnings():
        net = fs.read_case(case)
    with held_warnings() as said:
        fs.write_case(net, path)
    with held_warnings():
        return fs.read_case(path), "\n".join(said)


def phasors(case, **options):
    with held_warnings():
        voltages = fs.ACModel(case, **options).voltages
    return voltages["magnitude"] * np.exp(1j * np.radians(voltages["angle"]))


def flows_by_ends(net):
    """DC MW by lower bus, higher bus and circuit, counted from the lower bus."""
    with held_warnings():
        rows = net.named(fs.DCModel(net).flows().rename("flow"))
    columns = rows[["from_bus", "to_bus", "circuit", "flow"]].itertuples(index=False)
    return {(min(i, j), max(i, j), ckt): mw if i < j else -mw for i, j, ckt, mw in columns}


def equipped_case(seed, iron_losses=True):
    """A grid with each kind of control as RAW has it, end shunts, and units of fixed MVAr."""
    random, case = np.random.default_rng(seed), controlled_case(seed | 1)
    count = len(case["branch"])
    case["control_step"][:, 3:] = 0
    is_line = case["branch"][:, 8] == 0
    is_line[10] = False
    is_free = is_line | (random.random(count) < 0.5 * iron_losses)
    for name, size in (("g_from", 0.002), ("b_from", -0.02), ("g_to", 0.002), ("b_to", -0.02)):
        case[f"branch_{name}"] = size * random.random(count) * is_free
    case["bus_ac_conductance"] = random.uniform(0, 1, 14) * (np.arange(14) < 10)
    case["branch_open_end"] = (np.arange(count) == 19) * random.integers(3)
    case["branch"][19, 4] = 0.05
    fixed = np.tile(case["gen"][1], (3, 1))
    fixed[:, :3] = np.column_stack([[4, 2, 10], random.uniform(0, 9, (3, 2))])
    fixed[:, 5], case["bus"][9, 1] = 0.9, 2
    case["gen"] = np.vstack([case["gen"], fixed])
    case["gen_fixed_reactive"] = np.array([0, 0, 0, 0, 1, 0, 1])
    del case["gencost"]
    return case
