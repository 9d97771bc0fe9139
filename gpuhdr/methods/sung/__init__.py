"""Sung et al. `sung.py` has the options and the merge, and `zncc.py` finds the motion."""
