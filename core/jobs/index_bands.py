"""The released path of `Index`."""

from ..vegetation.index_bands import Index

__all__ = ["Index"]
