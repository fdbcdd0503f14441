"""What the land cover jobs share: known classes, training, and spectra."""
