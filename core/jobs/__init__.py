"""The Python API: one function per algorithm, paths and settings in, a result out."""
