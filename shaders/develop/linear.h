// Linear RGB from the rows of a `LinearRows`: merged pixels, or compressed planes, and a colour matrix.
#include "compression.h"
#define LINEAR_PARAMETERS \
  GLOBAL const float *RESTRICT values, GLOBAL const float *RESTRICT matrix, int width, int height, int skip, float offset
#define LINEAR_ARGUMENTS values, matrix, width, height, skip, offset
#define LINEAR_RGB(x, y, rgb) linear_rgb(values + (size_t)((y) + skip) * width * COLOURS, matrix, x, width, curve, rgb)
DEFINE_LOAD(load_pixels, float, COLOURS)

INLINE void linear_rgb(GLOBAL const float *row, GLOBAL const float *matrix, int x, int width, Compression curve, vfloat *rgb) {
  vfloat colours[COLOURS];
#if IS_COMPRESSED
  REPEAT(k, COLOURS) colours[k] = expand(load_plane(row, k, COLOURS, x, 0, width, 1), curve);
#else
  load_pixels(row, x, width, 1, colours);
#endif
  REPEAT(c, 3) {
    rgb[c] = 0.0f;
    REPEAT(k, COLOURS) rgb[c] += matrix[c * COLOURS + k] * colours[k];
  }
}
