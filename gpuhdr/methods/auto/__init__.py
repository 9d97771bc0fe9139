"""The default method. `auto.py` runs `residuals` and `confidence` on cells, and then `merging`.

In: a `Bracket`. Out: radiance at the reference's moment, and the confidence in each frame.
May import the shared modules of `methods`, what they may, and `granados` for label maps.
"""
