"""Several sensors in one series: harmonised with each other, and sharpened to the sharpest.

`observations` does this for the fine series, and `coarse` for the coarse one. Among fine sensors,
a *sharp* one has the smallest pixels, as Sentinel-2 has, and a *wide* one larger, as Landsat has.
"""
