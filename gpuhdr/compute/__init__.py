"""Bands, planes and typed launches, and the operations that several stages share."""
