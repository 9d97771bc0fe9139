// Linear RGB to sRGB codes. gpuhdr/render/tone_map.py explains the operators and their numbers.
#include "grid.h"
#include "linear.h"
DEFINE_STORE(store_rgb, OUTPUT, 3)

// For 8 bits a polynomial in the square root serves, within a tenth of a code of the sRGB curve.
INLINE real to_srgb(real signal) {
  if (WHITE_CODE > 255.0f) return signal <= 0.0031308f ? 12.92f * signal : 1.055f * exponential(logarithm(most(signal, 1e-6f)) * (1.0f / 2.4f)) - 0.055f;
  real s = root(signal);
  real curved = -0.0433167f + s * (1.6127325f + s * (-2.3317889f + s * (6.1564849f + s * (-11.0408601f + s * (11.9840826f + s * (-7.0750867f + s * 1.7379296f))))));
  return signal <= 0.0031308f ? 12.92f * signal : curved;
}

// Trilinear, in a (rows, columns, stops) grid.
INLINE real local_gain(GLOBAL const float *gains, int columns, int rows, int stops, float cell, int x, int y, real stop) {
  GridStep across = grid_step(lane_x(x), cell, columns), down = grid_step(splat(y), cell, rows);
  GridStep depth = grid_step(stop, 1.0f, stops);
  real corners[4];
  REPEAT(k, 4) {
    whole at = ((k / 2 ? down.after : down.before) * columns + (k % 2 ? across.after : across.before)) * stops;
    corners[k] = blend(gather(gains, at + depth.before), gather(gains, at + depth.after), depth.share);
  }
  return blend(blend(corners[0], corners[1], across.share), blend(corners[2], corners[3], across.share), down.share);
}

// The display curve. For 8 bits its nearest entry is near enough.
INLINE real displayed(GLOBAL const float *response, real light) {
  real place = least(root(root(light * (1.0f / CURVE_TOP))), 1.0f) * (CURVE_ENTRIES - 1);
  if (WHITE_CODE == 255.0f) return gather(response, to_whole(place + 0.5f));
  GridStep step = grid_step(place, 1.0f, CURVE_ENTRIES);
  return blend(gather(response, step.before), gather(response, step.after), step.share);
}

KERNEL tone_map(LINEAR_PARAMETERS, GLOBAL OUTPUT *RESTRICT out, int top, GLOBAL const float *RESTRICT response, float scale,
                float white, float longer_source, float shorter_source, GLOBAL const float *RESTRICT gains, int columns,
                int rows, int stops, float cell, float darkest_log, float stops_per_log) {
  const float shares[3] = {LUMINANCE};
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    real rgb[3], shown[3], mapped;
    LINEAR_RGB(x, y, rgb);
    REPEAT(c, 3) rgb[c] = most(rgb[c], 0.0f);
    real luminance = shares[0] * rgb[0] + shares[1] * rgb[1] + shares[2] * rgb[2] + 1e-20f, exposed = luminance * scale;
    real brightest = most(most(rgb[0], rgb[1]), rgb[2]);
#if IS_LOCAL
    real stop = (logarithm(0.5f * (luminance + brightest) + 1e-20f) - darkest_log) * stops_per_log;
    real gain = scale * exponential(local_gain(gains, columns, rows, stops, cell, x, top + y, stop));
    REPEAT(c, 3) shown[c] = displayed(response, rgb[c] * gain);
#else
    if (IS_DRAGO) {
      real base = 2.0f + 8.0f * exponential(DRAGO_POWER * logarithm(least(exposed / white, 1.0f) + 1e-20f));
      mapped = logarithm(1.0f + exposed) / logarithm(base) * (2.30258509f / MATH(log)(1.0f + white));
    } else {
      mapped = exposed * (1.0f + exposed * (1.0f / (white * white))) / (1.0f + exposed);
    }
    // A colour too bright for the display gives up saturation, and keeps its hue and luminance.
    mapped = least(mapped, 1.0f);
    real gain = mapped / luminance, saturation = least((1.0f - mapped) / most(brightest * gain - mapped, 1e-6f), 1.0f);
    REPEAT(c, 3) {
      shown[c] = to_srgb(between(blend(mapped, rgb[c] * gain, saturation), 0.0f, 1.0f));
      if (IS_BLEND) {
        real longer = to_srgb(least(rgb[c] * longer_source, 1.0f)), shorter = to_srgb(least(rgb[c] * shorter_source, 1.0f));
        real source = blend(longer, shorter, BLEND_U + BLEND_V * exponential(-4.0f * squared(shorter - 1.0f)));
        shown[c] = blend(shown[c], source, BLEND_GAMMA * exponential(-BLEND_FALLOFF * squared(shown[c] - 1.0f)));
      }
    }
#endif
    REPEAT(c, 3) shown[c] = least(shown[c], 1.0f) * WHITE_CODE + 0.5f;
    store_rgb(out + (size_t)y * width * 3, x, width, shown);
  }
}
