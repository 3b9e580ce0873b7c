"""Runs a plan: Dask tasks that write Zarr stores, and manifests that list them."""
