// Resamples a frame into the reference's geometry. Mosaics come as colour planes and leave as mosaics.
#include "sensor.h"
#include "grid.h"

#if IS_MOSAIC
#define SOURCE float
#else
#define SOURCE SAMPLE
#endif

INLINE void tap_weights(real share, real *weights) {
  real rest = 1.0f - share;
#if TAPS == 2
  weights[0] = rest, weights[1] = share;
#else
  weights[0] = -0.75f * share * rest * rest;
  weights[1] = 1.0f + share * share * (1.25f * share - 2.25f);
  weights[2] = 1.0f + rest * rest * (1.25f * rest - 2.25f);
  weights[3] = -0.75f * rest * share * share;
#endif
}

INLINE real flow_at(GLOBAL const float *flow, int columns, GridStep across, GridStep down) {
  whole upper = down.before * 2 * columns, lower = down.after * 2 * columns;
  return blend(blend(gather(flow, upper + across.before), gather(flow, upper + across.after), across.share),
               blend(gather(flow, lower + across.before), gather(flow, lower + across.after), across.share), down.share);
}

KERNEL warp(FRAME_PARAMETERS, GLOBAL const SOURCE *RESTRICT source, int frame, int source_first, int source_rows,
            int full_height, GLOBAL const SAMPLE *reference_codes, int reference, int first, GLOBAL const float *excess,
            GLOBAL const float *flow, int flow_columns, int flow_rows, int flow_cell, int is_shortest,
            int marks_uncovered, GLOBAL SAMPLE *RESTRICT out) {
  FOR_PIXELS(x, y, width, height) {
    real px = least(lane_x(x), (float)(width - 1)), py = (float)(first + y);
    real depth = excess[6] * px + excess[7] * py + excess[8], scale = 1.0f / (1.0f + depth);
    real across = (excess[0] * px + excess[1] * py + excess[2] - px * depth) * scale;
    real down = (excess[3] * px + excess[4] * py + excess[5] - py * depth) * scale;
    if (flow_cell) {
      GridStep column = grid_step(px, flow_cell, flow_columns), row = grid_step(py, flow_cell, flow_rows);
      across += flow_at(flow, flow_columns, column, row);
      down += flow_at(flow + flow_columns, flow_columns, column, row);
    }
    whole left = to_whole(round_down(across)), top = to_whole(round_down(down));
    real column_weights[TAPS], row_weights[TAPS], value[CHANNELS], share[CHANNELS], black[CHANNELS], span[CHANNELS];
    real clip[CHANNELS], limit[CHANNELS];
    tap_weights(across - to_real(left), column_weights);
    tap_weights(down - to_real(top), row_weights);
    REPEAT(c, CHANNELS) {
      black[c] = field(sensor, frame, BLACK, x, y, c), span[c] = 1.0f / field(sensor, frame, PER_CLIP, x, y, c);
      clip[c] = black[c] + span[c], limit[c] = black[c] + CLIPPED * span[c];
      value[c] = share[c] = 0.0f;
    }

    // Lanes that move by the same whole pixels and have one colour read consecutive memory. A smooth
    // warp has one or two such groups in a vector, which is far cheaper than gathering every tap.
    whole colour = IS_MOSAIC ? to_whole(field(sensor, 0, COLOUR, x, y, 0)) : (whole)0, pending = px == px;
    do {
      int group_left = first_lane(left, pending), group_top = first_lane(top, pending), group_colour = first_lane(colour, pending);
      real sum[CHANNELS], clipped_sum[CHANNELS];
      REPEAT(c, CHANNELS) sum[c] = clipped_sum[c] = 0.0f;
      REPEAT(j, TAPS) {
        int row = inside(first + y + group_top + j + 1 - TAPS / 2 - source_first, source_rows, 1);
        REPEAT(i, TAPS) {
          int column = x + group_left + i + 1 - TAPS / 2;
          real weight = row_weights[j] * column_weights[i], tap[CHANNELS];
#if IS_MOSAIC
          load_floats(source + ((size_t)row * COLOURS + group_colour) * width, column, width, 1, tap);
#else
          load_codes(source + (size_t)row * width * CHANNELS, column, width, 1, tap);
#endif
          REPEAT(c, CHANNELS) {
            whole clipped = IS_MOSAIC ? tap[c] < 0.0f : tap[c] >= limit[c];
            sum[c] += weight * (IS_MOSAIC ? magnitude(tap[c]) : tap[c]);
            clipped_sum[c] = clipped ? clipped_sum[c] + magnitude(weight) : clipped_sum[c];
          }
        }
      }
      whole in_group = left == group_left && top == group_top && colour == group_colour;
      REPEAT(c, CHANNELS) value[c] = in_group ? sum[c] : value[c], share[c] = in_group ? clipped_sum[c] : share[c];
      pending = pending && !in_group;
    } while (LANES > 1 && any_lane(pending));

    whole outside = px + across < -0.5f || px + across > width - 0.5f || py + down < -0.5f || py + down > full_height - 0.5f;
    Sample pixel[CHANNELS];
    REPEAT(c, CHANNELS) pixel[c].fill = 0.0f;
    if (!marks_uncovered) outside = 0;
    if (is_shortest && any_lane(outside)) read_pixel(FRAME_ARGUMENTS, reference_codes, reference, x, y, pixel);
    REPEAT(c, CHANNELS) {
      real code = IS_MOSAIC ? black[c] + (squared(most(value[c], 0.0f)) - root_offset(sensor, frame)) / field(sensor, frame, PER_WHITE, x, y, c) : value[c];
      // Nothing can stand in for the shortest frame. Its clipped areas must not grow, and where the
      // reference is clipped too, its edge is the best guess at what it does not cover.
      whole clipped = is_shortest ? share[c] > 0.5f && code > black[c] + 0.85f * span[c] : share[c] > 0.02f;
      code = clipped || (outside && !IS_CLIPPED(pixel[c])) ? clip[c] : least(code, clip[c]);
      value[c] = IS_INTEGER ? most(code, 0.0f) + 0.5f : code;
    }
    store_codes(out + (size_t)y * width * CHANNELS, x, width, value);
  }
}
