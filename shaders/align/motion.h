// A motion on the device, as gpuhdr/align/motion.py describes it. It starts with a homography in pixels.
#include "block.h"
enum { SETTLED = 9, SCORE, IS_CONVINCING };

// For a level whose pixel p lies at `factor` x p + `shift` of the frame.
INLINE void project(GLOBAL const float *motion, float factor, float shift, vfloat x, vfloat y, vfloat *out) {
  x = x * factor + shift, y = y * factor + shift;
  vfloat scale = 1.0f / (motion[6] * x + motion[7] * y + motion[8]);
  REPEAT(axis, 2) out[axis] = ((motion[3 * axis] * x + motion[3 * axis + 1] * y + motion[3 * axis + 2]) * scale - shift) * (1.0f / factor);
}

INLINE float project_point(GLOBAL const float *motion, int axis, float x, float y) {
  return (motion[3 * axis] * x + motion[3 * axis + 1] * y + motion[3 * axis + 2]) / (motion[6] * x + motion[7] * y + motion[8]);
}

INLINE int round_scalar(float value) { return floor_scalar(value + 0.5f); }

// `left` becomes its product with `right`.
INLINE void multiply(float *left, const float *right) {
  REPEAT(row, 3) {
    float a = left[3 * row], b = left[3 * row + 1], c = left[3 * row + 2];
    REPEAT(column, 3) left[3 * row + column] = a * right[column] + b * right[3 + column] + c * right[6 + column];
  }
}

// Writes `first` x `change` if that is plausible. `change` is in units of `factor` pixels from (x, y).
INLINE int compose(GLOBAL const float *first, const float *change, float factor, float x, float y, float width, float height,
                   GLOBAL float *out) {
  float h[9], there[9] = {factor, 0, x, 0, factor, y, 0, 0, 1}, back[9] = {1 / factor, 0, -x / factor, 0, 1 / factor, -y / factor, 0, 0, 1};
  REPEAT(k, 9) h[k] = first[k];
  multiply(h, there), multiply(h, change), multiply(h, back);
  float across = h[6] * width, down = h[7] * height, area = (h[0] * h[4] - h[1] * h[3]) / (h[8] * h[8]);
  float tilt = max_scalar(max_scalar(abs_scalar(across), abs_scalar(down)), abs_scalar(across + down));
  if (!(tilt <= MAX_TILT * h[8] && area > 1.0f / MAX_AREA && area < MAX_AREA && abs_scalar(h[2] + h[5]) < 1e30f)) return 0;
  REPEAT(k, 9) out[k] = h[k] / h[8];
  return 1;
}
