"""Sweeps: points crossed with drops, on local processes or a Dask cluster."""
