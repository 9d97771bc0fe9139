"""Clips with alternating exposures. Start at `merging.py`. Only what imports `libav` needs PyAV.

In: frames, one by one. Out: a `Radiance` for each, a video file, or numbered files.
May import `pipeline` and the layers below it.
"""
