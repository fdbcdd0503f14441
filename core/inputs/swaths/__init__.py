"""Readers of MERIS and OLCI, whose products bring their own coordinates, angles and flags.

``locate(path)`` gives, for any file of a product, a location that is the same for all its files.
``read_product(location)`` gives the `Product`, or an `InputError` that says what is missing.
"""
