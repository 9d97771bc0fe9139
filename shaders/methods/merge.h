// What the merge kernels share.
#include "sensor.h"

#define FOR_FRAMES(frame) ROLLED for (int frame = 0; frame < count; frame++)

// For samples with no weight: the reference, or the next shorter frame that is not clipped.
typedef struct {
  real radiance;
  whole clipped;  // in every frame so far
} Fallback;

INLINE Fallback no_fallback(void) {
  Fallback none = {splat(0.0f), splat(0.0f) == 0.0f};
  return none;
}

INLINE void offer(Fallback *fallback, Sample *pixel, int channel, real radiance) {
  fallback->radiance = fallback->clipped ? radiance : fallback->radiance;
  fallback->clipped = fallback->clipped && joined_fill(pixel, channel) >= CLIPPED;
}

// A clipped reference is a lower bound. In a rendered picture only its brightest colour is one.
INLINE void hold_bound(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int reference, int x, int y, real *result) {
  Sample pixel[CHANNELS];
  real signals[CHANNELS];
  whole clipped = 0;
  read_pixel(FRAME_ARGUMENTS, codes, reference, x, y, pixel);
  REPEAT(c, CHANNELS) clipped = clipped || IS_CLIPPED(pixel[c]);
  if (!any_lane(clipped)) return;
  REPEAT(c, CHANNELS) signals[c] = pixel[c].signal;
  real holds = ramp(largest(result) / most(largest(signals), 1e-6f), BLEACHED_BOUND);
  REPEAT(c, CHANNELS) {
    real raised = IS_RENDERED ? blend(signals[c], result[c], holds) : most(result[c], signals[c]);
    result[c] = joined_fill(pixel, c) >= CLIPPED ? raised : result[c];
  }
}

INLINE void store_maps(GLOBAL float *maps, int frame, int count, int x, int y, int width, real weight, real trust) {
  store_plane(maps, frame, 2 * count, x, y, width, weight);
  store_plane(maps, count + frame, 2 * count, x, y, width, trust);
}

// Turn the stored weights into shares of their sum.
INLINE void normalise_maps(GLOBAL float *maps, int count, int x, int y, int width, real *totals) {
  real total = 0.0f;
  REPEAT(c, CHANNELS) total += totals[c];
  FOR_FRAMES(frame) {
    real weight = load_plane(maps, frame, 2 * count, x, y, width, y + 1);
    store_plane(maps, frame, 2 * count, x, y, width, weight / most(total, NO_WEIGHT));
  }
}
