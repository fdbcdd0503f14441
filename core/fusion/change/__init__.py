"""Change fusion on images: choosing, screening and calibrating them, and making tiles.

`method` leads. For each date, `choice` picks the fine images, `plan` fits their regressions on the
coarse grid, and `tiles` applies those to the fine pixels. The formulas are in `methods.change`.

A *pixel* is a fine pixel, and a *cell* a coarse one. A *base image* is a fine image from which
another date is predicted. `now` is the coarse image of the date to be made, and `then` that of a
base image's date. An *observed* image is a fine image of the date to be made.
"""
