"""Methods with no reference: the result shows what most frames show, so passers-by vanish."""
