// What the merge kernels share.
#include "sensor.h"
#define NO_WEIGHT 1e-30f

// Short stacks are unrolled. Longer ones would take long to compile, and gain little.
#if FRAMES <= 4
#define FOR_FRAMES(frame) REPEAT(frame, FRAMES)
// An index that is no constant would move the array out of a GPU's registers.
#define NTH(array, n) ((n) == 0 ? array[0] : (n) == 1 ? array[1 % FRAMES] : (n) == 2 ? array[2 % FRAMES] : array[FRAMES - 1])
#else
#define NTH(array, n) array[n]
#define FOR_FRAMES(frame) ROLLED for (int frame = 0; frame < FRAMES; frame++)
#endif

// For samples with no weight: the reference, or the next shorter frame that is not clipped.
typedef struct {
  real radiance;
  whole clipped;  // in every frame so far
  real bound;     // the reference's signal where it is clipped, and far below 0 elsewhere
} Fallback;

INLINE Fallback no_fallback(void) {
  Fallback none = {splat(0.0f), splat(0.0f) == 0.0f, splat(0.0f)};
  return none;
}

INLINE void offer(Fallback *fallback, Sample sample, real radiance, int frame, int reference) {
  if (frame < reference) return;
  if (frame == reference) fallback->bound = IS_CLIPPED(sample) ? sample.signal : splat(-1e30f);
  fallback->radiance = fallback->clipped ? radiance : fallback->radiance;
  fallback->clipped = fallback->clipped && IS_CLIPPED(sample);
}

INLINE void store_maps(GLOBAL float *maps, int frame, int x, int y, int width, real weight, real trust) {
  store_plane(maps, frame, 2 * FRAMES, x, y, width, weight);
  store_plane(maps, FRAMES + frame, 2 * FRAMES, x, y, width, trust);
}

// Turn the stored weights into shares of their sum.
INLINE void normalise_maps(GLOBAL float *maps, int x, int y, int width, real *totals) {
  real total = 0.0f;
  REPEAT(c, CHANNELS) total += totals[c];
  FOR_FRAMES(frame) {
    real weight = load_plane(maps, frame, 2 * FRAMES, x, y, width, y + 1);
    store_plane(maps, frame, 2 * FRAMES, x, y, width, weight / most(total, NO_WEIGHT));
  }
}
