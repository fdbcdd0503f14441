"""The machinery of fusion that lies between the methods and the jobs."""
