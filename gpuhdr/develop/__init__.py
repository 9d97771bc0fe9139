"""From merged radiance to linear RGB: white balance, highlights, demosaicing, denoising and colour.

In: a `RadianceData` and a `View`. Out: RGB, whole or band by band. It may import `calibrate` and below.
"""
