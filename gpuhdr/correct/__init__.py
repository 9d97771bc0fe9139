"""Correcting what the camera or the light did to single frames, before any method merges them.

In and out: a `Bracket`, whose frames are copied if they change. It may import `calibrate` and below.
"""
