// Bicubic resampling of tiles that lie one above the other. Each has a homography, and a first row in `source`.
#include "cubic.h"

// A GPU keeps the weights in registers only when unrolled. On a CPU that would be slow to compile.
#if LANES == 1
#define FOR_TAPS(tap) REPEAT(tap, 16)
#else
#define FOR_TAPS(tap) ROLLED for (int tap = 0; tap < 16; tap++)
#endif

KERNEL lay(GLOBAL const float *RESTRICT source, GLOBAL const float *RESTRICT tiles, GLOBAL const float *flow,
           GLOBAL float *RESTRICT out, int source_width, int source_height, int width, int height, int tile_height,
           float flow_scale) {
  FOR_PIXELS(x, y, width, height) {
    GLOBAL const float *tile = tiles + 10 * (y / tile_height);
    real px = least(lane_x(x), (float)(width - 1)), py = (float)(y % tile_height);
    real scale = 1.0f / (tile[6] * px + tile[7] * py + tile[8]), at[2], weights[2][4], sum = 0.0f;
    REPEAT(axis, 2) {
      at[axis] = (tile[3 * axis] * px + tile[3 * axis + 1] * py + tile[3 * axis + 2]) * scale;
      if (flow_scale != 0.0f) at[axis] += flow_scale * load_plane(flow, axis, 2, x, y, width, height);
      at[axis] = between(at[axis], 0.0f, (float)((axis ? source_height : source_width) - 1));
      cubic_weights(at[axis] - round_down(at[axis]), CUBIC, weights[axis]);
      at[axis] = round_down(at[axis]) - 1.0f;
    }
    GLOBAL const float *first = source + (size_t)tile[9] * source_width;
    // Mostly the lanes move by the same whole pixels, and then their taps lie side by side.
    whole lefts = to_whole(at[0]) - LANE_INDEX, tops = to_whole(at[1]), is_used = x + LANE_INDEX < width;
    int left = first_lane(lefts, is_used), top = first_lane(tops, is_used);
    int is_even = LANES > 1 && left >= 0 && left + LANES + 3 <= source_width && top >= 0 && top + 4 <= source_height;
    if (is_even && !any_lane(is_used && (lefts != left || tops != top))) {
      REPEAT(j, 4) REPEAT(i, 4) sum += weights[1][j] * weights[0][i] * LOAD(GLOBAL, float, first + (top + j) * source_width + left + i);
    } else {
      FOR_TAPS(tap) {
        whole row = to_whole(between(at[1] + (float)(tap / 4), 0.0f, (float)(source_height - 1)));
        whole column = to_whole(between(at[0] + (float)(tap % 4), 0.0f, (float)(source_width - 1)));
        sum += weights[1][tap / 4] * weights[0][tap % 4] * gather(first, row * source_width + column);
      }
    }
    store_plane(out, 0, 1, x, y, width, sum);
  }
}
