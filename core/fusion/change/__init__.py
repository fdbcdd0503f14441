"""Change fusion on images: choosing, screening and calibrating them, and making tiles."""
