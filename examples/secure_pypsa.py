"""Make a PyPSA dispatch of all snapshots secure, with only the N-1 rows that each one needs.

Each round solves PyPSA's model and screens all snapshots at once. Where the outage of branch k
overloads branch l, that snapshot gets the row

    −limit[l] ≤ flow[l] + LODF[l, k] · flow[k] ≤ limit[l]

The flows are PyPSA's own variables, so the rows hold whatever injects: units, storage or links.
An outage that splits the grid has no such row, and is left out.
"""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

import fastsens as fs

TOLERANCE = 1e-5  # MW


def optimize_securely(network):
    """Optimize `network` in place, and return each added row's snapshot, branch and outage."""
    kinds = [
        kind for kind in ("Line", "Transformer") if len(network.components[kind].active_assets)
    ]
    limits = pd.concat({kind: limits_of(network, kind) for kind in kinds}, axis=1)
    # The screen has each branch's lowest limit, and what it finds is held against the snapshot's.
    net = fs.read_case(network, snapshot=network.snapshots[0])
    lowest = limits.min().clip(lower=TOLERANCE)  # a rating of 0 would be no limit
    changes = pd.DataFrame({"rating_a": lowest, "shift": 0.0})  # `optimize` has no phase shifts
    dc = fs.DCModel(net.replace(branches=changes))
    outages = limits.columns.difference(dc.bridges).tolist()

    model, added = network.optimize.create_model(), []
    variables = [model[f"{kind}-s"].sel(name=limits[kind].columns.tolist()) for kind in kinds]
    flows = linopy.merge([each.to_linexpr() for each in variables], dim="name")
    while True:
        _, condition = network.optimize.solve_model(
            solver_name="highs", solver_options={"output_flag": False}
        )
        if condition != "optimal":
            raise RuntimeError(f"with {len(added)} N-1 rows, PyPSA's model is {condition}")
        injections = network.buses_t.p.reset_index(drop=True)
        found = dc.screen(outages, injections=injections, worst=True).violations
        branch = limits.columns.get_indexer(found["branch"].tolist())
        found = found.assign(limit=limits.to_numpy()[found["period"], branch])
        found = found[found["flow"].abs() > found["limit"] + TOLERANCE]
        if found.empty:
            return added

        period, branch, outage = (
            found[name].tolist() for name in ("period", "branch", "contingency")
        )
        rows = list(zip(network.snapshots[period], branch, outage, strict=True))
        if again := set(rows) & set(added):
            raise RuntimeError(f"PyPSA's flows differ from the DC model's at {again.pop()}")
        lodf = dc.lodf(sorted(set(branch)), sorted(set(outage)))
        factor = lodf.to_numpy()[lodf.index.get_indexer(branch), lodf.columns.get_indexer(outage)]
        monitored, lost = (
            flows.isel(
                snapshot=by_row(period), name=by_row(limits.columns.get_indexer(each))
            ).drop_vars(["snapshot", "name"])
            for each in (branch, outage)
        )
        after, limit = monitored + lost * by_row(factor), by_row(found["limit"])
        model.add_constraints(after <= limit, name=f"secure_upper_{len(added)}")
        model.add_constraints(after >= -limit, name=f"secure_lower_{len(added)}")
        added += rows


def limits_of(network, kind):
    """MW, snapshots × the lines or the transformers that are active."""
    branches = network.components[kind].static.query("active")
    if branches["s_nom_extendable"].any():
        raise ValueError(f"a {kind} is extendable; fix its s_nom first")
    return network.get_switchable_as_dense(kind, "s_max_pu")[branches.index] * branches["s_nom"]


def by_row(values):
    return xr.DataArray(np.asarray(values), dims="row")
