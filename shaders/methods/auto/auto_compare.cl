// A frame's normalised residual against the guide, and its occlusion where the guide is clipped. See residuals.py.
#include "graded.h"
#include "planes.h"
#include "handover.h"

#define STRIDE TILE_STRIDE(6 + LANES - 1)
#define WIDE (STRIDE * (TILE_HEIGHT + 6))
#define PLANE (STRIDE * (TILE_HEIGHT + 4))

INLINE vfloat contrast_around(IN_SHARED const float *corner) {
  vfloat low = READ_TILE(corner), high = low;
  REPEAT(j, 3) REPEAT(i, 3) low = vmin(low, READ_TILE(corner + j * STRIDE + i)), high = vmax(high, READ_TILE(corner + j * STRIDE + i));
  return high - low;
}

KERNEL auto_compare(GLOBAL const float *RESTRICT guide, GLOBAL const float *RESTRICT cells, GLOBAL const float *visibility,
                    GLOBAL float *RESTRICT out, int width, int height, int steps_shorter, float tolerance, float noise_scale,
                    float per_exposure, float doubted_share, float strictness) {
  SHARED float brightness[2 * WIDE], sigmas[COLOURS * PLANE], correlated[PLANE], shortfalls[PLANE], strict_factors[PLANE];
  float toe_error = IS_DISPLAY_REFERRED ? TOE_ERROR * per_exposure : 0.0f;
  FOR_TILE(i, j, 6, 6, width, height) REPEAT(which, 2) {
    vfloat sum = 0.0f;
    REPEAT(c, COLOURS) sum += load_mirrored(which ? cells : guide, RADIANCE_PLANE + c, GRADED_PLANES, TILE_X + i - 3, TILE_Y + j - 3,
        width, height);
    WRITE_TILE(brightness + which * WIDE + j * STRIDE + i, sum * (1.0f / COLOURS));
  }
  SYNC();

  FOR_TILE(i, j, 4, 4, width, height) {
    Graded expected, observed;
    read_graded(guide, TILE_X + i - 2, TILE_Y + j - 2, width, height, &expected);
    read_graded(cells, TILE_X + i - 2, TILE_Y + j - 2, width, height, &observed);
    int at = j * STRIDE + i;
    vfloat contrast = vmin(contrast_around(brightness + at), contrast_around(brightness + WIDE + at));
    vfloat level[COLOURS], random = 0.0f, shortfall = 0.0f;
    REPEAT(c, COLOURS) level[c] = vmin(expected.radiance[c], observed.radiance[c]);
    // Near white, luma is raised by bleaching and the brightest colour by saturation, so the lesser change counts.
    vfloat in_luma = luma(observed.radiance) - luma(expected.radiance),
        in_brightest = brightest(observed.radiance) - brightest(expected.radiance);
    vfloat near_white = vclamp(in_brightest, vmin(in_luma, 0.0f), vmax(in_luma, 0.0f));
    // As a share of the brightest colour, which the tolerance follows.
    vfloat in_shading = in_luma * vclamp(brightest(level) / vmax(luma(level), 1e-9f), 1.0f, MAX_SHADING);
    vfloat hue_tolerance = vmix(1.0f, HUE_TOLERANCE, legibility(luma(level), steps_shorter < 0 ? LEGIBLE * per_exposure : 0.0f));
    int may_be_occluded = steps_shorter > 0 && any_lane(brightest(expected.clipped_fraction) > 0.0f);
    // What the frame before showed has the benefit of the doubt: 1 if that was unoccluded, and -1 if not.
    vfloat trust = may_be_occluded && steps_shorter > 1
        ? 2.0f * load_mirrored(visibility, 0, 1, TILE_X + i - 2, TILE_Y + j - 2, width, height) - 1.0f : splat(1.0f);
    REPEAT(c, COLOURS) {
      vfloat difference = observed.radiance[c] - expected.radiance[c], noise = (expected.variance[c] + observed.variance[c]) * noise_scale;
      if (IS_DISPLAY_REFERRED) difference = vmix(vmix(difference, in_shading, hue_tolerance), near_white,
          vmax(expected.clipped_fraction[c], observed.clipped_fraction[c]));
      vfloat surplus = vmax(difference, 0.0f);
      difference *= ramp(difference > 0.0f ? expected.clipped_fraction[c] : observed.clipped_fraction[c], ONE_SIDED);
      vfloat flat = noise + sqr(tolerance * (IS_DISPLAY_REFERRED ? brightest(level) : level[c]));
      vfloat variance = flat + sqr(EDGES * contrast), scale = vrsqrt(variance + toe_error * toe_error);
      WRITE_TILE(sigmas + c * PLANE + at, difference * scale * strictness);
      if (IS_DISPLAY_REFERRED && c == COLOURS / 2) WRITE_TILE(strict_factors + at,
          NEAR_MOTION * (1.0f + (steps_shorter < 0 ? toe_error * toe_error : 0.0f) / variance));
      random += noise * scale * scale;
      if (may_be_occluded) {
        vfloat excused = vmax(expected.radiance[c] - 1.0f, 0.0f) * doubted_share + EDGES * contrast
            + trust * (BOUND_SIGMAS * vsqrt(flat) + toe_error);
        vfloat under = vmax(-difference, 0.0f) - surplus - excused;
        shortfall = vmax(expected.clipped_fraction[c] * under / vmax(expected.radiance[c], FAINTEST), shortfall);
      }
    }
    WRITE_TILE(correlated + at, 1.0f - random * ((1.0f - CORRELATION) / COLOURS));
    WRITE_TILE(shortfalls + at, shortfall * strictness);
  }
  SYNC();

  FOR_PIXELS(x, y, width, height) {
    const float taps[5] = {BROAD};
    int middle = (y - TILE_Y + 2) * STRIDE + x - TILE_X + 2;
    vfloat fine = 0.0f, broad = 0.0f, shortfall = 0.0f;
    ROLLED for (int c = 0; c < COLOURS; c++) {
      vfloat mean = 0.0f;
      REPEAT(j, 5) {
        vfloat row = 0.0f, energy = 0.0f;
        REPEAT(i, 5) {
          vfloat value = READ_TILE(sigmas + c * PLANE + middle + (j - 2) * STRIDE + i - 2);
          row += taps[i] * value;
          if (i % 4 && j % 4) energy += value * value;
        }
        mean += taps[j] * row, fine += energy;
      }
      broad += mean * mean;
    }
    REPEAT(j, 3) REPEAT(i, 3) shortfall = vmax(shortfall, READ_TILE(shortfalls + middle + (j - 1) * STRIDE + i - 1));
    // Texture that has moved cancels in the broad mean, and shows in the fine energy.
    fine *= 1.0f / (9 * COLOURS), broad *= 1.0f / COLOURS;
    vfloat broad_limit = BROAD_LIMIT * (BROAD_NOISE + READ_TILE(correlated + middle));
    store_plane(out, RESIDUAL, RESIDUAL_PLANES, x, y, width, vmax(vmax(fine - FINE_LIMIT, broad - broad_limit), 0.0f));
    vfloat occlusion = ramp(shortfall, OCCLUDED);
    if (IS_DISPLAY_REFERRED) {
      vfloat factor = READ_TILE(strict_factors + middle), strict = vmax(fine * factor - FINE_LIMIT, broad * factor - broad_limit);
      store_plane(out, STRICT_RESIDUAL, RESIDUAL_PLANES, x, y, width, vmax(strict, 0.0f));
      if (steps_shorter < 0) continue;
      vfloat clipped = sqr(sqr(load_plane(guide, CLIPPED_PLANE, GRADED_PLANES, x, y, width, height)));
      vfloat expected = READ_TILE(brightness + middle + STRIDE + 1), observed[COLOURS];
      REPEAT(c, COLOURS) observed[c] = load_plane(cells, RADIANCE_PLANE + c, GRADED_PLANES, x, y, width, height);
      store_plane(out, GUIDE_CLIPPED, RESIDUAL_PLANES, x, y, width, clipped);
      store_plane(out, GUIDE_WHITE, RESIDUAL_PLANES, x, y, width, clipped * ramp(expected, WHITE));
      occlusion = vmax(occlusion, clipped * hides_white(expected, observed, toe_error));
    }
    store_plane(out, OCCLUSION, RESIDUAL_PLANES, x, y, width, occlusion);
  }
}
