"""Runs as xarray datasets in Zarr: their format, publishing, opening and upkeep."""
