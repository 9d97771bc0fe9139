// What `noise_map` hands to the filters, for each cell. gpuhdr/develop/noise.py says what they mean.
enum { LUMINANCE_PRECISION, COLOUR_PRECISION, CALM, VISIBILITY, NOISE_PLANES };

// One of them for the pixels at (x, y) of a level that has `cell` pixels to a cell.
INLINE vfloat noise_at(GLOBAL const float *noise, int plane, int x, int y, int width, int cell) {
  int columns = (width + cell - 1) / cell;
  return load_repeated(noise + ((size_t)(y / cell) * NOISE_PLANES + plane) * columns, x, columns, cell);
}
