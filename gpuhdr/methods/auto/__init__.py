"""The default method. `auto.py` runs its stages: comparing, judging, filling and merging."""
