// The mean radiance of each colour in SIDE x SIDE pixels, and its variance, which is negative where a sample is
// clipped. GRADED cells have each colour's clipped fraction instead, in further planes. With a PATTERN, every cell
// holds the same colours at the same positions.
#define ONE_PHASE (PATTERN >= 0)
#include "sensor.h"
#include "cell_planes.h"

enum { SUM, NOISE, CLIPPED_FRACTION, COUNT, TOTALS };

INLINE vfloat clipped_fraction(Sample sample) { return GRADED ? 1.0f - ramp(sample.saturation_fraction, FADE)
    : one_if(IS_CLIPPED(sample)); }

#if SIDE <= 3
#define FOR_STEPS(i, step) UNROLL for (int i = 0; i < SIDE; i += (step))
#else
#define FOR_STEPS(i, step) ROLLED for (int i = 0; i < SIDE; i += (step))
#endif

// A vector holds neighbouring columns, so a row of cells comes as SIDE vectors for each channel.
// This turns them into one vector for each column of a cell.
INLINE void by_column(vfloat *parts, int channels) {
#if LANES > 1 && SIDE <= 3
  vfloat by_channel[CHANNELS][SIDE];
  REPEAT(i, SIDE) {
    unzip(parts + i * channels, channels);
    REPEAT(c, channels) by_channel[c][i] = parts[i * channels + c];
  }
  REPEAT(c, channels) {
    unzip(by_channel[c], SIDE);
    REPEAT(i, SIDE) parts[i * channels + c] = by_channel[c][i];
  }
#elif LANES > 1
  float samples[SIDE * CHANNELS * LANES];
  ROLLED for (int i = 0; i < SIDE * channels; i++) STORE(IN_PRIVATE, float, samples + i * LANES, parts[i]);
#define COLUMN(lane, i) samples[lane * SIDE * channels + i]
  ROLLED for (int i = 0; i < SIDE * channels; i++) parts[i] = (vfloat)(EACH_LANE(COLUMN, i));
#endif
}

// On a GPU a thread walks along its own cell, so running totals for one period serve.
#define PARTS(period) (LANES == 1 ? (period) : SIDE)

#if ONE_PHASE
// Codes are added up first, and interpreted once for each position in the pattern.
INLINE void add_up(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int column, int row, vfloat totals[COLOURS][TOTALS]) {
  REPEAT(v, PERIOD_Y) {
    vfloat sums[PARTS(PERIOD_X) * CHANNELS], peaks[PARTS(PERIOD_X) * CHANNELS];
    FOR_STEPS(i, PERIOD_X) REPEAT(u, PERIOD_X) {
      int at = (LANES == 1 ? u : i + u) * CHANNELS, goes_on = LANES == 1 && i;
      vfloat sum[CHANNELS], peak[CHANNELS], stored[CHANNELS];
      REPEAT(c, CHANNELS) sum[c] = goes_on ? sums[at + c] : splat(0.0f), peak[c] = goes_on ? peaks[at + c] : splat(-1e30f);
      FOR_STEPS(j, PERIOD_Y) {
        GLOBAL const SAMPLE *line = codes + (size_t)inside(row * SIDE + j + v, height, PERIOD_Y) * width * CHANNELS;
        load_codes_packed(line, column * SIDE + (i + u) * LANES, width, PERIOD_X, stored);
        REPEAT(c, CHANNELS) sum[c] += stored[c], peak[c] = SIDE == PERIOD_Y ? sum[c] : vmax(peak[c], stored[c]);
      }
      REPEAT(c, CHANNELS) sums[at + c] = sum[c], peaks[at + c] = peak[c];
    }
    by_column(sums, CHANNELS), by_column(peaks, CHANNELS);

    REPEAT(u, PERIOD_X) REPEAT(c, CHANNELS) {
      vfloat sum = sums[u * CHANNELS + c], peak = peaks[u * CHANNELS + c];
      if (LANES > 1) FOR_STEPS(i, PERIOD_X) {
        if (i) sum += sums[(i + u) * CHANNELS + c], peak = vmax(peak, peaks[(i + u) * CHANNELS + c]);
      }
      float count = SIDE / PERIOD_X * (SIDE / PERIOD_Y);
      vfloat mean = sum * (1.0f / count), below = IS_ENCODED ? vmin(to_float(to_int(mean)), CODES - 2.0f) : mean;
      Sample sample = interpret(sensor, frame, below, u, v, c);
      if (IS_ENCODED) sample.signal = vmix(sample.signal, interpret(sensor, frame, below + 1.0f, u, v, c).signal, mean - below);
      vfloat *total = totals[PATTERN >> 2 * ((v * PERIOD_X + u) * CHANNELS + c) & 3];
      total[SUM] += count * sample.signal, total[NOISE] += count * sample.variance, total[COUNT] += count;
      vfloat at_peak = clipped_fraction(interpret(sensor, frame, peak, u, v, c));
      total[CLIPPED_FRACTION] += GRADED ? 0.5f * count * (at_peak + clipped_fraction(interpret(sensor, frame, mean, u, v, c))) : at_peak;
    }
  }
}
#else
INLINE void add_up(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int column, int row, vfloat totals[COLOURS][TOTALS]) {
  vfloat parts[COLOURS][TOTALS][PARTS(1)];
  FOR_STEPS(i, 1) {
    vfloat down[COLOURS][TOTALS];
    REPEAT(k, COLOURS) REPEAT(t, TOTALS) down[k][t] = LANES == 1 && i ? parts[k][t][0] : splat(0.0f);
    FOR_STEPS(j, 1) {
      int x = column * SIDE + i * LANES, y = row * SIDE + j;
      Sample sample;
      read_pixel(FRAME_ARGUMENTS, codes, frame, x, y, &sample);
      vfloat colour = field(sensor, 0, COLOUR, x, y, 0);
      REPEAT(k, COLOURS) {
        vfloat counts = one_if(colour == (float)k || colour == (k == 1 ? 3.0f : -1.0f));
        down[k][SUM] += counts * sample.signal, down[k][NOISE] += counts * sample.variance;
        down[k][CLIPPED_FRACTION] += counts * clipped_fraction(sample), down[k][COUNT] += counts;
      }
    }
    REPEAT(k, COLOURS) REPEAT(t, TOTALS) parts[k][t][i % PARTS(1)] = down[k][t];
  }
  REPEAT(k, COLOURS) REPEAT(t, TOTALS) {
    by_column(parts[k][t], 1);
    for (int i = 0; i < PARTS(1); i++) totals[k][t] += parts[k][t][i];
  }
}
#endif

KERNEL bin_cells(FRAME_PARAMETERS, GLOBAL const SAMPLE *RESTRICT codes, int frame,
                 GLOBAL float *RESTRICT out) {
  int columns = (width + SIDE - 1) / SIDE;
  FOR_PIXELS(column, row, columns, (height + SIDE - 1) / SIDE) {
    vfloat totals[COLOURS][TOTALS];
    REPEAT(k, COLOURS) REPEAT(t, TOTALS) totals[k][t] = 0.0f;
    add_up(FRAME_ARGUMENTS, codes, frame, column, row, totals);
    if (GRADED && IS_DISPLAY_REFERRED) REPEAT(k, 2 * COLOURS) {
      totals[k % COLOURS][CLIPPED_FRACTION] = vmax(totals[k % COLOURS][CLIPPED_FRACTION],
          totals[(k + COLOURS - 1) % COLOURS][CLIPPED_FRACTION]);
    }
    REPEAT(k, COLOURS) {
      vfloat share = 1.0f / vmax(totals[k][COUNT], 1.0f), scale = share * NUMBER(frame, TO_RADIANCE + k);
      vfloat variance = vmax(totals[k][NOISE] * scale * scale, 1e-30f);
      int planes = GRADED ? GRADED_PLANES : ONLY_MEANS ? COLOURS : CELL_PLANES;
      store_plane(out, RADIANCE_PLANE + k, planes, column, row, columns, totals[k][SUM] * scale);
      if (!ONLY_MEANS) store_plane(out, VARIANCE_PLANE + k, planes, column, row, columns,
          totals[k][CLIPPED_FRACTION] > (GRADED ? 1e30f : 0.0f) ? -variance : variance);
      if (GRADED) store_plane(out, CLIPPED_PLANE + k, planes, column, row, columns, totals[k][CLIPPED_FRACTION] * share);
    }
  }
}
