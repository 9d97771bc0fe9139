// Every colour at a pixel of a mosaic. gpuhdr/compute/demosaic_filters.py has the filters.
#include "sensor.h"

#define RADIUS 2
#define STRIDE TILE_STRIDE(2 * RADIUS)
#define MOSAIC_TILE TILE_SIZE(2 * RADIUS, 2 * RADIUS)

INLINE void load_mosaic(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int skip, int rows,
                        IN_SHARED float *levels, IN_SHARED float *fills) {
  FOR_TILE(i, j, 2 * RADIUS, 2 * RADIUS, width, rows) {
    Sample sample;
    read_pixel(FRAME_ARGUMENTS, codes, frame, TILE_X + i - RADIUS, TILE_Y + j - RADIUS + skip, &sample);
    WRITE_TILE(levels + j * STRIDE + i, to_root(sensor, frame, sample.level));
    WRITE_TILE(fills + j * STRIDE + i, sample.fill);
  }
}

// Beside a light a thousand times brighter, a linear filter rings far past its neighbours.
INLINE real without_ringing(real level, real low, real high) {
  return between(level, low - 0.5f * magnitude(low), high + magnitude(high));
}

#define LEVEL(down, right) READ_TILE(levels + (down) * STRIDE + (right))
#define FILL(down, right) READ_TILE(fills + (down) * STRIDE + (right))

#if BAYER
// Malvar's four filters written out, which takes a fifth of the work of the general table.
// `levels` and `fills` point at the pixel. A colour's fill is the largest that it rests on.
INLINE void demosaic(GLOBAL const float *sensor, GLOBAL const float *filters, IN_SHARED const float *levels,
                     IN_SHARED const float *fills, int x, int y, real *level, real *fill) {
  real own = LEVEL(0, 0), west = LEVEL(0, -1), east = LEVEL(0, 1), north = LEVEL(-1, 0), south = LEVEL(1, 0);
  real a = LEVEL(-1, -1), b = LEVEL(-1, 1), c = LEVEL(1, -1), d = LEVEL(1, 1), corners = a + b + c + d;
  real far_across = LEVEL(0, -2) + LEVEL(0, 2), far_down = LEVEL(-2, 0) + LEVEL(2, 0);
  real row_low = least(west, east), row_high = most(west, east), row_fill = most(FILL(0, -1), FILL(0, 1));
  real column_low = least(north, south), column_high = most(north, south), column_fill = most(FILL(-1, 0), FILL(1, 0));

  float borrow = 1.0f / 3 / 8;
  real curvature = 4.0f * own - far_across - far_down;
  real green = 0.25f * (west + east + north + south) + borrow * curvature;
  real along_row = 0.5f * (west + east) + borrow * (5.0f * own - corners - far_across + 0.5f * far_down);
  real along_column = 0.5f * (north + south) + borrow * (5.0f * own - corners - far_down + 0.5f * far_across);
  real diagonal = 0.25f * corners + 1.5f * borrow * curvature;
  green = without_ringing(green, least(row_low, column_low), most(row_high, column_high));
  along_row = without_ringing(along_row, row_low, row_high);
  along_column = without_ringing(along_column, column_low, column_high);
  diagonal = without_ringing(diagonal, least(least(a, b), least(c, d)), most(most(a, b), most(c, d)));
  real diagonal_fill = most(most(FILL(-1, -1), FILL(-1, 1)), most(FILL(1, -1), FILL(1, 1)));

  real colour = field(sensor, 0, COLOUR, x, y, 0), beside = field(sensor, 0, COLOUR, x + 1, y, 0);
  whole is_green = colour == 1.0f;
  level[1] = is_green ? own : green, fill[1] = is_green ? FILL(0, 0) : most(row_fill, column_fill);
  UNROLL for (int k = 0; k < 3; k += 2) {
    whole is_own = colour == (float)k, in_row = beside == (float)k;
    level[k] = is_green ? (in_row ? along_row : along_column) : (is_own ? own : diagonal);
    fill[k] = is_green ? (in_row ? row_fill : column_fill) : (is_own ? FILL(0, 0) : diagonal_fill);
  }
}
#else
INLINE void demosaic(GLOBAL const float *sensor, GLOBAL const float *filters, IN_SHARED const float *levels,
                     IN_SHARED const float *fills, int x, int y, real *level, real *fill) {
  REPEAT(k, COLOURS) {
    GLOBAL const float *taps = filters + (phase(y, PERIOD_Y) * COLOURS + k) * 25 * PATTERN_ROW + phase(x, PERIOD_X);
    real sum = 0.0f, low = 1e30f, high = -1e30f, fullest = -1e30f;
    ROLLED for (int j = 0; j < 5; j++) {
      REPEAT(i, 5) sum += LOAD(GLOBAL, float, taps + (j * 5 + i) * PATTERN_ROW) * LEVEL(j - 2, i - 2);
    }
    ROLLED for (int j = -1; j <= 1; j++) REPEAT(i, 3) {
      whole like = field(sensor, 0, COLOUR, x + i - 1, y + j, 0) == (float)k;
      low = like ? least(low, LEVEL(j, i - 1)) : low, high = like ? most(high, LEVEL(j, i - 1)) : high;
      fullest = like ? most(fullest, FILL(j, i - 1)) : fullest;
    }
    level[k] = low <= high ? without_ringing(sum, low, high) : sum;
    fill[k] = field(sensor, 0, COLOUR, x, y, 0) == (float)k ? FILL(0, 0) : fullest;
  }
}
#endif
