"""A PyPSA network's time series, as the keywords of a dispatch."""

import pandas as pd

from ...case_formats.caveats import Affects, announce
from ...case_formats.choose_reader import load_pypsa_tables
from ...network.network import PyPSANetwork
from ...type_aliases import FilePath
from .periods import MINUTES


def read_series(network: PyPSANetwork | FilePath) -> dict[str, pd.DataFrame]:
    """Read a PyPSA network's time series, as a dict of keywords for `dispatch_intervals`.

    `network` is in memory, or saved as `read_case` takes it. The dict has `load`, as snapshots ×
    buses in MW, and those of `availability`, `minimum`, `bids` and `ratings` that vary. Storage is
    a part of the load, at its set-point or its result. A series that none of these can hold is
    named in a warning by each study that it would change.

    Raises `InputError` for any other kind of case.
    """
    # Imported here, as every reader of another tool is, to keep start-up short.
    from ...case_formats.pypsa.all_snapshots import AllSnapshots
    from ...case_formats.pypsa.reader import bus_load
    from ...case_formats.pypsa.series import UnitSeries, rating_table

    over = AllSnapshots(tables := load_pypsa_tables(network))
    mw, buses = over.by_snapshot(bus_load(over)[0]), tables.static["Bus"].index.rename("bus")
    load = pd.DataFrame(mw, over.snapshots.copy(), buses, copy=True)
    load.attrs[MINUTES] = float(over.minutes[0])
    others = UnitSeries(over).tables() | {"ratings": rating_table(over)}
    announce(tables.source, over.caveats, Affects.EVERYTHING)
    return {"load": load} | {keyword: own for keyword, own in others.items() if not own.empty}
