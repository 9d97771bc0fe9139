// One round of flow for patches of 8 x 8 pixels: try the neighbours' flows, then polish the best.
// Unlike other kernels, this has the lanes lie along a patch's row, and takes one patch at a time.
enum { DIFFERENCE, SQUARES, PULL_X, PULL_Y, SUMS };
enum { STILL_VARIANCE, MOVED_VARIANCE, DETAIL, MEAN, DIM_SHARE, STILL_OFFSET, MOVED_OFFSET, FIT };
#define FOR_PATCH(i, j) ROLLED for (int i = 0; i < PATCH; i += LANES) ROLLED for (int j = 0; j < PATCH; j++)
#define OWN(right, down) load_plane(anchor, 0, 1, left + i + (right), top + j + (down), width, height)
#define PICTURES GLOBAL const float *anchor, GLOBAL const float *moved, int width, int height, int left, int top
#define PICTURE_ARGUMENTS anchor, moved, width, height, left, top

typedef struct {
  float x, y;
} Flow;

INLINE float unsigned_(float value) { return value < 0.0f ? -value : value; }
INLINE float limited(float value, float low, float high) { return value < low ? low : value > high ? high : value; }
INLINE float apart(Flow a, Flow b) { return unsigned_(a.x - b.x) + unsigned_(a.y - b.y); }

// The means over the patch of the difference, its square, and if wanted its products with the gradients.
INLINE void compare(PICTURES, Flow flow, int with_pull, float *means) {
  int right = (int)(flow.x + 4096.0f) - 4096, down = (int)(flow.y + 4096.0f) - 4096;
  real sums[SUMS], upper = 0.0f;
  REPEAT(k, SUMS) sums[k] = 0.0f;
  ROLLED for (int i = 0; i < PATCH; i += LANES) ROLLED for (int j = -1; j < PATCH; j++) {
    real before = load_plane(moved, 0, 1, left + right + i, top + down + j + 1, width, height);
    real lower = blend(before, load_plane(moved, 0, 1, left + right + i + 1, top + down + j + 1, width, height), flow.x - right);
    if (j >= 0) {
      real difference = blend(upper, lower, flow.y - down) - LOAD(GLOBAL, float, anchor + (top + j) * width + left + i);
      sums[DIFFERENCE] += difference, sums[SQUARES] += difference * difference;
      if (with_pull) sums[PULL_X] += difference * (OWN(1, 0) - OWN(-1, 0)), sums[PULL_Y] += difference * (OWN(0, 1) - OWN(0, -1));
    }
    upper = lower;
  }
  REPEAT(k, SUMS) means[k] = k < PULL_X || with_pull ? lane_sum(sums[k]) * ((k < PULL_X ? 1.0f : 0.5f) / (PATCH * PATCH)) : 0.0f;
}

INLINE float cost_of(float *means, Flow flow, Flow *around) {
  float roughness = 0.0f, misfit = means[SQUARES] - OFFSET_SHARE * means[DIFFERENCE] * means[DIFFERENCE];
  REPEAT(k, 4) roughness += limited(apart(flow, around[k]) - FREE_STEP, 0.0f, LARGEST_STEP);
  return MATH(sqrt)((misfit > 0.0f ? misfit : 0.0f) + 1e-8f) + 0.25f * SMOOTHNESS * roughness;
}

// `given` is the flow so far: 1 for this level's, 2 for that of the next coarser, and 0 for none.
INLINE Flow flow_of(GLOBAL const float *flows, int given, int columns, int rows, int column, int row) {
  int coarser = given == 2, stride = (columns + coarser) >> coarser;
  GLOBAL const float *entry = flows + (inside(row, rows, 1) >> coarser) * 2 * stride + (inside(column, columns, 1) >> coarser);
  Flow flow = {given ? given * entry[0] : 0.0f, given ? given * entry[stride] : 0.0f};
  return flow;
}

// With `reach`, every whole offset up to it is tried in place of the neighbours.
KERNEL patch_flow(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *flows, GLOBAL float *RESTRICT out,
                  GLOBAL float *fit, int width, int height, int given, int far, int reach, int tells_fit) {
  int columns = (width + PITCH - 1) / PITCH, rows = (height + PITCH - 1) / PITCH;
  FOR_PIXELS(first, row, columns, rows) ROLLED for (int column = first; column < first + LANES && column < columns; column++) {
    int left = inside(column * PITCH - (PATCH - PITCH) / 2, width - PATCH + 1, 1);
    int top = inside(row * PITCH - (PATCH - PITCH) / 2, height - PATCH + 1, 1);
    Flow own = flow_of(flows, given, columns, rows, column, row), best = own, around[4];
    REPEAT(k, 4) around[k] = flow_of(flows, given, columns, rows, column + (k < 2 ? 1 - 2 * k : 0), row + (k < 2 ? 0 : 5 - 2 * k));
    float means[SUMS], still[2] = {0.0f, 0.0f}, kept[2] = {0.0f, 0.0f}, least_cost = 1e30f;

    int span = 2 * reach + 1;
    ROLLED for (int k = -2; k < (reach ? span * span : 8); k++) {
      Flow tried = own;
      if (k == -1) tried.x = tried.y = 0.0f;
      else if (k >= 0 && reach) tried.x = k % span - reach, tried.y = k / span - reach;
      else if (k >= 4) tried = flow_of(flows, given, columns, rows, column + (k & 1 ? -far : far), row + (k & 2 ? -far : far));
      else if (k >= 0) tried = flow_of(flows, given, columns, rows, column + (k < 2 ? 1 - 2 * k : 0), row + (k < 2 ? 0 : 5 - 2 * k));
      int is_new = k == -2 || apart(tried, own) > SAME_FLOW;
      if (!is_new && !(k == -1 && tells_fit)) continue;
      compare(PICTURE_ARGUMENTS, tried, 0, means);
      if (k == -1) still[0] = means[DIFFERENCE], still[1] = means[SQUARES];
      float cost = cost_of(means, tried, around);
      if (is_new && cost < least_cost * (reach ? SEARCH_GAIN : 1.0f) - TIE) {
        least_cost = cost, best = tried, kept[0] = means[DIFFERENCE], kept[1] = means[SQUARES];
      }
    }

    real sums[8];  // of the gradients, their products, and the patch itself
    float middle = anchor[(top + PATCH / 2) * width + left + PATCH / 2], of[8];
    REPEAT(k, 8) sums[k] = 0.0f;
    FOR_PATCH(i, j) {
      real gx = 0.5f * (OWN(1, 0) - OWN(-1, 0)), gy = 0.5f * (OWN(0, 1) - OWN(0, -1));
      real value = LOAD(GLOBAL, float, anchor + (top + j) * width + left + i);
      sums[0] += gx, sums[1] += gy, sums[2] += gx * gx, sums[3] += gx * gy, sums[4] += gy * gy;
      sums[5] += value - middle, sums[6] += squared(value - middle), sums[7] += one_if(value < DIM);
    }
    REPEAT(k, 8) of[k] = lane_sum(sums[k]) * (1.0f / (PATCH * PATCH));

    // Lucas-Kanade steps, drawn towards the neighbours that move alike.
    Flow target = {0.0f, 0.0f}, polished = best;
    float total = 0.0f;
    REPEAT(k, 4) {
      float weight = 1.0f / ((ALIKE + apart(best, around[k])) * (ALIKE + apart(best, around[k])));
      total += weight, target.x += weight * around[k].x, target.y += weight * around[k].y;
    }
    target.x /= total, target.y /= total;
    float pull = STIFFNESS * total + 1e-6f, xy = of[3] - OFFSET_SHARE * of[0] * of[1];
    float xx = of[2] - OFFSET_SHARE * of[0] * of[0] + pull, yy = of[4] - OFFSET_SHARE * of[1] * of[1] + pull;
    float scale = 1.0f / (xx * yy - xy * xy);
    ROLLED for (int step = 0; step < POLISHES; step++) {
      compare(PICTURE_ARGUMENTS, polished, 1, means);
      float across = means[PULL_X] - OFFSET_SHARE * means[DIFFERENCE] * of[0] + pull * (polished.x - target.x);
      float down = means[PULL_Y] - OFFSET_SHARE * means[DIFFERENCE] * of[1] + pull * (polished.y - target.y);
      polished.x -= limited((yy * across - xy * down) * scale, -1.0f, 1.0f);
      polished.y -= limited((xx * down - xy * across) * scale, -1.0f, 1.0f);
    }
    compare(PICTURE_ARGUMENTS, polished, 0, means);
    if (cost_of(means, polished, around) < least_cost + POLISH_SLACK) best = polished, kept[0] = means[DIFFERENCE], kept[1] = means[SQUARES];
    out[2 * row * columns + column] = best.x, out[(2 * row + 1) * columns + column] = best.y;
    if (!tells_fit) continue;

    float told[FIT] = {still[1] - still[0] * still[0], kept[1] - kept[0] * kept[0], of[6] - of[5] * of[5], of[5] + middle, of[7],
                         still[0], kept[0]};
    REPEAT(k, FIT) fit[(row * FIT + k) * columns + column] = told[k];
  }
}
