// Flow for every pixel: a blend of the nearby patches' flows, by how well each fits around the pixel.
// Where the anchor shows nothing, the `smooth` flow replaces it. The result is multiplied by `turn`.
#include "grid.h"

#define CANDIDATES 8
#define STRIDE TILE_STRIDE(2 + LANES - 1)
#define PLANE (STRIDE * (TILE_HEIGHT + 2))

// The four patches that overlap a pixel, and then four that lie farther out.
INLINE void candidate(GLOBAL const float *flows, int k, int x, int y, int width, int height, vfloat *flow) {
  int right = k < 4 ? (k & 1 ? PITCH / 2 : -PITCH / 2) : k < 6 ? (k & 1 ? FAR : -FAR) : 0;
  int down = k < 4 ? (k & 2 ? PITCH / 2 : -PITCH / 2) : k < 6 ? 0 : (k & 1 ? FAR : -FAR);
  int columns = (width + PITCH - 1) / PITCH;
  vint column = to_int(vclamp(lane_x(x + right), 0.0f, (float)(width - 1)) * (1.0f / PITCH));
  REPEAT(axis, 2) {
    GLOBAL const float *row = flows + (inside(y + down, height, 1) / PITCH * 2 + axis) * columns;
    vfloat twice[2];
    gather_near(row, row, 0.0f, column, column, columns, twice);
    flow[axis] = twice[0];
  }
}

INLINE vfloat sample_at_flow(GLOBAL const float *moved, vfloat *flow, int x, int y, int width, int height) {
  vfloat across = vclamp(lane_x(x) + flow[0], 0.0f, (float)(width - 1)), down = vclamp((float)y + flow[1], 0.0f, (float)(height - 1));
  vfloat left = vmin(vfloor(across), (float)(width - 2)), top = vmin(vfloor(down), (float)(height - 2)), taps[4];
  vint index = to_int(top) * width + to_int(left);
  int first = first_lane(index, index == index);
  if (LANES > 1 && !any_lane(index != first + LANE_INDEX)) REPEAT(k, 4) taps[k] = LOAD(GLOBAL, float,
      moved + first + k / 2 * width + k % 2);
  else REPEAT(k, 4) taps[k] = gather(moved + k / 2 * width + k % 2, index);
  return vmix(vmix(taps[0], taps[1], across - left), vmix(taps[2], taps[3], across - left), down - top);
}

KERNEL dense_flow(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL const float *flows, GLOBAL const float *smooth,
                  GLOBAL const float *turn, GLOBAL float *RESTRICT out, int width, int height, float seen_brightness, float unseen_brightness,
                  int reach) {
  SHARED float misfits[CANDIDATES * PLANE];
  FOR_TILE(i, j, 2, 2, width, height) {
    int x = TILE_X + i - 1, y = TILE_Y + j - 1;
    vfloat own = load_plane(anchor, 0, 1, x, y, width, height), unmoved = load_plane(moved, 0, 1, x, y, width, height);
    ROLLED for (int k = 0; k < CANDIDATES; k++) {
      vfloat flow[2], seen = unmoved;
      candidate(flows, k, x, y, width, height, flow);
      if (any_lane(flow[0] != 0.0f || flow[1] != 0.0f)) seen = sample_at_flow(moved, flow, x, y, width, height);
      WRITE_TILE(misfits + k * PLANE + j * STRIDE + i, vabs(seen - own));
    }
  }
  SYNC();
  FOR_PIXELS(x, y, width, height) {
    vfloat sum[2] = {splat(0.0f), splat(0.0f)}, total = 0.0f;
    ROLLED for (int k = 0; k < CANDIDATES; k++) {
      vfloat flow[2], misfit = 0.0f;
      candidate(flows, k, x, y, width, height, flow);
      REPEAT(j, 3) REPEAT(i, 3) misfit += READ_TILE(misfits + k * PLANE + (y - TILE_Y + j) * STRIDE + x - TILE_X + i);
      vfloat weight = 1.0f / sqr(sqr(misfit * (1.0f / 9) + NOISE));
      sum[0] += weight * flow[0], sum[1] += weight * flow[1], total += weight;
    }
    // Flow that leaves the picture cannot be checked, and would cut a ragged border out of the frame.
    vfloat across = vclamp(sum[0] / total, -lane_x(x), (float)(width - 1) - lane_x(x));
    vfloat down = vclamp(sum[1] / total, (float)-y, (float)(height - 1 - y)), brightness = 0.0f;
    ROLLED for (int k = 0; k < 9; k++) brightness += load_plane(anchor, 0, 1, x + (k % 3 - 1) * reach, y + (k / 3 - 1) * reach, width, height);
    vfloat unseen = ramp(brightness * (1.0f / 9), seen_brightness, unseen_brightness);
    if (any_lane(unseen > 0.0f)) {
      GridPosition at = grid_position(x, y, 2 * PITCH, (width + 2 * PITCH - 1) / (2 * PITCH), 0, (height + 2 * PITCH - 1) / (2 * PITCH));
      across = vmix(across, grid_value(smooth, 0, 2, at), unseen), down = vmix(down, grid_value(smooth, 1, 2, at), unseen);
    }
    REPEAT(axis, 2) store_plane(out, axis, 2, x, y, width, turn[2 * axis] * across + turn[2 * axis + 1] * down);
  }
}
