"""Swaths: images whose pixels each have their own place."""
