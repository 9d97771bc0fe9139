// Marks samples that stand far above or below all four neighbours of their colour. A bit of `out` is a row.
#include "sensor.h"
DEFINE_STORE(store_marks, uchar, CHANNELS)

// Above 0 if the sample stands out. The dimmer of it and its neighbours sets the noise, and the least step that counts.
INLINE vfloat excess(vfloat own, vfloat low, vfloat high, vfloat black, vfloat scale, float gain, float read_variance) {
  vfloat step = vmax(own - high, low - own) * scale, dimmer = vmax(vmin(own, high) - black, 0.0f) * scale;
  return vmin(step - MIN_RATIO * dimmer, step * step - (VARIANCES * gain * dimmer + VARIANCES * read_variance));
}

#if LANES > 1 && IS_INTEGER && CHANNELS == 1
// The quick test below for `count` rows, on whole codes, of which a register holds more. It passes all that one does,
// since MIN_RATIO is at least a half.
typedef VECTOR(SAMPLE) vcode;
#define CODES_AT(at) ((vcode)*(GLOBAL const JOIN(unaligned_, SAMPLE) *)(at))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define OVER(a, b) (LARGER(a, b) - (b))
INLINE int may_stand_out(GLOBAL const SAMPLE *at, int width, int count, vfloat black, float least_step) {
  vcode lowest = CONVERT(vclamp(black + 1.0f, 0.0f, (float)(SAMPLE)-1), vcode), least = (SAMPLE)SMALLER(least_step, (SAMPLE)-1), most = 0;
  ROLLED for (int row = 0; row < count; row++, at += width) {
    FETCH_AHEAD(ADDRESS(at));
    vcode own = CODES_AT(at), left = CODES_AT(at - PERIOD_X), right = CODES_AT(at + PERIOD_X);
    vcode high = LARGER(left, right), low = SMALLER(left, right), dimmer = SMALLER(own, high);
    vcode step = OVER(own, high) | OVER(low, own), needed = OVER(dimmer, lowest) >> 1;
    needed = LARGER(needed, least);
    most |= OVER(step, needed);
  }
  return any_lane(CONVERT(most, vint) != 0);
}
#else
#define may_stand_out(at, width, count, black, least_step) 1
#endif

// `least_step` is in codes. It serves a quick first test along the row, which few samples pass.
KERNEL outliers(FRAME_PARAMETERS, GLOBAL const SAMPLE *RESTRICT codes, int frame, GLOBAL uchar *RESTRICT out, int skip, int rows,
                float least_step) {
  float gain = NUMBER(frame, GAIN), read_variance = NUMBER(frame, READ_VARIANCE);
  FOR_PIXELS(x, strip, width, (rows + 7) / 8) {
    vfloat marks[CHANNELS];
    int is_inside = CHANNELS == 1 && x >= PERIOD_X && x + PERIOD_X + LANES <= width, count = rows - 8 * strip < 8 ? rows - 8 * strip : 8;
    REPEAT(c, CHANNELS) marks[c] = 0.0f;
    if (is_inside) {
      vfloat black = 0.0f;
      REPEAT(v, PERIOD_Y) black = vmax(black, field(sensor, frame, BLACK, x, v, 0));
      if (!may_stand_out(codes + (size_t)(skip + 8 * strip) * width + x, width, count, black, least_step)) count = 0;
    }
    ROLLED for (int bit = 0; bit < count; bit++) {
      int y = skip + 8 * strip + bit;
      GLOBAL const SAMPLE *at = codes + (size_t)y * width + x;
      vfloat own[CHANNELS], near[CHANNELS], low[CHANNELS], high[CHANNELS], black[CHANNELS], scale[CHANNELS], most = 0.0f;
      if (is_inside) {
        own[0] = LOAD(GLOBAL, SAMPLE, at), low[0] = LOAD(GLOBAL, SAMPLE, at - PERIOD_X), near[0] = LOAD(GLOBAL, SAMPLE, at + PERIOD_X);
      } else {
        read_codes(codes, width, height, x, y, own);
        read_codes(codes, width, height, x - PERIOD_X, y, low), read_codes(codes, width, height, x + PERIOD_X, y, near);
      }
      REPEAT(c, CHANNELS) {
        black[c] = field(sensor, frame, BLACK, x, y, c), scale[c] = field(sensor, frame, PER_WHITE, x, y, c);
        high[c] = vmax(low[c], near[c]), low[c] = vmin(low[c], near[c]);
        vfloat across = vmax(own[c] - high[c], low[c] - own[c]) - vmax(MIN_RATIO * (vmin(own[c], high[c]) - black[c]), least_step);
        most = c ? vmax(most, across) : across;
      }
      if (!any_lane(most > 0.0f)) continue;  // nearly always
      ROLLED for (int k = -1; k <= 1; k += 2) {
        read_codes(codes, width, height, x, y + k * PERIOD_Y, near);
        REPEAT(c, CHANNELS) low[c] = vmin(low[c], near[c]), high[c] = vmax(high[c], near[c]);
      }
      REPEAT(c, CHANNELS) marks[c] += (float)(1 << bit) * one_if(excess(own[c], low[c], high[c], black[c], scale[c], gain,
          read_variance) > 0.0f);
    }
    store_marks(out + (size_t)strip * width * CHANNELS, x, width, marks);
  }
}
