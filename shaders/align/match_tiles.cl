// The correlation of a tile of one picture with another at every offset from -REACH to REACH - 1, and the best offset.
#include "block.h"

#define SPAN (2 * REACH)
#define STRIDE (SIDE + SPAN)

// `peaks` has the planes x, y and correlation.
KERNEL match_tiles(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *RESTRICT corners, GLOBAL float *RESTRICT out,
                   GLOBAL float *RESTRICT peaks, int width, int height, int count) {
  SHARED float around[STRIDE * STRIDE], room[THREADS];
  int tile = TILE_X, left = (int)corners[2 * tile], top = (int)corners[2 * tile + 1];
  GLOBAL const float *own = anchor + top * width + left;
  float middle = own[SIDE / 2 * (width + 1)], own_sum = 0.0f, own_sum_squares = 0.0f, share = 2.0f / (SIDE * SIDE), least;
  FOR_AREA(i, j, STRIDE, STRIDE) WRITE_TILE(around + j * STRIDE + i,
      load_plane(moved, 0, 1, left + i - REACH, top + j - REACH, width, height) - middle);
  // Every other pixel serves, as a pyramid's levels are smooth.
#define FOR_SAMPLES(i, j) ROLLED for (int j = 0; j < SIDE; j++) ROLLED for (int i = j % 2; i < SIDE; i += 2)
  FOR_SAMPLES(i, j) own_sum += own[j * width + i] - middle, own_sum_squares += (own[j * width + i] - middle)
      * (own[j * width + i] - middle);
  float own_mean = own_sum * share, own_variance = own_sum_squares * share - own_mean * own_mean + FLAT;
  SYNC();
  vfloat cost = 1e30f, place = 0.0f;
  FOR_AREA(right, down, SPAN, SPAN) {
    vfloat sum = 0.0f, sum_squares = 0.0f, products = 0.0f;
    FOR_SAMPLES(i, j) {
      vfloat other = READ_TILE(around + (down + j) * STRIDE + right + i);
      sum += other, sum_squares += other * other, products += (own[j * width + i] - middle) * other;
    }
    vfloat mean = sum * share;
    vfloat correlation = (products * share - own_mean * mean)
        * vrsqrt(own_variance * (vmax(sum_squares * share - mean * mean, 0.0f) + FLAT));
    STORE(GLOBAL, float, out + (tile * SPAN + down) * SPAN + right, correlation);
    vfloat tried = PER_OFFSET * vsqrt(sqr(lane_x(right - REACH)) + (float)((down - REACH) * (down - REACH))) - correlation;
    place = tried < cost ? lane_x(down * SPAN + right) : place, cost = vmin(tried, cost);
  }
  int found = find_least(cost, place, room, &least);
  float x = found % SPAN - REACH, y = found / SPAN - REACH;
  if (THREAD == 0) peaks[tile] = x, peaks[count + tile] = y, peaks[2 * count + tile] = PER_OFFSET * sqrt_scalar(x * x + y * y) - least;
}
