// One round of flow for patches of 8 x 8 pixels: try the neighbours' flows, then polish the best.
// Unlike other kernels, this has the lanes lie along a patch's row, and takes one patch at a time.
enum { DIFFERENCE, SUM_SQUARES, MISMATCH_X, MISMATCH_Y, SUMS };
enum { GX, GY, GXX, GXY, GYY, VALUE, VALUE_SQUARED, MOMENTS };  // of the anchor's patch and its gradients
enum { STILL_VARIANCE, MOVED_VARIANCE, DETAIL, MEAN, XX, XY, YY, FIT };
#define FOR_PATCH(i, j) ROLLED for (int i = 0; i < PATCH; i += LANES) ROLLED for (int j = 0; j < PATCH; j++)
#define OWN(right, down) load_plane(anchor, 0, 1, left + i + (right), top + j + (down), width, height)
#define PICTURES GLOBAL const float *anchor, GLOBAL const float *moved, int width, int height, int left, int top
#define PICTURE_ARGUMENTS anchor, moved, width, height, left, top

typedef struct {
  float x, y;
} Flow;

INLINE float abs_scalar(float value) { return value < 0.0f ? -value : value; }
INLINE float clamp_scalar(float value, float low, float high) { return value < low ? low : value > high ? high : value; }
INLINE float l1_distance(Flow a, Flow b) { return abs_scalar(a.x - b.x) + abs_scalar(a.y - b.y); }

// The means over the patch of the difference, its square, and if wanted its products with the gradients.
INLINE void compare(PICTURES, Flow flow, int with_mismatch, float *means) {
  int right = (int)(flow.x + 4096.0f) - 4096, down = (int)(flow.y + 4096.0f) - 4096;
  vfloat sums[SUMS], upper = 0.0f;
  REPEAT(k, SUMS) sums[k] = 0.0f;
  ROLLED for (int i = 0; i < PATCH; i += LANES) ROLLED for (int j = -1; j < PATCH; j++) {
    vfloat before = load_plane(moved, 0, 1, left + right + i, top + down + j + 1, width, height);
    vfloat lower = vmix(before, load_plane(moved, 0, 1, left + right + i + 1, top + down + j + 1, width, height), flow.x - right);
    if (j >= 0) {
      vfloat difference = vmix(upper, lower, flow.y - down) - LOAD(GLOBAL, float, anchor + (top + j) * width + left + i);
      sums[DIFFERENCE] += difference, sums[SUM_SQUARES] += difference * difference;
      if (with_mismatch) sums[MISMATCH_X] += difference * (OWN(1, 0) - OWN(-1, 0)),
          sums[MISMATCH_Y] += difference * (OWN(0, 1) - OWN(0, -1));
    }
    upper = lower;
  }
  REPEAT(k, SUMS) means[k] = k < MISMATCH_X || with_mismatch ? lane_sum(sums[k]) * ((k < MISMATCH_X ? 1.0f : 0.5f) / (PATCH * PATCH))
      : 0.0f;
}

INLINE float cost_of(float *means, Flow flow, Flow *around) {
  float roughness = 0.0f, misfit = means[SUM_SQUARES] - OFFSET_SHARE * means[DIFFERENCE] * means[DIFFERENCE];
  REPEAT(k, 4) roughness += clamp_scalar(l1_distance(flow, around[k]), FREE_STEP, LARGEST_STEP) - FREE_STEP;
  return MATH(sqrt)((misfit > 0.0f ? misfit : 0.0f) + 1e-8f) + 0.25f * SMOOTHNESS * roughness;
}

// `flow_scale` is the flow so far: 1 for this level's, 2 for that of the next coarser, and 0 for none.
INLINE Flow flow_of(GLOBAL const float *flows, int flow_scale, int columns, int rows, int column, int row) {
  int coarser = flow_scale == 2, stride = (columns + coarser) >> coarser;
  GLOBAL const float *entry = flows + (inside(row, rows, 1) >> coarser) * 2 * stride + (inside(column, columns, 1) >> coarser);
  Flow flow = {flow_scale ? flow_scale * entry[0] : 0.0f, flow_scale ? flow_scale * entry[stride] : 0.0f};
  return flow;
}

// With `reach`, every whole offset up to it is tried in place of the neighbours.
KERNEL patch_flow(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *flows, GLOBAL float *RESTRICT out,
                  GLOBAL float *fit, int width, int height, int flow_scale, int far, int reach, int writes_fit) {
  int columns = (width + PITCH - 1) / PITCH, rows = (height + PITCH - 1) / PITCH;
  FOR_PIXELS(first, row, columns, rows) ROLLED for (int column = first; column < first + LANES && column < columns; column++) {
    int left = inside(column * PITCH - (PATCH - PITCH) / 2, width - PATCH + 1, 1);
    int top = inside(row * PITCH - (PATCH - PITCH) / 2, height - PATCH + 1, 1);
    Flow own = flow_of(flows, flow_scale, columns, rows, column, row), best = own, around[4];
    REPEAT(k, 4) around[k] = flow_of(flows, flow_scale, columns, rows, column + (k < 2 ? 1 - 2 * k : 0), row + (k < 2 ? 0 : 5 - 2 * k));
    float means[SUMS], still[2] = {0.0f, 0.0f}, kept[2] = {0.0f, 0.0f}, min_cost = 1e30f;

    int span = 2 * reach + 1;
    ROLLED for (int k = -2; k < (reach ? span * span : 8); k++) {
      Flow tried = own;
      if (k == -1) tried.x = tried.y = 0.0f;
      else if (k >= 0 && reach) tried.x = k % span - reach, tried.y = k / span - reach;
      else if (k >= 4) tried = flow_of(flows, flow_scale, columns, rows, column + (k & 1 ? -far : far), row + (k & 2 ? -far : far));
      else if (k >= 0) tried = flow_of(flows, flow_scale, columns, rows, column + (k < 2 ? 1 - 2 * k : 0), row + (k < 2 ? 0 : 5 - 2 * k));
      int is_new = k == -2 || l1_distance(tried, own) > FREE_STEP / 2;
      if (!is_new && !(k == -1 && writes_fit)) continue;
      compare(PICTURE_ARGUMENTS, tried, 0, means);
      if (k == -1) still[DIFFERENCE] = means[DIFFERENCE], still[SUM_SQUARES] = means[SUM_SQUARES];
      float cost = cost_of(means, tried, around);
      if (is_new && cost < min_cost - TIE) {
        min_cost = cost, best = tried, kept[DIFFERENCE] = means[DIFFERENCE], kept[SUM_SQUARES] = means[SUM_SQUARES];
      }
    }

    vfloat sums[MOMENTS];
    float middle = anchor[(top + PATCH / 2) * width + left + PATCH / 2], moments[MOMENTS];
    REPEAT(k, MOMENTS) sums[k] = 0.0f;
    FOR_PATCH(i, j) {
      vfloat gx = 0.5f * (OWN(1, 0) - OWN(-1, 0)), gy = 0.5f * (OWN(0, 1) - OWN(0, -1));
      vfloat value = LOAD(GLOBAL, float, anchor + (top + j) * width + left + i);
      sums[GX] += gx, sums[GY] += gy, sums[GXX] += gx * gx, sums[GXY] += gx * gy, sums[GYY] += gy * gy;
      sums[VALUE] += value - middle, sums[VALUE_SQUARED] += sqr(value - middle);
    }
    REPEAT(k, MOMENTS) moments[k] = lane_sum(sums[k]) * (1.0f / (PATCH * PATCH));

    // A Lucas-Kanade step, damped so that a flat patch stays.
    float xy = moments[GXY] - OFFSET_SHARE * moments[GX] * moments[GY], xx = moments[GXX] - OFFSET_SHARE * moments[GX] * moments[GX]
        + TIE, yy = moments[GYY] - OFFSET_SHARE * moments[GY] * moments[GY] + TIE, scale = 1.0f / (xx * yy - xy * xy);
    compare(PICTURE_ARGUMENTS, best, 1, means);
    float across = means[MISMATCH_X] - OFFSET_SHARE * means[DIFFERENCE] * moments[GX];
    float down = means[MISMATCH_Y] - OFFSET_SHARE * means[DIFFERENCE] * moments[GY];
    Flow polished = {best.x - clamp_scalar((yy * across - xy * down) * scale, -1.0f, 1.0f),
                     best.y - clamp_scalar((xx * down - xy * across) * scale, -1.0f, 1.0f)};
    compare(PICTURE_ARGUMENTS, polished, 0, means);
    if (cost_of(means, polished, around) < min_cost + TIE) best = polished, kept[DIFFERENCE] = means[DIFFERENCE],
        kept[SUM_SQUARES] = means[SUM_SQUARES];
    out[2 * row * columns + column] = best.x, out[(2 * row + 1) * columns + column] = best.y;
    if (!writes_fit) continue;

    float measures[FIT] = {still[SUM_SQUARES] - still[DIFFERENCE] * still[DIFFERENCE], kept[SUM_SQUARES] - kept[DIFFERENCE]
        * kept[DIFFERENCE], moments[VALUE_SQUARED] - moments[VALUE] * moments[VALUE], moments[VALUE] + middle, moments[GXX],
        moments[GXY], moments[GYY]};
    REPEAT(k, FIT) fit[(row * FIT + k) * columns + column] = measures[k];
  }
}
