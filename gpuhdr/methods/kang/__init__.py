"""Kang et al. `kang.py` has the options, and runs `reliability`, `differences` and `weighting`."""
