// A Lucas-Kanade step between a tile of the anchor and what the motion makes of the other frame there.
#include "motion.h"
#include "bicubic.h"
#include "tensor_planes.h"

// x and y mark gradients, and the tensor is that of the two tiles' mean gradient.
enum { ONE, OTHER, ONE_X, ONE_Y, OTHER_X, OTHER_Y, ONE_SQUARED, OTHER_SQUARED, ONE_ENERGY, OTHER_ENERGY, SUM_XX, SUM_XY, SUM_YY,
       PUSH_X, PUSH_Y, DIFFERENCE_SQUARED, BRIGHT, SUMS };
#define STRIDE (LARGEST_SIDE + 2 * LANES)
#define ROOM (STRIDE * LARGEST_SIDE > SUMS * THREADS ? STRIDE * LARGEST_SIDE : SUMS * THREADS)

// Means are subtracted, since a moving gradient cannot be told from a change of brightness.
INLINE void finish(float *mean, float *out) {
  float across = 0.5f * (mean[ONE_X] + mean[OTHER_X]), down = 0.5f * (mean[ONE_Y] + mean[OTHER_Y]), offset = mean[ONE] - mean[OTHER];
  float xx = mean[SUM_XX] - across * across, xy = mean[SUM_XY] - across * down, yy = mean[SUM_YY] - down * down, energies[2];
  float push_x = mean[PUSH_X] - across * offset, push_y = mean[PUSH_Y] - down * offset;
  REPEAT(k, 2) energies[k] = max_scalar(mean[ONE_ENERGY + k] - mean[ONE_X + 2 * k] * mean[ONE_X + 2 * k]
      - mean[ONE_Y + 2 * k] * mean[ONE_Y + 2 * k], 0.0f);
  out[XX] = xx, out[XY] = xy, out[YY] = yy, out[MISMATCH_X] = push_x, out[MISMATCH_Y] = push_y;
  out[CORRELATION] = (2.0f * (xx + yy) - 0.5f * (energies[0] + energies[1])) / sqrt_scalar(energies[0] * energies[1] + 1e-20f);
  float damping = DAMPING * abs_scalar(xx + yy) + 1e-12f;
  xx += damping, yy += damping;
  float scale = 1.0f / max_scalar(xx * yy - xy * xy, 1e-30f);
  out[MOVE_X] = (yy * push_x - xy * push_y) * scale, out[MOVE_Y] = (xx * push_y - xy * push_x) * scale;
  out[RESIDUAL] = max_scalar(mean[DIFFERENCE_SQUARED] - offset * offset - out[MOVE_X] * push_x - out[MOVE_Y] * push_y, 0.0f) + 1e-8f;
  REPEAT(k, 2) {
    int is_broad = mean[ONE_SQUARED + k] - mean[ONE + k] * mean[ONE + k] > BROAD_DETAIL * energies[k];
    if (energies[k] > MIN_DETAIL && (is_broad || out[CORRELATION] > ALIKE)) out[HAS_DETAIL] = 1.0f;
  }
  out[IS_BRIGHT] = mean[BRIGHT] > 0.0f, out[IS_INSIDE] = 1.0f;
}

// A margin of 1 around each tile only serves the gradients. `places` has centres for a level's tiles. For stacked tiles
// it has their origins, and `width`, `height` and `stride` are those of a moved one.
KERNEL tile_tensors(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *places, GLOBAL const float *moved_origins,
                    GLOBAL const float *motion, GLOBAL float *RESTRICT out, int count, int side, int is_stacked, int anchor_stride,
                    int width, int height, int stride, float factor, float shift) {
  SHARED float room[ROOM];
  if (motion[SETTLED] == factor) return;
  int tile = TILE_X, corner[2], is_inside = places[tile] >= 0.0f && moved_origins[tile] >= 0.0f;
  float centre[2], origin[2], results[TENSOR_PLANES], means[SUMS];
  REPEAT(axis, 2) {
    float place = places[axis * count + tile];
    corner[axis] = is_stacked ? (int)place : inside(round_scalar(place / factor) - side / 2, (axis ? height : width) - side + 1, 1);
    centre[axis] = (corner[axis] + 0.5f * (side - 1)) * factor + shift,
        origin[axis] = is_stacked ? moved_origins[axis * count + tile] : 0.0f;
  }
  if (!is_stacked) REPEAT(axis, 2) {
    float landing = (project_point(motion, axis, centre[0], centre[1]) - shift) / factor;
    is_inside = is_inside && landing >= 0.5f * side - 2.0f && landing <= (axis ? height : width) - (0.5f * side - 1.0f);
  }
  if (!is_inside) {
    if (THREAD == 0) ROLLED for (int k = 0; k < TENSOR_PLANES; k++) out[k * count + tile] = 0.0f;
    return;
  }
  anchor += is_stacked ? tile * side * anchor_stride : corner[1] * anchor_stride + corner[0];
  moved += is_stacked * tile * height * stride;
  // Stacked tiles with no margin were cut at one place, and are compared as they lie.
  if (is_stacked && width == side) FOR_AREA(i, j, side, side) WRITE_TILE(room + j * STRIDE + i, LOAD(GLOBAL, float, moved + j * stride + i));
  else FOR_AREA(i, j, side, side) {
    vfloat at[2];
    project(motion, factor, shift, lane_x(corner[0] + i), splat((float)(corner[1] + j)), at);
    REPEAT(axis, 2) at[axis] -= origin[axis];
    WRITE_TILE(room + j * STRIDE + i, bicubic(moved, stride, width, height, at, i + LANE_INDEX < side));
  }
  SYNC();

  // Centred on the middle value, so that the sums of squares of a flat area keep their precision.
  float middle = anchor[side / 2 * (anchor_stride + 1)];
  vfloat sums[SUMS];
  REPEAT(k, SUMS) sums[k] = 0.0f;
  FOR_AREA(i, j, side - 2, side - 2) {
    vint counts = i + LANE_INDEX < side - 2;
    vfloat value[2], across[2], down[2], none = 0.0f;
    REPEAT(k, 2) {
#define AT(right, lower) (k ? READ_TILE(room + (j + 1 + (lower)) * STRIDE + i + 1 + (right)) \
                            : LOAD(GLOBAL, float, anchor + (j + 1 + (lower)) * anchor_stride + i + 1 + (right)))
      value[k] = counts ? AT(0, 0) - middle : none;
      across[k] = counts ? 0.5f * (AT(1, 0) - AT(-1, 0)) : none, down[k] = counts ? 0.5f * (AT(0, 1) - AT(0, -1)) : none;
      sums[ONE + k] += value[k], sums[ONE_SQUARED + k] += sqr(value[k]);
      sums[ONE_X + 2 * k] += across[k], sums[ONE_Y + 2 * k] += down[k], sums[ONE_ENERGY + k] += sqr(across[k]) + sqr(down[k]);
    }
    vfloat gx = 0.5f * (across[0] + across[1]), gy = 0.5f * (down[0] + down[1]), difference = value[0] - value[1];
    sums[SUM_XX] += gx * gx, sums[SUM_XY] += gx * gy, sums[SUM_YY] += gy * gy;
    sums[PUSH_X] += gx * difference, sums[PUSH_Y] += gy * difference, sums[DIFFERENCE_SQUARED] += sqr(difference);
    sums[BRIGHT] += one_if(value[0] + middle > CLIPPED);
  }
  reduce(sums, SUMS, AS_SUM, room, means);
  if (THREAD != 0) return;
  REPEAT(k, SUMS) means[k] *= 1.0f / ((side - 2) * (side - 2));
  results[HAS_DETAIL] = 0.0f, results[CENTRE_X] = centre[0], results[CENTRE_Y] = centre[1];
  finish(means, results);
  REPEAT(k, TENSOR_PLANES) out[k * count + tile] = results[k];
}
