"""The mathematics of change fusion, on arrays. docs/methods.md gives the outline."""
