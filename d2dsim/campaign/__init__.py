"""Many things at once: sweeps, on local processes or a Dask cluster; batches of slots; and data sets."""
