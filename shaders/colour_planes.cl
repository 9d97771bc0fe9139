// A mosaic as one plane of levels per colour. One that rests on a clipped sample is stored as -4 - level.
#include "demosaic.h"

KERNEL colour_planes(FRAME_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, GLOBAL const float *filters,
                     GLOBAL float *RESTRICT out) {
  SHARED float levels[MOSAIC_TILE], fills[MOSAIC_TILE];
  load_mosaic(FRAME_ARGUMENTS, codes, frame, 0, height, levels, fills);
  SYNC();
  FOR_PIXELS(x, y, width, height) {
    int middle = (y - TILE_Y + RADIUS) * STRIDE + x - TILE_X + RADIUS;
    real level[COLOURS], fill[COLOURS];
    demosaic(sensor, filters, levels + middle, fills + middle, x, y, level, fill);
    REPEAT(k, COLOURS) store_plane(out, k, COLOURS, x, y, width, fill[k] >= CLIPPED ? -4.0f - level[k] : level[k]);
  }
}
