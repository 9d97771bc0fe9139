// Merged data to compressed planes, white-balanced and with clipped colours guessed. See gpuhdr/develop/highlights.py.
#include "sensor.h"
#include "grid.h"
#include "compression.h"

// A method may have raised a clipped sample already, to a cruder guess.
INLINE real balanced(GLOBAL const float *sensor, Sample sample, int x, int y, int channel) {
  return sample.level / most(sample.fill, 1.0f) * field(sensor, 0, BALANCE, x, y, channel);
}

INLINE real of_colour(real *values, real colour) {
  real chosen = values[0];
  REPEAT(k, COLOURS - 1) chosen = colour == (float)(k + 1) ? values[k + 1] : chosen;
  return chosen;
}

KERNEL balance(FRAME_PARAMETERS, GLOBAL const SAMPLE *codes,
#if SHADING_CELL
               GLOBAL const float *shading, int shading_rows,
#endif
               GLOBAL const float *hues, GLOBAL float *RESTRICT out, int top, int hue_cell, int hue_rows, int hue_columns,
               float offset) {
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    Sample pixel[CHANNELS];
    real own[CHANNELS], gains[COLOURS], fullest = 0.0f;
    read_pixel(FRAME_ARGUMENTS, codes, 0, x, y, pixel);
#if SHADING_CELL
    GridPlace lens = grid_place(x, top + y, SHADING_CELL, (width + SHADING_CELL - 1) / SHADING_CELL, 0, shading_rows);
    REPEAT(k, COLOURS) gains[k] = grid_value(shading, k, COLOURS, lens);
#else
    REPEAT(k, COLOURS) gains[k] = 1.0f;
#endif
    REPEAT(c, CHANNELS) {
      own[c] = balanced(sensor, pixel[c], x, y, c) * of_colour(gains, field(sensor, 0, COLOUR, x, y, c));
      fullest = most(pixel[c].fill, fullest);
    }
    if (COLOURS > 1 && any_lane(fullest > WHITENING_START)) {
      real near[COLOURS], means[COLOURS], fills[COLOURS], guess[COLOURS];
#if IS_MOSAIC
      real counts[COLOURS];
      REPEAT(k, COLOURS) near[k] = means[k] = counts[k] = fills[k] = 0.0f;
      ROLLED for (int i = 0; i < 9; i++) {
        Sample other;
        int column = x + i % 3 - 1, row = y + i / 3 - 1;
        read_pixel(FRAME_ARGUMENTS, codes, 0, column, row, &other);
        real level = balanced(sensor, other, column, row, 0), colour = field(sensor, 0, COLOUR, column, row, 0);
        REPEAT(k, COLOURS) {
          near[k] = colour == (float)k ? most(level, near[k]) : near[k];
          means[k] += one_if(colour == (float)k) * level, counts[k] += one_if(colour == (float)k);
          fills[k] = colour == (float)k ? most(other.fill, fills[k]) : fills[k];
        }
      }
      REPEAT(k, COLOURS) near[k] *= gains[k], means[k] *= gains[k] / most(counts[k], 1.0f);
#else
      REPEAT(k, COLOURS) near[k] = means[k] = own[k], fills[k] = pixel[k].fill;
#endif
      GridPlace at = grid_place(x, top + y, hue_cell, hue_columns, 0, hue_rows);
      real known = 0.0f, known_hue = 1e-6f, bound = -1e30f, measured = -1e30f, emptiest = 1e30f, any_clipped = 0.0f;
      REPEAT(k, COLOURS) {
        real clipped = ramp(fills[k], CLIPPING);
        guess[k] = grid_value(hues, k, COLOURS, at);
        known += (1.0f - clipped) * means[k], known_hue += (1.0f - clipped) * guess[k];
        bound = most(clipped * near[k] / guess[k], bound), measured = most(near[k], measured);
        emptiest = least(fills[k], emptiest), any_clipped = most(clipped, any_clipped);
      }
      real light = most(known / known_hue, bound), brightest = -1e30f;
      REPEAT(k, COLOURS) {
        guess[k] = least(guess[k] * light, MOST_GAIN * measured);
        brightest = most(near[k] + most(guess[k] - near[k], 0.0f) * ramp(fills[k], CLIPPING), brightest);
      }
      REPEAT(c, CHANNELS) {
        own[c] += most(of_colour(guess, field(sensor, 0, COLOUR, x, y, c)) - own[c], 0.0f) * ramp(pixel[c].fill, CLIPPING);
        own[c] = blend(own[c], brightest, ramp(least(emptiest, pixel[c].fill), WHITENING) * any_clipped);
      }
    }
    REPEAT(c, CHANNELS) store_plane(out, c, CHANNELS, x, y, width, compress(own[c], curve));
  }
}
