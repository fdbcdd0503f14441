"""Grids, footprints, dated images, the tile runner and the writer."""
