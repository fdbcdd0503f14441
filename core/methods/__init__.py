"""The science: arrays in, arrays out. Images are (band, row, column), with NaN for no data."""
