// A level of brightness, moved by a homography and perhaps a flow.
#include "motion.h"
#include "bicubic.h"

KERNEL warp_level(GLOBAL const float *RESTRICT source, GLOBAL const float *RESTRICT motion, GLOBAL const float *flow,
                  GLOBAL float *RESTRICT out, int width, int height, float factor, float shift, int has_flow) {
  FOR_PIXELS(x, y, width, height) {
    vfloat at[2];
    project(motion, factor, shift, lane_x(x), splat((float)y), at);
    if (has_flow) REPEAT(axis, 2) at[axis] += load_plane(flow, axis, 2, x, y, width, height) * (1.0f / factor);
    store_plane(out, 0, 1, x, y, width, bicubic(source, width, width, height, at, x + LANE_INDEX < width));
  }
}
