// Turn a frame's residuals into confidence, and merge the frame into the guide or the gains. See confidence.py.
#include "graded.h"
#include "planes.h"
#include "handover.h"

#define STRIDE TILE_STRIDE(6 + LANES - 1)
#define TALL (STRIDE * (TILE_HEIGHT + 6))
#define SHORT (STRIDE * TILE_HEIGHT)

INLINE vfloat spread_along(IN_SHARED const float *first, int step) {
  const float taps[7] = {SPREAD};
  vfloat sum = 0.0f;
  REPEAT(i, 7) sum += taps[i] * vmin(READ_TILE(first + i * step), MAX_SPREAD);
  return sum;
}

// Hysteresis: where there is clear motion nearby, a display-referred picture's strict residual counts.
INLINE vfloat residual(GLOBAL const float *planes, int x, int y, int width, int height) {
  vfloat loose = load_mirrored(planes, RESIDUAL, RESIDUAL_PLANES, x, y, width, height), nearby = 0.0f;
  if (!IS_DISPLAY_REFERRED) return loose;
  vfloat strict = load_mirrored(planes, STRICT_RESIDUAL, RESIDUAL_PLANES, x, y, width, height);
  if (any_lane(strict > 0.0f)) ROLLED for (int i = 0; i < 25; i++) {
    vfloat there = load_mirrored(planes, RESIDUAL, RESIDUAL_PLANES, x + (i % 5 - 2) * REACH_STEP, y + (i / 5 - 2) * REACH_STEP, width,
        height);
    nearby += vmin(there, MAX_SPREAD) * (1.0f / 25);
  }
  return vmix(loose, strict, ramp(nearby, MOTION_NEARBY));
}

// `guide` may be `known`. `confidence` and `gain_sums` have `rows` rows, from row `skip` of the others.
KERNEL auto_decide(GLOBAL const float *residuals, GLOBAL const float *start, GLOBAL const float *known, GLOBAL const float *cells,
                   GLOBAL float *guide, GLOBAL float *visibility, GLOBAL float *confidence, GLOBAL float *gain_sums, int width,
                   int height, int skip, int rows, int confidence_planes, int agree_plane, int unoccluded_plane, int near_plane,
                   int steps_shorter, int is_last, float exposure, float red_balance, float green_balance, float blue_balance) {
  SHARED float limited[TALL], columns[SPREAD_PLANES * SHORT];
  // The planes take turns in `limited`, since a GPU has little shared memory. The residual is last, and stays.
  ROLLED for (int plane = steps_shorter > 0 ? SPREAD_PLANES - 1 : RESIDUAL; plane >= 0; plane--) {
    FOR_TILE(i, j, 6, 6, width, height) {
      int x = TILE_X + i - 3, y = TILE_Y + j - 3;
      vfloat value = plane == RESIDUAL ? residual(residuals, x, y, width, height)
          : plane >= SIGNAL ? exposure * load_mirrored(cells, RADIANCE_PLANE + plane - SIGNAL, GRADED_PLANES, x, y, width, height)
          : load_mirrored(residuals, plane, RESIDUAL_PLANES, x, y, width, height);
      WRITE_TILE(limited + j * STRIDE + i, value);
    }
    SYNC();
    FOR_TILE(i, j, 6, 0, width, height) WRITE_TILE(columns + plane * SHORT + j * STRIDE + i, spread_along(limited + j * STRIDE + i, STRIDE));
    SYNC();
  }

  FOR_PIXELS(x, y, width, height) {
    int at = (y - TILE_Y) * STRIDE + x - TILE_X, is_inner = y >= skip && y < skip + rows;
    vfloat agrees = 1.0f / sqr(1.0f + vmax(READ_TILE(limited + at + 3 * STRIDE + 3), spread_along(columns + at, 1)));
    if (is_inner) store_plane(confidence, agree_plane, confidence_planes, x, y - skip, width, agrees);
    if (is_last && (steps_shorter < 0 || !is_inner)) continue;

    Graded old, own;
    vfloat unoccluded = 0.0f;
    read_graded(known, x, y, width, height, &old);
    read_graded(cells, x, y, width, height, &own);
    if (steps_shorter > 0) {
      unoccluded = vmax(1.0f - OCCLUSION_GROWTH * spread_along(columns + OCCLUSION * SHORT + at, 1), 0.0f);
      if (is_inner) store_plane(confidence, unoccluded_plane, confidence_planes, x, y - skip, width, unoccluded);
      if (is_inner && IS_DISPLAY_REFERRED) {
        vfloat clipped = spread_along(columns + GUIDE_CLIPPED * SHORT + at, 1);
        store_plane(confidence, near_plane, confidence_planes, x, y - skip, width, ramp(clipped, RINGING_NEIGHBOURS));
        REPEAT(c, COLOURS) store_plane(confidence, near_plane + 1 + c, confidence_planes, x, y - skip, width,
            spread_along(columns + (SIGNAL + c) * SHORT + at, 1) * (1.0f / exposure));
        if (steps_shorter == 1) store_plane(confidence, confidence_planes - 1, confidence_planes, x, y - skip, width,
            spread_along(columns + GUIDE_WHITE * SHORT + at, 1) / (clipped + FAINTEST));
      }
    }
    // Where both are well exposed this is a Kalman update, weighted by agreement. Where the guide is clipped, an
    // unoccluded frame replaces it.
    vfloat results[GRADED_PLANES];
    REPEAT(c, COLOURS) {
      vfloat usable = agrees * (1.0f - own.clipped_fraction[c]) * (1.0f - old.clipped_fraction[c]) * old.variance[c],
          takes_over = old.clipped_fraction[c] * unoccluded;
      vfloat gain = vmix(usable / (usable + own.variance[c]), 1.0f, takes_over);
      results[RADIANCE_PLANE + c] = vmix(old.radiance[c], own.radiance[c], gain);
      results[VARIANCE_PLANE + c] = vmax(sqr(1.0f - gain) * old.variance[c] + gain * gain * own.variance[c], 1e-30f);
      results[CLIPPED_PLANE + c] = vmix(old.clipped_fraction[c], own.clipped_fraction[c], takes_over);
    }
    if (!is_last) {
      REPEAT(plane, GRADED_PLANES) store_plane(guide, plane, GRADED_PLANES, x, y, width, results[plane]);
      store_plane(visibility, 0, 1, x, y, width, unoccluded);
      continue;
    }

    const float balance[3] = {red_balance, green_balance, blue_balance};
    vfloat neutral = -1e30f, visible = sqr(ramp((1.0f - unoccluded) * brightest(old.clipped_fraction), HIDDEN, 0.0f)) + FAINTEST;
    read_graded(start, x, y, width, height, &old);
    vfloat all_clipped = clipping_depth(old.radiance);
    if (!IS_DISPLAY_REFERRED) store_plane(confidence, confidence_planes - 1, confidence_planes, x, y - skip, width, all_clipped);
    REPEAT(c, COLOURS) neutral = vmax(neutral, results[RADIANCE_PLANE + c] * balance[c]);
    REPEAT(c, COLOURS) {
      // A colour that is clipped in every frame is raised to neutral under the white balance, or it turns pink.
      vfloat radiance = IS_DISPLAY_REFERRED ? results[RADIANCE_PLANE + c]
          : vmix(results[RADIANCE_PLANE + c], neutral * (1.0f / balance[c]), results[CLIPPED_PLANE + c]);
      vfloat depth = IS_DISPLAY_REFERRED ? bleaching_depth(old.radiance, ramp(average(old.radiance), WHITE), c)
          : old.clipped_fraction[c] * all_clipped,
          log_gain = 0.0f;
      if (any_lane(depth > 0.0f)) log_gain = vlog(vmax(radiance / vmax(old.radiance[c], FAINTEST), 1.0f));
      if (!IS_DISPLAY_REFERRED) store_plane(confidence, confidence_planes - 1 - COLOURS + c, confidence_planes, x, y - skip, width,
          log_gain * results[CLIPPED_PLANE + c] * old.clipped_fraction[c]);
      store_plane(gain_sums, c, 2 * COLOURS, x, y - skip, width, visible * depth * log_gain);
      store_plane(gain_sums, COLOURS + c, 2 * COLOURS, x, y - skip, width, visible * depth * depth);
    }
  }
}
