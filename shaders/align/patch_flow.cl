// One round of flow for patches of 8 x 8 pixels: try the neighbours' flows, then polish the best.
// Unlike other kernels, this has the lanes lie along a patch's row, and takes one patch at a time.
#include "block.h"

enum { DIFFERENCE, SUM_SQUARES, MISMATCH_X, MISMATCH_Y, SUMS };
enum { GX, GY, GXX, GXY, GYY, VALUE, VALUE_SQUARED, MOMENTS };  // of the anchor's patch and its gradients
enum { STILL_VARIANCE, MOVED_VARIANCE, DETAIL, MEAN, XX, XY, YY, FIT };

typedef struct {
  float x, y;
} Flow;

// A square of a picture whose edges are repeated. On a CPU one that crosses an edge is copied, so that loads need no checks.
#if LANES == 1
#define SQUARE(name, picture, x, y) GLOBAL const float *name = picture; int name##_x = x, name##_y = y
#define READ(name, i, j) load_plane(name, 0, 1, name##_x + (i), name##_y + (j), width, height)
#define FOR_ROWS(j) ROLLED for (int j = 0; j < PATCH; j++)
#else
#define WIDE (PATCH + 2)
OUTLINED void copy_square(GLOBAL const float *picture, int x, int y, int width, int height, float *copy) {
  ROLLED for (int j = 0; j < WIDE; j++) REPEAT(i, 2) {
    STORE(IN_PRIVATE, float, copy + j * WIDE + 2 * i, load_plane(picture, 0, 1, x + 2 * i, y + j, width, height));
  }
}
#define SQUARE(name, picture, x, y)                                                                    \
  float name##_copy[WIDE * WIDE];                                                                      \
  GLOBAL const float *name = picture + (y) * width + (x);                                              \
  int name##_stride = width;                                                                           \
  if ((x) < 0 || (y) < 0 || (x) + WIDE > width || (y) + WIDE > height) {                               \
    copy_square(picture, x, y, width, height, name##_copy);                                            \
    name = (GLOBAL const float *)ADDRESS(name##_copy), name##_stride = WIDE;                           \
  }
#define READ(name, i, j) LOAD(GLOBAL, float, name + (j) * name##_stride + (i))
#define FOR_ROWS(j) REPEAT(j, PATCH)
#endif
#define FOR_COLUMNS(i) ROLLED for (int i = 0; i < PATCH; i += LANES)

// The anchor's patch and its gradients. A CPU keeps them, and a GPU's thread has no room to.
#define OWN_ROW(i, j, right, down) READ(own_square, (i) + 1 + (right), (j) + 1 + (down))
#define GRADIENT(i, j, right, down) (0.5f * (OWN_ROW(i, j, right, down) - OWN_ROW(i, j, -(right), -(down))))
#define KEPT(kept, j, value) (LANES == 1 ? (value) : kept[LANES == 1 ? 0 : j])

// The means over the patch of the difference, its square, and if wanted its products with the gradients.
#define COMPARE(flow, with_mismatch, means)                                                                       \
  {                                                                                                               \
    int right = (int)(flow.x + 4096.0f) - 4096, down = (int)(flow.y + 4096.0f) - 4096;                            \
    SQUARE(seen, moved, left + right, top + down);                                                                \
    vfloat sums[SUMS];                                                                                            \
    REPEAT(k, SUMS) sums[k] = 0.0f;                                                                               \
    FOR_COLUMNS(i) {                                                                                              \
      vfloat upper = vmix(READ(seen, i, 0), READ(seen, i + 1, 0), flow.x - right);                                \
      FOR_ROWS(j) {                                                                                               \
        vfloat lower = vmix(READ(seen, i, j + 1), READ(seen, i + 1, j + 1), flow.x - right);                      \
        vfloat difference = vmix(upper, lower, flow.y - down) - KEPT(values, j, OWN_ROW(i, j, 0, 0));             \
        sums[DIFFERENCE] += difference, sums[SUM_SQUARES] += difference * difference, upper = lower;              \
        if (with_mismatch) sums[MISMATCH_X] += difference * KEPT(gxs, j, GRADIENT(i, j, 1, 0)),                   \
            sums[MISMATCH_Y] += difference * KEPT(gys, j, GRADIENT(i, j, 0, 1));                                  \
      }                                                                                                           \
    }                                                                                                             \
    REPEAT(k, with_mismatch ? SUMS : MISMATCH_X) means[k] = lane_sum(sums[k]) * (1.0f / (PATCH * PATCH));         \
  }

INLINE float l1_distance(Flow a, Flow b) { return abs_scalar(a.x - b.x) + abs_scalar(a.y - b.y); }

INLINE float roughness_cost(Flow flow, Flow *around) {
  float roughness = 0.0f;
  REPEAT(k, 4) roughness += clamp_scalar(l1_distance(flow, around[k]), FREE_STEP, LARGEST_STEP) - FREE_STEP;
  return 0.25f * SMOOTHNESS * roughness;
}

INLINE float misfit_cost(float *means) {
  return sqrt_scalar(max_scalar(means[SUM_SQUARES] - OFFSET_SHARE * means[DIFFERENCE] * means[DIFFERENCE], 0.0f) + 1e-8f);
}

// `flows` is the flow so far, which `flow_scale` takes to this level. If it `is_coarser`, it has every other patch.
// Of those patches only `every` nth gets a flow. With `reach`, every whole offset up to it is tried in place of the neighbours.
KERNEL patch_flow(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *flows, GLOBAL float *RESTRICT out,
                  GLOBAL float *fit, int width, int height, float flow_scale, int is_coarser, int every, int near, int far, int reach,
                  int writes_fit) {
  int columns = (width + PITCH - 1) / PITCH, rows = (height + PITCH - 1) / PITCH, stride = (columns + is_coarser) >> is_coarser;
  int out_columns = (columns + every - 1) / every;
  FOR_PIXELS(first, row, out_columns, (rows + every - 1) / every)
      ROLLED for (int column = first; column < first + LANES && column < out_columns; column++) {
    int left = inside(column * every * PITCH - (PATCH - PITCH) / 2, width - PATCH + 1, 1);
    int top = inside(row * every * PITCH - (PATCH - PITCH) / 2, height - PATCH + 1, 1);
    // Its own, none, those beside it, and those far off diagonally.
    Flow known[10], *around = known + 2;
    REPEAT(k, 10) {
      int x = column * every + (k < 2 ? 0 : k < 4 ? (5 - 2 * k) * near : k < 6 ? 0 : k & 1 ? -far : far);
      int y = row * every + (k < 4 ? 0 : k < 6 ? (9 - 2 * k) * near : k < 8 ? far : -far);
      x = x < 0 ? 0 : x < columns ? x : columns - 1, y = y < 0 ? 0 : y < rows ? y : rows - 1;
      GLOBAL const float *entry = flows + (y >> is_coarser) * 2 * stride + (x >> is_coarser);
      known[k].x = known[k].y = 0.0f;
      if (k != 1 && flow_scale != 0.0f) known[k].x = flow_scale * entry[0], known[k].y = flow_scale * entry[stride];
    }

    SQUARE(own_square, anchor, left - 1, top - 1);
    vfloat totals[MOMENTS], values[PATCH], gxs[PATCH], gys[PATCH];
    float middle = anchor[(top + PATCH / 2) * width + left + PATCH / 2], moments[MOMENTS];
    REPEAT(k, MOMENTS) totals[k] = 0.0f;
    FOR_COLUMNS(i) FOR_ROWS(j) {
      vfloat value = OWN_ROW(i, j, 0, 0), gx = GRADIENT(i, j, 1, 0), gy = GRADIENT(i, j, 0, 1);
      if (LANES > 1) values[j] = value, gxs[j] = gx, gys[j] = gy;
      totals[GX] += gx, totals[GY] += gy, totals[GXX] += gx * gx, totals[GXY] += gx * gy, totals[GYY] += gy * gy;
      totals[VALUE] += value - middle, totals[VALUE_SQUARED] += sqr(value - middle);
    }
    REPEAT(k, MOMENTS) moments[k] = lane_sum(totals[k]) * (1.0f / (PATCH * PATCH));

    Flow best = known[0];
    float means[SUMS], kept[SUMS], still[2] = {0.0f, 0.0f};
    COMPARE(best, 1, kept)
    float min_cost = misfit_cost(kept) + roughness_cost(best, around);
    int span = 2 * reach + 1, has_changed = 0;
    ROLLED for (int k = 1; k < (reach ? 2 + span * span : 10); k++) {
      Flow tried = known[reach ? 1 : k];
      if (reach && k > 1) tried.x = (k - 2) % span - reach, tried.y = (k - 2) / span - reach;
      int is_new = l1_distance(tried, known[0]) > FREE_STEP / 2, is_still = k == 1 && writes_fit;
      if (!is_new && !is_still) continue;
      float cost = roughness_cost(tried, around);
      if (cost >= min_cost && !is_still) continue;
      COMPARE(tried, 0, means)
      if (is_still) still[DIFFERENCE] = means[DIFFERENCE], still[SUM_SQUARES] = means[SUM_SQUARES];
      cost += misfit_cost(means);
      if (is_new && cost < min_cost - TIE) min_cost = cost, best = tried, has_changed = 1;
    }
    if (has_changed) COMPARE(best, 1, kept)

    // A Lucas-Kanade step, damped so that a flat patch stays.
    float xy = moments[GXY] - OFFSET_SHARE * moments[GX] * moments[GY], xx = moments[GXX] - OFFSET_SHARE * moments[GX] * moments[GX]
        + TIE, yy = moments[GYY] - OFFSET_SHARE * moments[GY] * moments[GY] + TIE, scale = 1.0f / (xx * yy - xy * xy);
    float across = kept[MISMATCH_X] - OFFSET_SHARE * kept[DIFFERENCE] * moments[GX];
    float along = kept[MISMATCH_Y] - OFFSET_SHARE * kept[DIFFERENCE] * moments[GY];
    Flow polished = {best.x - clamp_scalar((yy * across - xy * along) * scale, -1.0f, 1.0f),
                     best.y - clamp_scalar((xx * along - xy * across) * scale, -1.0f, 1.0f)};
    COMPARE(polished, 0, means)
    if (misfit_cost(means) + roughness_cost(polished, around) < min_cost + TIE) {
      best = polished, kept[DIFFERENCE] = means[DIFFERENCE], kept[SUM_SQUARES] = means[SUM_SQUARES];
    }
    out[2 * row * out_columns + column] = best.x, out[(2 * row + 1) * out_columns + column] = best.y;
    if (!writes_fit) continue;

    float measures[FIT] = {still[SUM_SQUARES] - still[DIFFERENCE] * still[DIFFERENCE], kept[SUM_SQUARES] - kept[DIFFERENCE]
        * kept[DIFFERENCE], moments[VALUE_SQUARED] - moments[VALUE] * moments[VALUE], moments[VALUE] + middle, moments[GXX],
        moments[GXY], moments[GYY]};
    REPEAT(k, FIT) fit[(row * FIT + k) * out_columns + column] = measures[k];
  }
}
