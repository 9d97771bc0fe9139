// One plane at any position. Its edges are repeated.
#include "cubic.h"

// A GPU keeps the weights in registers only when unrolled. On a CPU that would be slow to compile.
#if LANES == 1
#define FOR_TAPS(tap) REPEAT(tap, 16)
#else
#define FOR_TAPS(tap) ROLLED for (int tap = 0; tap < 16; tap++)
#endif

// Only the `pending` lanes get a value.
INLINE vfloat bicubic(GLOBAL const float *source, int stride, int width, int height, vfloat *at, vint pending) {
  vfloat weights[2][4], sum = 0.0f;
  REPEAT(axis, 2) {
    at[axis] = vclamp(at[axis], 0.0f, (float)((axis ? height : width) - 1));
    cubic_weights(at[axis] - vfloor(at[axis]), CUBIC, weights[axis]);
    at[axis] = vfloor(at[axis]) - 1.0f;
  }
  // Lanes that move by the same whole pixels have their taps side by side, and a vector has few such groups.
  vint lefts = to_int(at[0]) - LANE_INDEX, tops = to_int(at[1]);
  if (LANES > 1 && !any_lane(pending && at[0] > (float)(width - 4))) while (any_lane(pending)) {
    int left = first_lane(lefts, pending), top = first_lane(tops, pending);
    if (left < 0 || left + LANES + 3 > stride || top < 0 || top + 4 > height) break;
    vfloat group_sum = 0.0f;
    REPEAT(j, 4) {
      vfloat line = 0.0f;
      REPEAT(i, 4) line += weights[0][i] * LOAD(GLOBAL, float, source + (top + j) * stride + left + i);
      group_sum += weights[1][j] * line;
    }
    vint in_group = lefts == left && tops == top;
    sum = in_group ? group_sum : sum, pending = pending && !in_group;
  }
  if (any_lane(pending)) {
    sum = 0.0f;
    FOR_TAPS(tap) {
      vint row = to_int(vclamp(at[1] + (float)(tap / 4), 0.0f, (float)(height - 1)));
      vint column = to_int(vclamp(at[0] + (float)(tap % 4), 0.0f, (float)(width - 1)));
      sum += weights[1][tap / 4] * weights[0][tap % 4] * gather(source, row * stride + column);
    }
  }
  return sum;
}
