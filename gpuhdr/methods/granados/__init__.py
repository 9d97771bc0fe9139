"""Granados et al. `granados.py` has the options, filters with `bilateral`, and solves `label_energy`."""
