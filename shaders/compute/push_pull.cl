// One step from coarse to fine of push-pull interpolation. See push_pull.py.
#include "grid.h"

#define STRIDE TILE_STRIDE(2 + LANES - 1)
#define WITH_OWN(around, x, y) ((load_plane(sums, plane, 2 * count, x, y, width, height) + coarser_weight * (around)) \
    / (load_plane(sums, count + plane, 2 * count, x, y, width, height) + coarser_weight))

// `sums` has `count` planes of weighted values, then their weights. `coarser` has the values of the next level.
KERNEL push_pull(GLOBAL const float *sums, GLOBAL const float *coarser, GLOBAL float *RESTRICT out, int width, int height,
                 int count, int has_coarser, float coarser_weight) {
  SHARED float first[STRIDE * (TILE_HEIGHT + 2)];
  ROLLED for (int plane = 0; plane < count; plane++) {
    FOR_TILE(i, j, 2, 2, width, height) {
      int x = TILE_X + i - 1, y = inside(TILE_Y + j - 1, height, 1);
      GridPosition at = grid_position(x, y, 2, (width + 1) / 2, 0, (height + 1) / 2);
      WRITE_TILE(first + j * STRIDE + i, WITH_OWN(has_coarser ? grid_value(coarser, plane, count, at) : splat(0.0f), x, y));
    }
    SYNC();
    FOR_PIXELS(x, y, width, height) {
      vfloat around = 0.0f;
      REPEAT(j, 3) REPEAT(i, 3) around += READ_TILE(first + (y - TILE_Y + j) * STRIDE + x - TILE_X + i);
      store_plane(out, plane, count, x, y, width, WITH_OWN(around * (1.0f / 9), x, y));
    }
    SYNC();
  }
}
