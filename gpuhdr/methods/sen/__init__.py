"""Patch-based synthesis. `sen.py` has the options, and `synthesis.py` the search and the vote."""
