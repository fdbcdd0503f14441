"""What only the desktop has: the menu, the profile dock and the series picker."""
