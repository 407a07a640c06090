"""Compiled sparse kernels on plain arrays. Nothing here knows about optimisation."""
