"""The one writer, and how its files store their values."""
