// A mosaic as one plane of root levels per colour. One that rests on a clipped sample is made negative.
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
    REPEAT(k, COLOURS) store_plane(out, k, COLOURS, x, y, width, most(level[k], 1e-3f) * (fill[k] >= CLIPPED ? splat(-1.0f) : splat(1.0f)));
  }
}
