// A DNG profile's table of hue and saturation, on linear ProPhoto RGB. See gpuhdr/develop/hue_sat_map.py.
#include "linear.h"
DEFINE_STORE(store_pixels, float, 3)
enum { TURN, SATURATING, BRIGHTENING, CHANGES };

INLINE vfloat power(vfloat base, float exponent) { return vexp(exponent * vlog(vmax(base, 1e-6f))); }
INLINE vfloat encoded(vfloat linear) { return linear <= 0.0031308f ? 12.92f * linear : 1.055f * power(linear, 1.0f / 2.4f) - 0.055f; }
INLINE vfloat decoded(vfloat code) { return code <= 0.04045f ? code * (1.0f / 12.92f) : power((code + 0.055f) * (1.0f / 1.055f), 2.4f); }

// The entry before a share of an axis. `part` is how far it is from there to the next.
INLINE vint entry_before(vfloat share, int size, vfloat *part) {
  vfloat position = vclamp(share, 0.0f, 1.0f) * (float)(size - 1), before = vmin(vfloor(position), (float)(size - 2));
  *part = position - before;
  return to_int(before);
}

KERNEL hue_sat_map(LINEAR_PARAMETERS, GLOBAL const float *RESTRICT table, GLOBAL float *RESTRICT out, int levels, int hues,
                   int saturations) {
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    vfloat rgb[3], lit[3], changes[CHANGES], along_hue, along_saturation, along_value = 0.0f;
    LINEAR_RGB(x, y, rgb);
    REPEAT(c, 3) lit[c] = vmax(rgb[c], 0.0f), changes[c] = 0.0f;
    vfloat value = vmax(vmax(lit[0], lit[1]), lit[2]), spread = value - vmin(vmin(lit[0], lit[1]), lit[2]);
    vfloat hue = value == lit[0] ? lit[1] - lit[2] : value == lit[1] ? 2.0f * spread + lit[2] - lit[0] : 4.0f * spread + lit[0] - lit[1];
    hue /= spread + TINY, hue = hue < 0.0f ? hue + 6.0f : hue;
    vfloat saturation = spread / (value + TINY), place = IS_ENCODED ? encoded(vmin(value, 1.0f)) : vmin(value, 1.0f);
    vint first = entry_before(hue * (1.0f / 6), hues, &along_hue) * saturations + entry_before(saturation, saturations, &along_saturation);
    if (HAS_VALUES) first += entry_before(place, levels, &along_value) * (hues * saturations);
    first *= CHANGES;
    ROLLED for (int corner = 0; corner < (HAS_VALUES ? 8 : 4); corner++) {
      GLOBAL const float *entries = table + ((corner >> 2) * hues * saturations + (corner >> 1 & 1) * saturations + (corner & 1)) * CHANGES;
      vfloat weight = (corner & 1 ? along_saturation : 1.0f - along_saturation) * (corner & 2 ? along_hue : 1.0f - along_hue)
          * (corner & 4 ? along_value : 1.0f - along_value);
      REPEAT(k, CHANGES) changes[k] += weight * gather(entries + k, first);
    }
    if (IS_ENCODED) changes[BRIGHTENING] = decoded(place * changes[BRIGHTENING]) / (vmin(value, 1.0f) + TINY);
    hue += changes[TURN] * (1.0f / 60), saturation = vmin(saturation * changes[SATURATING], 1.0f);
    REPEAT(c, 3) {
      vfloat sextant = hue + (float)(5 - 2 * c);
      sextant -= 6.0f * vfloor(sextant * (1.0f / 6));
      rgb[c] += value * changes[BRIGHTENING] * (1.0f - saturation * vclamp(vmin(sextant, 4.0f - sextant), 0.0f, 1.0f)) - lit[c];
    }
    store_pixels(out + (size_t)y * width * 3, x, width, rgb);
  }
}
