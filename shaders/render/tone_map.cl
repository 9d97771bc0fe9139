// Linear RGB to sRGB codes. gpuhdr/render/tone_map.py explains the operators and their numbers.
#include "grid.h"
#include "linear.h"
DEFINE_STORE(store_rgb, OUTPUT, 3)

// For 8 bits a polynomial in the square root serves, within a tenth of a code of the sRGB curve.
INLINE vfloat to_srgb(vfloat signal) {
  if (WHITE_CODE > 255.0f) return signal <= 0.0031308f ? 12.92f * signal
      : 1.055f * vexp(vlog(vmax(signal, 1e-6f)) * (1.0f / 2.4f)) - 0.055f;
  vfloat s = vsqrt(signal);
  vfloat curved = -0.0433167f + s
      * (1.6127325f + s * (-2.3317889f + s * (6.1564849f + s * (-11.0408601f + s * (11.9840826f + s * (-7.0750867f + s * 1.7379296f))))));
  return signal <= 0.0031308f ? 12.92f * signal : curved;
}

// Trilinear, in a (rows, columns, stops) grid that is followed by 8 more entries.
// Neighbouring pixels mostly share a column, and have their stops among 8, so such groups are taken together.
INLINE vfloat local_gain(GLOBAL const float *gains, int columns, int rows, int stops, float cell, int x, int y, vfloat stop) {
  GridStep across = grid_step(lane_x(x), cell, columns), depth = grid_step(stop, 1.0f, stops);
  float position = ((float)y + 0.5f) * (1.0f / cell) - 0.5f;
  position = position < 0.0f ? 0.0f : position > rows - 1 ? rows - 1 : position;
  int row = (int)position, to_below = row + 1 < rows ? columns * stops : 0;
  vint keys = across.before * 1024 + depth.before, pending = keys == keys;
  vfloat gain = 0.0f;
  do {
    int key = first_lane(keys, pending), column = key >> 10, start = key & 1023;
    if (LANES > 1) start = start < 3 ? 0 : start - 3;
    vint index = keys - (column * 1024 + start), in_group = index >= 0 && index < 7;
    vfloat sides[2];
    REPEAT(k, 2) {
      GLOBAL const float *above = gains + (row * columns + (column + k < columns ? column + k : column)) * stops + start;
      vfloat ends[2];
      gather_eight(above, above + to_below, position - row, index, index + 1, ends);
      sides[k] = vmix(ends[0], ends[1], depth.share);
    }
    gain = in_group ? vmix(sides[0], sides[1], across.share) : gain, pending = pending && !in_group;
  } while (LANES > 1 && any_lane(pending));
  return gain;
}

#define BITS_PER_ENTRY (1 << ENTRY_SHIFT)
// The display curve. For 8 bits its nearest entry is near enough.
INLINE vfloat display_code(GLOBAL const float *response, vfloat light) {
  vint bits = BITS(vclamp(light, 0.0f, CURVE_TOP) + CURVE_TOE) - BITS(splat(CURVE_TOE));
  if (WHITE_CODE == 255.0f) return gather(response, (bits + BITS_PER_ENTRY / 2) >> ENTRY_SHIFT);
  GridStep step = grid_step(to_float(bits) * (1.0f / BITS_PER_ENTRY), 1.0f, CURVE_ENTRIES);
  return vmix(gather(response, step.before), gather(response, step.after), step.share);
}

// gpuhdr/render/finishing.py has the same.
INLINE void finish_codes(vfloat *codes, vfloat luma, float saturation) {
  vfloat share = sqr(ramp(luma, LIFTED)), lifted = vmin(luma + share * (LAST_LIFT + LIFT_BULGE * (1.0f - share)), 1.0f);
  vfloat down = luma - vmin(vmin(codes[0], codes[1]), codes[2]), up = vmax(vmax(codes[0], codes[1]), codes[2]) - luma;
  vfloat below = lifted + 1e-4f, above = (1.0f + 1e-4f) - lifted;
  vfloat most = below * above / vmax(vmax(down * above, up * below), 1e-12f);
  vfloat gain = vmin(vmin(most, 1.0f + ROOM_TAKEN * (most - 1.0f)), saturation);
  REPEAT(c, 3) codes[c] = vmax(lifted + (codes[c] - luma) * gain, 0.0f);
}

KERNEL tone_map(LINEAR_PARAMETERS, GLOBAL OUTPUT *RESTRICT out, int top, GLOBAL const float *RESTRICT response, float scale,
                float white, float saturation, float bleaching, float longer_source, float shorter_source,
                GLOBAL const float *RESTRICT gains, int columns, int rows, int stops, float cell, float darkest_log,
                float stops_per_log) {
  const float shares[3] = {LUMINANCE};
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    vfloat rgb[3], shown[3], mapped;
    LINEAR_RGB(x, y, rgb);
    REPEAT(c, 3) rgb[c] = vmax(rgb[c], 0.0f);
    vfloat luminance = shares[0] * rgb[0] + shares[1] * rgb[1] + shares[2] * rgb[2] + 1e-20f, exposed = luminance * scale;
    vfloat brightest = vmax(vmax(rgb[0], rgb[1]), rgb[2]);
#if IS_LOCAL
    vfloat stop = (vlog(0.5f * (luminance + brightest) + 1e-20f) - darkest_log) * stops_per_log;
    vfloat gain = scale * vexp(local_gain(gains, columns, rows, stops, cell, x, top + y, stop));
    vfloat bleached = bleaching * vmax(brightest * gain - BLEACHED_FROM, 0.0f);
    REPEAT(c, 3) shown[c] = display_code(response, rgb[c] * gain + bleached);
    finish_codes(shown, shares[0] * shown[0] + shares[1] * shown[1] + shares[2] * shown[2], saturation);
#else
    if (IS_DRAGO) {
      vfloat base = 2.0f + 8.0f * vexp(DRAGO_POWER * vlog(vmin(exposed / white, 1.0f) + 1e-20f));
      mapped = vlog(1.0f + exposed) / vlog(base) * (2.30258509f / MATH(log)(1.0f + white));
    } else {
      mapped = exposed * (1.0f + exposed * (1.0f / (white * white))) / (1.0f + exposed);
    }
    // A colour too bright for the display gives up saturation, and keeps its hue and luminance.
    mapped = vmin(mapped, 1.0f);
    vfloat gain = mapped / luminance, colourful = vmin((1.0f - mapped) / vmax(brightest * gain - mapped, 1e-6f), 1.0f);
    REPEAT(c, 3) {
      shown[c] = to_srgb(vclamp(vmix(mapped, rgb[c] * gain, colourful), 0.0f, 1.0f));
      if (IS_BLEND) {
        vfloat longer = to_srgb(vmin(rgb[c] * longer_source, 1.0f)), shorter = to_srgb(vmin(rgb[c] * shorter_source, 1.0f));
        vfloat source = vmix(longer, shorter, BLEND_U + BLEND_V * vexp(-4.0f * sqr(shorter - 1.0f)));
        shown[c] = vmix(shown[c], source, BLEND_GAMMA * vexp(-BLEND_FALLOFF * sqr(shown[c] - 1.0f)));
      }
    }
#endif
    REPEAT(c, 3) shown[c] = vmin(shown[c], 1.0f) * WHITE_CODE + 0.5f;
    store_rgb(out + (size_t)y * width * 3, x, width, shown);
  }
}
