"""What the vegetation jobs share: indices, zones, and curves through time."""
