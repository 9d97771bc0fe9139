// The mean radiance of each colour in SIDE x SIDE pixels, and its variance: negative where clipped.
#include "sensor.h"

enum { SUM, NOISE, CLIPPED_COUNT, COUNT, TOTALS };
#if SIDE <= 3
#define FOR_SIDE(i) REPEAT(i, SIDE)
#else
#define FOR_SIDE(i) ROLLED for (int i = 0; i < SIDE; i++)
#endif
// On a GPU a thread walks along its own cell, so one running total serves.
#define PARTS (LANES == 1 ? 1 : SIDE)

// Add up each cell's columns, which lie side by side in consecutive vectors.
INLINE real across_cell(real *parts) {
  real total = 0.0f;
#if LANES == 1 || SIDE <= 3
  unzip(parts, PARTS);
  REPEAT(i, PARTS) total += parts[i];
#else
  float columns[SIDE * LANES];
  FOR_SIDE(i) STORE(IN_PRIVATE, float, columns + i * LANES, parts[i]);
#define COLUMN(lane, i) columns[lane * SIDE + i]
  FOR_SIDE(i) total += (real)(EACH_LANE(COLUMN, i));
#endif
  return total;
}

KERNEL bin_cells(FRAME_PARAMETERS, GLOBAL const SAMPLE *RESTRICT codes, int frame, GLOBAL float *RESTRICT out) {
  int columns = (width + SIDE - 1) / SIDE;
  FOR_PIXELS(column, row, columns, (height + SIDE - 1) / SIDE) {
    real parts[COLOURS][TOTALS][PARTS];
    FOR_SIDE(i) {
      real totals[COLOURS][TOTALS];
      REPEAT(k, COLOURS) REPEAT(t, TOTALS) totals[k][t] = PARTS == 1 && i ? parts[k][t][0] : splat(0.0f);
      FOR_SIDE(j) {
        int x = column * SIDE + i * LANES, y = row * SIDE + j;
        Sample pixel[CHANNELS];
        read_pixel(FRAME_ARGUMENTS, codes, frame, x, y, pixel);
        real colour = field(sensor, 0, COLOUR, x, y, 0);
        REPEAT(k, COLOURS) {
          Sample sample = pixel[IS_MOSAIC ? 0 : k];
          real counts = IS_MOSAIC ? one_if(colour == (float)k || colour == (k == 1 ? 3.0f : -1.0f)) : splat(1.0f);
          totals[k][SUM] += counts * sample.signal;
          totals[k][NOISE] += counts * sample.variance;
          totals[k][CLIPPED_COUNT] += counts * one_if(IS_CLIPPED(sample));
          totals[k][COUNT] += counts;
        }
      }
      REPEAT(k, COLOURS) REPEAT(t, TOTALS) parts[k][t][i % PARTS] = totals[k][t];
    }
    REPEAT(k, COLOURS) {
      real count = IS_MOSAIC ? most(across_cell(parts[k][COUNT]), 1.0f) : splat(SIDE * SIDE);
      real scale = NUMBER(frame, PER_EXPOSURE) / count;
      real variance = most(across_cell(parts[k][NOISE]) * scale * scale, 1e-30f);
      whole clipped = across_cell(parts[k][CLIPPED_COUNT]) > 0.0f;
      store_plane(out, k, 2 * COLOURS, column, row, columns, across_cell(parts[k][SUM]) * scale);
      store_plane(out, COLOURS + k, 2 * COLOURS, column, row, columns, clipped ? -variance : variance);
    }
  }
}
