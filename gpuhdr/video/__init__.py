"""Clips with alternating exposures: frames come in one by one, and a `Radiance` goes out for each.

It may import the pipeline and all below it. Only `decoding` and `encoding` need PyAV.
"""
