"""Each kind of result, from a small case, and the layout of its tables."""

import numpy as np
import pandas as pd

import fastsens as fs

# In these, the labels of the rows are names, as those of columns are.
_NAMED_ROWS = ("settlement", "price", "cost", "over_collection")
_PERIODS = pd.DataFrame({2: [90, 70], 3: [-90, -70]}, pd.Index([1, 2], name="period"))


def results(folder):
    """Tables, and objects that hold tables, by name. `folder` has the sample inputs."""
    net = fs.read_case(folder / "grid.m")
    line = fs.Constraint("line", {2: 1}, 60)
    dc, ac, result = fs.DCModel(net), fs.ACModel(net), fs.dispatch(net)
    return {
        "Network": net,
        **_model_results(dc, ac, [line]),
        **_contingency_results(dc, ac, [line]),
        **_transfer_results(dc, [line]),
        **_named_results(dc, result, [line]),
        **_dispatch_results(net, result),
        **_market_results(dc, ac, result, line),
    }


def _model_results(dc, ac, lines):
    return {
        "DCModel": dc,
        "dc ptdf": dc.ptdf(),
        "dc ptdf of transfers": dc.ptdf(transfers=[(1, 3)]),
        "dc shift_factors": dc.shift_factors(lines),
        "dc lodf": dc.lodf(),
        "dc flows": dc.flows(),
        "dc flows by period": dc.flows(_PERIODS),
        "dc constraint_flows": dc.constraint_flows(lines),
        "dc constraint_flows by period": dc.constraint_flows(lines, _PERIODS),
        "dc phase_shifter_factors": dc.phase_shifter_factors(lines),
        "dc dc_line_factors": dc.dc_line_factors(lines),
        "SparseFactors": dc.sparse_factors(0.3),
        "Screening": dc.screen(),
        "large Screening": fs.large.screen(dc),
        "ACModel": ac,
        "ac loss_factors": ac.loss_factors(),
        "ac penalty_factors": ac.penalty_factors(),
        "ac flows": ac.flows(),
        "ac constraint_flows": ac.constraint_flows(lines),
        "ac ptdf": ac.ptdf(),
        "ac shift_factors": ac.shift_factors(lines),
        "dc generator_factors": dc.generator_factors(lines),
        "dc loadings": dc.loadings(lines),
        "dc loadings by period": dc.loadings(lines, _PERIODS),
        "ac generator_factors": ac.generator_factors(lines),
        "ac voltage_factors": ac.voltage_factors(),
        "ac voltage_factors of MW": ac.voltage_factors(power="mw"),
        "ac flows in MVAr": ac.flows(measure="mvar"),
        "ac flows in MVA": ac.flows(measure="mva"),
        "ac loadings": ac.loadings(lines),
        "split Network": dc.network.split_bus(3, [3], load=10),
    }


def _contingency_results(dc, ac, lines):
    after = [fs.Constraint("after", {3: 1}, 80, outage=[2])]
    events = [fs.Contingency("line", [2]), fs.Contingency("bus", buses=[5])]
    buses = dc.network.buses.assign(min_voltage=0.99)
    strict = fs.ACModel(dc.network.replace(buses=buses))
    return {
        "listed Screening": dc.screen(events, 0.5, lines),
        "N-2 Screening": dc.screen("n-2"),
        "Screening by period": dc.screen(threshold=0.5, injections=_PERIODS),
        "ac Screening": strict.screen(),
        "large ac Screening": fs.large.screen(strict),
        "ACModel after": ac.after([2]),
        **{
            f"ac {kind} {method}": getattr(ac, method)(after, exact=kind == "exact")
            for kind in ("estimated", "exact")
            for method in ("constraint_flows", "loadings", "shift_factors", "generator_factors")
        },
    }


def _transfer_results(dc, lines):
    areas = dc.network.groups()
    groups = list(areas.values())
    return {
        "dc ptdf of groups": dc.ptdf(buses=groups),
        "dc ptdf between groups": dc.ptdf(transfers=[tuple(groups)]),
        "dc shift_factors of groups": dc.shift_factors(lines, groups),
        "transfer_limits": dc.transfer_limits(*groups),
        "transfer_limits under N-1": dc.transfer_limits(*groups, "n-1", lines),
        "headroom": dc.headroom(),
        "headroom under N-1": dc.headroom(contingencies="n-1"),
        "FlowBased": fs.market.flow_based(dc, areas),
        "FlowBased under N-1": fs.market.flow_based(dc, areas, "n-1"),
    }


def _named_results(dc, result, lines):
    """A table for each kind of id."""
    found = {
        "prices": result.prices,
        "generation": result.generation,
        "dc_lines": result.dc_lines,
        "flows": dc.flows(),
        "ptdf": dc.ptdf(),
        "ptdf of transfers": dc.ptdf(transfers=[(1, 3)]),
        "lodf": dc.lodf(),
        "generator_factors": dc.generator_factors(lines),
        "loadings": dc.loadings(dc.critical(contingencies="n-1")),
        "violations": dc.screen().violations,
        "headroom": dc.headroom(contingencies="n-1"),
        "ineffective_redispatch": result.ineffective_redispatch(1, 0.99),
    }
    return {f"named {name}": dc.network.named(table) for name, table in found.items()}


def _dispatch_results(net, result):
    load = pd.DataFrame({3: [60, 75], 4: [20, 20]}, pd.Index([1, 2], name="period"))
    ramped = fs.dispatch_intervals(net, load, losses="none")
    impossible = [fs.Constraint("to bus 5", {6: 1}, 10)]
    strained = fs.dispatch(net, losses="none", constraints=impossible, self_schedules={1: 200})
    narrow = net.replace(branches=net.branches.assign(min_angle=-1.0, max_angle=1.0))
    short = fs.dispatch(narrow, losses="none", constraints=impossible, shortage_price=900)
    return {
        "Dispatch": result,
        "short Dispatch": short,
        "short Explanation": short.explain(5),
        "strained Dispatch": strained,
        "price_shares": result.price_shares(),
        "load_prices": result.load_prices(),
        "ineffective_redispatch": result.ineffective_redispatch(1, 0.99),
        "Explanation": result.explain(3),
        "strained Explanation": strained.explain(5),
        "IntervalDispatch": ramped,
        "ramped Explanation": ramped.explain(3, 2),
        "Comparison": fs.compare_shift_factors(net),
        "Linearization": fs.linearize(net),
    }


def _market_results(dc, ac, result, line):
    market, net = fs.market, dc.network
    factors, zones, weights = dc.shift_factors([line]), net.buses["area"], {1: 2, 2: 1, 4: 1}
    zonal = market.zonal_factors(factors, zones, weights)
    after = fs.Constraint("after", {3: 1}, 80, outage=[2])
    losses, load = ac.loss_factors(), net.buses["load"]
    return {
        "zonal_factors": zonal,
        "zonal_errors": market.zonal_errors(factors, zones, weights),
        "incentives": market.incentives(factors, zonal, zones, {"line": 50}),
        "redispatch_effect": market.redispatch_effect(factors, {1: -1, 2: 1}),
        "find_zones": market.find_zones(factors, weights, 0.01),
        "zone_curve": market.zone_curve(factors, weights),
        "ZonalComparison": market.compare_zonal(net, zones, [fs.Constraint("wide", {2: 1}, 500)]),
        "proxy_ratios": market.proxy_ratios(factors, dc.shift_factors([after])),
        "Proxy": market.proxy_limit(dc, 2, after),
        "LossCharges": market.loss_charges(losses, ac.injections + load, load, ac.losses, 20),
        "settled LossCharges": market.settle_losses(result),
        "merit_order": market.merit_order({1: 14, 2: 23}, losses),
        "loss_factors_from_prices": market.loss_factors_from_prices(result.prices, "caiso"),
        "mitigate": market.mitigate(result, ["branch 2"], {2: 18, 3: 30}),
        "two_run": market.two_run(result, ["branch 2"], {2: 18, 3: 30}),
        "radiality": market.radiality(dc, [2, 6]),
    }


def layout(name, value):
    """Names and kinds of dtype, but no values. None for what is neither table nor array."""
    if isinstance(value, pd.DataFrame | pd.Series) and value.empty:
        return {}  # its dtypes are an accident, so each table also comes with rows
    if isinstance(value, np.ndarray):
        return {"type": "ndarray", "dimensions": value.ndim, "kind": value.dtype.kind}
    if isinstance(value, pd.Index):
        return {"type": "Index", "names": list(value.names), "kind": value.dtype.kind}
    if isinstance(value, pd.DataFrame):
        columns = [[str(column), dtype.kind] for column, dtype in value.dtypes.items()]
        found = {"type": "DataFrame", "columns": columns, "across": list(value.columns.names)}
    elif isinstance(value, pd.Series):
        found = {"type": "Series", "name": str(value.name), "kind": value.dtype.kind}
    else:
        return None
    if name.rpartition(".")[2] in _NAMED_ROWS:
        found["labels"] = value.index.tolist()
    return found | {"index": list(value.index.names), "index_kind": value.index.dtype.kind}


def layouts(results, wanted=None):
    """By `result` or `result.member`. Members that are not `wanted` are left untouched."""
    found = {}
    for name, result in results.items():
        found[name] = layout(name, result)
        for member in dir(result) if found[name] is None else ():
            path = f"{name}.{member}"
            if not member.startswith("_") and (wanted is None or path in wanted):
                found[path] = layout(path, getattr(result, member))
    return {name: entry for name, entry in found.items() if entry}
