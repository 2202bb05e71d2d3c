"""Drive the same stages on Dask distributed, which is imported only when a scheduler is asked for."""
