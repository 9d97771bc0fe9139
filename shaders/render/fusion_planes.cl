// The base of the Mertens pyramids: for each frame its red, green and blue, and its share of the weight.
#include "sensor.h"

// Whole codes, so that a flat area has no contrast at all and not a rounding error's worth.
INLINE void mirrored(GLOBAL const SAMPLE *codes, int width, int height, int x, int y, real *out) {
  load_codes_packed(codes + (size_t)inside(y, height, MIRROR) * width * CHANNELS, x, width, MIRROR, out);
}

INLINE real raised(real value, float power) {
  if (power == 1.0f) return value;
  return power == 0.0f ? splat(1.0f) : exponential(power * logarithm(value + 1e-30f));
}

KERNEL fusion_planes(FRAME_PARAMETERS, GLOBAL const SAMPLE *first_frame, GLOBAL const address *frame_addresses, int count,
                     GLOBAL float *RESTRICT out, int skip, int rows, float contrast_power, float saturation_power, float exposedness_power) {
  const float grey[3] = {GREY};
  FOR_PIXELS(x, row, width, rows) {
    int y = row + skip;
    real total = 0.0f;
    ROLLED for (int frame = 0; frame < count; frame++) {
      real own[CHANNELS], near[CHANNELS], curvature[CHANNELS], level[3], contrast = 0.0f, spread = 0.0f, off_middle = 0.0f;
      mirrored(FRAME(frame), width, height, x, y, own);
      REPEAT(c, CHANNELS) curvature[c] = -4.0f * own[c];
      REPEAT(k, 4) {
        mirrored(FRAME(frame), width, height, x + (k < 2 ? 2 * k - 1 : 0), y + (k < 2 ? 0 : 2 * k - 5), near);
        REPEAT(c, CHANNELS) curvature[c] += near[c];
      }
      unzip(own, CHANNELS), unzip(curvature, CHANNELS);
      REPEAT(c, CHANNELS) {
        level[c] = interpret(sensor, frame, own[c], x, y, c).level;
        contrast += (CHANNELS == 1 ? 1000.0f : grey[c]) * curvature[c];
        off_middle += squared(level[c] - 0.5f);
      }
      if (CHANNELS == 1) level[1] = level[2] = level[0];
      REPEAT(c, 3) spread += squared(level[c] - level[(c + 1) % 3]);
      real weight = raised(magnitude(contrast) * 0.001f * field(sensor, frame, PER_WHITE, x, y, 0), contrast_power);
      if (CHANNELS == 3) weight *= raised(root(spread * (1.0f / 3)), saturation_power);
      weight = weight * exponential(-EXPOSEDNESS_FALLOFF * exposedness_power * off_middle) + LEAST_WEIGHT;
      total += weight;
      REPEAT(c, 4) store_plane(out, 4 * frame + c, 4 * count, x, row, width, c < 3 ? level[c % 3] : weight);
    }
    total = 1.0f / total;
    ROLLED for (int plane = 3; plane < 4 * count; plane += 4) {
      store_plane(out, plane, 4 * count, x, row, width, load_plane(out, plane, 4 * count, x, row, width, rows) * total);
    }
  }
}
