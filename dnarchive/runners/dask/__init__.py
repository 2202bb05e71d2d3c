"""Tasks on a Dask cluster, which survive the death of a worker."""
