"""STAC catalogues: searching them, and fetching an area's part of their rasters."""
