"""The lens: distortion and vignetting as a file or Lensfun states them, and blur and fringes as measured.

In: a `Camera` and the choice of corrections, or merged data. Out: warps, shading and an `Optics`.
May import the rest of `develop`, but not `development.py`.
"""
