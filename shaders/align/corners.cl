// The strongest corner in each block of a picture, as x, y and strength. That is the structure tensor's determinant over
// its trace, from 3 x 3 gradients that lie `step` apart. Every other row is tried.
#include "block.h"

KERNEL corners(GLOBAL const float *RESTRICT picture, GLOBAL float *RESTRICT out, int width, int height, int step, int block, int count) {
  SHARED float room[THREADS];
  int left = TILE_X % (width / block) * block, top = TILE_X / (width / block) * block;
  vfloat weakness = 1e30f, place = 0.0f;
  FOR_AREA(i, j, block, (block + 1) / 2) {
    vfloat xx = 0.0f, xy = 0.0f, yy = 0.0f;
    ROLLED for (int k = 0; k < 9; k++) {
#define AT(right, down) load_plane(picture, 0, 1, left + i + (k % 3 - 1) * step + (right), top + 2 * j + (k / 3 - 1) * step + (down), \
    width, height)
      vfloat across = AT(1, 0) - AT(-1, 0), down = AT(0, 1) - AT(0, -1);
      xx += across * across, xy += across * down, yy += down * down;
    }
    vfloat own = (xy * xy - xx * yy) / (xx + yy + 1e-12f);
    vint wins = own < weakness && i + LANE_INDEX < block;
    weakness = wins ? own : weakness, place = wins ? lane_x(2 * j * block + i) : place;
  }
  float least;
  int found = find_least(weakness, place, room, &least);
  if (THREAD == 0) out[TILE_X] = left + found % block, out[count + TILE_X] = top + found / block, out[2 * count + TILE_X] = -least;
}
