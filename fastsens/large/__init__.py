"""Work that outgrows memory or one machine: Zarr stores, Dask arrays and Dask clusters."""

from .api import lazy_ptdf, screen, write_lodf, write_ptdf, write_shift_factors

__all__ = ["lazy_ptdf", "screen", "write_lodf", "write_ptdf", "write_shift_factors"]
