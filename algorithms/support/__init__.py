"""What the algorithms share: bases, parameters, and how results reach the map."""
