"""Many series at once: on threads, or on a Dask cluster."""
