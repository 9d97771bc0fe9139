// Multiplies floats by one factor. `values` may be `out`.
KERNEL rescale(GLOBAL const float *values, GLOBAL float *out, int width, int height, float factor) {
  FOR_PIXELS(x, y, width, height) store_plane(out, 0, 1, x, y, width, load_plane(values, 0, 1, x, y, width, height) * factor);
}
