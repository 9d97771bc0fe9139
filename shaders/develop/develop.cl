// Merged data to linear sRGB: demosaic, white balance, neutral highlights, colour matrix.
#define FOR_WARP 0
#include "demosaic.h"
#include "grid.h"

// The bits of the nearest half float, as a number that a store can narrow.
INLINE real half_bits(real value) {
  real size = least(magnitude(value), 65504.0f);
  whole bits = BITS(size);
  whole normal = (bits - (112 << 23) + 0xfff + ((bits >> 13) & 1)) >> 13;
  whole tiny = BITS(size + 0.5f) - BITS(0.5f);  // the addition does the rounding
  return to_real((size < 6.103515625e-5f ? tiny : normal) | ((BITS(value) >> 16) & 0x8000));
}

// Radiance's shared exponent, as two 16-bit words: red and green, then blue and the exponent.
INLINE void pack_rgbe(real *rgb) {
  real largest = between(most(most(rgb[0], rgb[1]), rgb[2]), 0.0f, 1e37f);
  whole exponent = BITS(most(largest, 1e-30f)) >> 23;
  real scale = FROM_BITS((261 - exponent) << 23), used = one_if(largest > 1e-30f);
  REPEAT(c, 3) rgb[c] = round_down(between(rgb[c] * scale + 0.5f, 0.0f, 255.0f));
  rgb[0] = (rgb[0] + 256.0f * rgb[1]) * used, rgb[1] = (rgb[2] + 256.0f * to_real(exponent + 2)) * used;
}

#if IS_HALF || IS_RGBE
#define OUTPUT ushort
#else
#define OUTPUT float
#endif
#define WORDS (IS_RGBE ? 2 : 3)
DEFINE_STORE(store_pixels, OUTPUT, WORDS)

KERNEL develop(FRAME_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, GLOBAL const float *filters,
#if SHADING_CELL
               GLOBAL const float *shading, int top, int shading_rows,
#endif
               GLOBAL const float *matrix, GLOBAL OUTPUT *RESTRICT out, int skip, int rows, float balance0,
               float balance1, float balance2, float balance3) {
  float balance[4] = {balance0, balance1, balance2, balance3};
#if IS_MOSAIC
  SHARED float levels[MOSAIC_TILE], fills[MOSAIC_TILE];
  load_mosaic(FRAME_ARGUMENTS, codes, frame, skip, rows, levels, fills);
  SYNC();
#endif
  FOR_PIXELS(x, row, width, rows) {
    real level[COLOURS], fill[COLOURS], rgb[3], brightest = -1e30f;
#if IS_MOSAIC
    int middle = (row - TILE_Y + RADIUS) * STRIDE + x - TILE_X + RADIUS;
    demosaic(sensor, filters, levels + middle, fills + middle, x, row + skip, level, fill);
#else
    Sample pixel[CHANNELS];
    read_pixel(FRAME_ARGUMENTS, codes, frame, x, row + skip, pixel);
    REPEAT(k, COLOURS) level[k] = pixel[k].level, fill[k] = pixel[k].fill;
#endif
#if SHADING_CELL
    GridPlace at = grid_place(x, top + row, SHADING_CELL, (width + SHADING_CELL - 1) / SHADING_CELL, 0, shading_rows);
    REPEAT(k, COLOURS) level[k] *= grid_value(shading, k, COLOURS, at);
#endif
    REPEAT(k, COLOURS) level[k] *= balance[k], brightest = most(brightest, level[k]);
    // A colour that clips in every frame is at least as bright as the others, or a sun turns magenta.
    REPEAT(k, COLOURS) level[k] = fill[k] >= CLIPPED ? brightest : level[k];
    REPEAT(c, 3) {
      rgb[c] = 0.0f;
      REPEAT(k, COLOURS) rgb[c] += matrix[c * COLOURS + k] * level[k];
      if (IS_HALF) rgb[c] = half_bits(rgb[c]);
    }
    if (IS_RGBE) pack_rgbe(rgb);
    store_pixels(out + (size_t)row * width * WORDS, x, width, rgb);
  }
}
