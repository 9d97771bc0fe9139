// Marks samples that stand far above or below all four neighbours of their colour. A bit of `out` is a row.
#include "sensor.h"
DEFINE_STORE(store_marks, uchar, CHANNELS)

KERNEL outliers(FRAME_PARAMETERS, GLOBAL const SAMPLE *RESTRICT codes, int frame, GLOBAL uchar *RESTRICT out, int skip, int rows) {
  FOR_PIXELS(x, strip, width, (rows + 7) / 8) {
    real marks[CHANNELS];
    REPEAT(c, CHANNELS) marks[c] = 0.0f;
    ROLLED for (int bit = 0; bit < 8 && 8 * strip + bit < rows; bit++) {
      int y = skip + 8 * strip + bit;
      real own[CHANNELS], near[CHANNELS], low[CHANNELS], high[CHANNELS];
      read_codes(codes, width, height, x, y, own);
      REPEAT(k, 4) {
        read_codes(codes, width, height, x + (k < 2 ? (2 * k - 1) * PERIOD_X : 0), y + (k < 2 ? 0 : (2 * k - 5) * PERIOD_Y), near);
        REPEAT(c, CHANNELS) low[c] = k ? least(low[c], near[c]) : near[c], high[c] = k ? most(high[c], near[c]) : near[c];
      }
      REPEAT(c, CHANNELS) {
        real black = field(sensor, frame, BLACK, x, y, c), scale = field(sensor, frame, PER_WHITE, x, y, c);
        real above = (own[c] - high[c]) * scale, below = (low[c] - own[c]) * scale;
        // The dimmer of the sample and its neighbours sets the noise, and the least step that counts.
        real step = most(above, below), dimmer = (least(own[c], high[c]) - black) * scale;
        whole stands_out = step > most(LEAST_RATIO * dimmer, 0.0f) && step * step > VARIANCES * linear_variance(sensor, frame, dimmer);
        marks[c] += stands_out ? splat((float)(1 << bit)) : splat(0.0f);
      }
    }
    store_marks(out + (size_t)strip * width * CHANNELS, x, width, marks);
  }
}
