// Resamples a frame into the reference's geometry, tile by tile. A mosaic is demosaiced on the way, and leaves as a mosaic.
#include "window.h"
#include "cubic.h"
#include "grid.h"

// A block of PHASES x PHASES pixels moves as one, and a lane has one block.
#define BLOCKS (TILE_WIDTH * TILE_HEIGHT / (PHASES * PHASES))
#define BLOCK(i, j) ((j) * (TILE_WIDTH / PHASES) + (i))
#define SAMPLES (PHASES * PHASES * CHANNELS)
// The positions whose taps one window holds.
#define SPAN_X (WINDOW_WIDTH - TAPS - 2 * PHASES)
#define SPAN_Y (WINDOW_HEIGHT - TAPS - PHASES)
// The right and the bottom are negated, so that a minimum finds all four.
enum { LEFT, TOP, RIGHT, BOTTOM, SIDES };

INLINE void tap_weights(vfloat share, vfloat *weights) {
#if TAPS == 2
  weights[0] = 1.0f - share, weights[1] = share;
#else
  cubic_weights(share, CUBIC, weights);
#endif
}

INLINE void enclose(vfloat *bounds, vfloat x, vfloat y) {
  bounds[LEFT] = vmin(x, bounds[LEFT]), bounds[TOP] = vmin(y, bounds[TOP]);
  bounds[RIGHT] = vmin(-x, bounds[RIGHT]), bounds[BOTTOM] = vmin(-y, bounds[BOTTOM]);
}

// Where the first pixels of blocks lie in the frame: whole pixels, and the share of the next. False outside `span`.
INLINE vint locate(IN_SHARED const float *moves, int x, int y, int width, int height, int is_plain, Window span, vfloat *whole,
                   vfloat *share) {
  vfloat own[2] = {to_float(x + PHASES * LANE_INDEX), splat((float)y)};
  REPEAT(axis, 2) {
    vfloat move = READ_TILE(moves + axis * BLOCKS);
    if (!is_plain) move = vclamp(move, -own[axis], (float)((axis ? height : width) - 1) - own[axis]);
    whole[axis] = own[axis] + vfloor(move), share[axis] = move - vfloor(move);
  }
  if (is_plain) return own[0] == own[0];
  return own[0] < (float)width && whole[0] >= (float)span.left && whole[0] < (float)(span.left + span.width)
      && whole[1] >= (float)span.top && whole[1] < (float)(span.top + span.height);
}

#define TAP(i, j) READ_TILE(corner[(i) % PHASES] + (j) * WINDOW_WIDTH + (i) / PHASES)

// A tap's bits are loaded anew. A CPU would otherwise put all taps on its stack, for the few vectors that need them.
#define TAP_BITS(i, j) BITS(LOAD(AFRESH IN_SHARED, float, corner[(i) % PHASES] + (j) * WINDOW_WIDTH + (i) / PHASES))
#if LANES == 1
#define AFRESH
#else
#define AFRESH volatile
#endif

// The weighted sum, marked if clipped samples have over `limit` of the weight.
INLINE vfloat resample(IN_SHARED const float *row, int column, vfloat *across, vfloat *down, int clipping, float limit) {
  IN_SHARED const float *corner[PHASES];
  REPEAT(k, PHASES) corner[k] = row + ((column + k) & (PHASES - 1)) * (WINDOW_WIDTH / 2) + ((column + k) >> (PHASES - 1));
  vfloat lines[TAPS];
  vint bits = 0;
  REPEAT(j, TAPS) REPEAT(i, TAPS) lines[j] = i ? lines[j] + across[i] * TAP(i, j) : across[i] * TAP(i, j);
  vfloat sum = down[0] * lines[0], share = 0.0f;
  REPEAT(j, TAPS - 1) sum += down[j + 1] * lines[j + 1];
  if (clipping == NONE_CLIPPED) return marked(sum, 0);
  REPEAT(j, TAPS) REPEAT(i, TAPS) bits |= TAP_BITS(i, j);
  if (any_lane((bits & 1) != 0)) REPEAT(j, TAPS) {
    vfloat line = 0.0f;
    REPEAT(i, TAPS) line += vabs(across[i]) * to_float(TAP_BITS(i, j) & 1);
    share += vabs(down[j]) * line;
  }
  return marked(sum, share > limit);
}

KERNEL warp(FRAME_PARAMETERS, GLOBAL const SAMPLE *RESTRICT source, int frame, int source_first, int source_rows, int full_height,
            GLOBAL const float *filters, GLOBAL const SAMPLE *reference_codes, int reference, int first,
            GLOBAL const float *RESTRICT excess, GLOBAL const float *flow, int flow_columns, int flow_first, int flow_rows, int flow_cell,
            int is_shortest, int uncovered, GLOBAL SAMPLE *RESTRICT out) {
  // Lanes that are not meant read up to a vector before and after the planes.
  SHARED float room[COLOURS * WINDOW_PLANE + 4 * LANES], roots[ROOTS_SIZE], moves[2 * BLOCKS], results[SAMPLES * BLOCKS];
  IN_SHARED float *planes = room + 2 * LANES;
  int tile_x = TILE_X, tile_y = first + TILE_Y, rows = height - TILE_Y < TILE_HEIGHT ? (height - TILE_Y + PHASES - 1) / PHASES
      : TILE_HEIGHT / PHASES;
  int columns = width - tile_x < TILE_WIDTH ? (width - tile_x + PHASES - 1) / PHASES : TILE_WIDTH / PHASES;
  vfloat bounds[SIDES];
  float box[SIDES];

  REPEAT(k, SIDES) bounds[k] = 1e9f;
  FOR_AREA(i, j, columns, rows) {
    vfloat x = vmin(to_float(tile_x + PHASES * (i + LANE_INDEX)), (float)((width - 1) & -PHASES)), y = (float)(tile_y + PHASES * j);
    vfloat px = x + 0.5f * (PHASES - 1), py = y + 0.5f * (PHASES - 1);
    vfloat depth = excess[6] * px + (excess[7] * py + excess[8]), scale = 1.0f / (1.0f + depth);
    vfloat across = (excess[0] * px + (excess[1] * py + excess[2]) - px * depth) * scale;
    vfloat down = (excess[3] * px + (excess[4] * py + excess[5]) - py * depth) * scale;
    if (flow_cell) {
      GridPosition at = grid_position(tile_x / PHASES + i, tile_y / PHASES + j, flow_cell / PHASES, flow_columns, flow_first, flow_rows);
      across += grid_value(flow, 0, 2, at), down += grid_value(flow, 1, 2, at);
    }
    enclose(bounds, x + across, y + down);
    WRITE_TILE(moves + BLOCK(i, j), across), WRITE_TILE(moves + BLOCKS + BLOCK(i, j), down);
  }
  reduce(bounds, SIDES, AS_MINIMUM, room, box);
  // A sum may have been rounded up to a whole number.
  float last_x = width - 1, last_y = full_height - 1;
  int left = (int)clamp_scalar(box[LEFT] - 0.05f, 0.0f, last_x), right = (int)clamp_scalar(-box[RIGHT], 0.0f, last_x);
  int top = (int)clamp_scalar(box[TOP] - 0.05f, 0.0f, last_y), bottom = (int)clamp_scalar(-box[BOTTOM], 0.0f, last_y);
  int is_inside = left > 0 && top > 0 && right < width - PHASES && bottom < full_height - PHASES;
  int is_one_window = right - left < SPAN_X && bottom - top < SPAN_Y;
  int is_plain = is_inside && is_one_window && tile_x + TILE_WIDTH <= width;

  // Where each sample of a block has its colour's plane, and its row in that.
  int starts[SAMPLES];
  REPEAT(k, SAMPLES) starts[k] = BAYER ? bayer_colour(sensor, k % 2, k / 2) * WINDOW_PLANE + k / 2 * WINDOW_WIDTH : k * WINDOW_PLANE;

  // Nearly every tile lies within one window. One that is turned far, or holds a mover's edge, takes several.
  int spans_across = (right - left) / SPAN_X + 1, spans = spans_across * ((bottom - top) / SPAN_Y + 1);
  ROLLED for (int n = 0; n < spans; n++) {
    Window span = {left + n % spans_across * SPAN_X, top + n / spans_across * SPAN_Y, SPAN_X, SPAN_Y};
    vfloat whole[2], share[2];
    box[LEFT] = left, box[TOP] = top, box[RIGHT] = -right, box[BOTTOM] = -bottom;
    if (!is_one_window) {
      REPEAT(k, SIDES) bounds[k] = 1e9f;
      FOR_AREA(i, j, columns, rows) {
        vint is_in = locate(moves + BLOCK(i, j), tile_x + PHASES * i, tile_y + PHASES * j, width, full_height, 0, span, whole, share);
        vfloat grown[SIDES];
        REPEAT(side, SIDES) grown[side] = bounds[side];
        enclose(grown, whole[0], whole[1]);
        REPEAT(side, SIDES) bounds[side] = is_in ? grown[side] : bounds[side];
      }
      reduce(bounds, SIDES, AS_MINIMUM, room, box);
      if (box[LEFT] > last_x) continue;
    }
    int window_left = ((int)box[LEFT] + 1 - TAPS / 2) & -PHASES, window_top = (int)box[TOP] + 1 - TAPS / 2;
    Window window = {window_left, window_top - source_first, TAPS / 2 + PHASES - (int)box[RIGHT] - window_left,
                     TAPS / 2 + PHASES - (int)box[BOTTOM] - window_top};
    int clipping = load_window(sensor, width, source_rows, source, frame, filters, window, roots, planes);

    FOR_AREA(i, j, columns, rows) {
      int x = tile_x + PHASES * i, y = tile_y + PHASES * j;
      IN_SHARED float *result = results + BLOCK(i, j);
      vint pending = locate(moves + BLOCK(i, j), x, y, width, full_height, is_plain, span, whole, share);
      if (clipping == ALL_CLIPPED) {
        REPEAT(k, SAMPLES) WRITE_TILE(result + k * BLOCKS, pending ? marked(splat(1e15f), 1) : READ_TILE(result + k * BLOCKS));
        continue;
      }
      vfloat across[TAPS], down[TAPS];
      tap_weights(share[0], across), tap_weights(share[1], down);
      // Lanes that move by the same whole pixels read consecutive memory. A smooth warp has one or two such
      // groups in a vector, which is far cheaper than gathering every tap. A key is lane 0's column, and its row.
      vint keys = to_int(whole[0] - (float)(window_left - 1 + TAPS / 2 - 2 * LANES)
          + 1024.0f * (whole[1] - (float)(window_top - 1 + TAPS / 2))) - PHASES * LANE_INDEX;
      if (IS_MOSAIC && !BAYER) keys += to_int(field(sensor, 0, COLOUR, x, y, 0)) * (1024 * WINDOW_HEIGHT);
      while (any_lane(pending)) {
        int key = first_lane(keys, pending);
        vint in_group = pending && keys == key;
        ROLLED for (int k = 0; k < SAMPLES; k++) {
          IN_SHARED const float *row = planes + starts[k] + (key >> 10) * WINDOW_WIDTH;
          vfloat value = resample(row, (key & 1023) - 2 * LANES + k % PHASES, across, down, clipping,
              is_shortest ? SHORTEST_SHARE : TAINTED_SHARE);
          WRITE_TILE(result + k * BLOCKS, LANES == 1 ? value : in_group ? value : READ_TILE(result + k * BLOCKS));
        }
        pending = pending && !in_group;
      }
    }
    SYNC();
  }

  float offset = IS_MOSAIC ? root_offset(sensor, frame) : 0.0f, reach = uncovered == AS_OCCLUDED ? EDGE_REACH : 0.0f;
  FOR_AREA(i, j, columns, height - TILE_Y < TILE_HEIGHT ? height - TILE_Y : TILE_HEIGHT) {
    vfloat values[PHASES * CHANNELS];
    REPEAT(k, PHASES * CHANNELS) values[k] = READ_TILE(results + (j % PHASES * PHASES + k) * BLOCKS + BLOCK(i, j / PHASES));
    zip(values, PHASES);
    REPEAT(part, PHASES) {
      int x = tile_x + PHASES * i + part * LANES, y = TILE_Y + j;
      if (x >= width) continue;
      vfloat *value = values + part, black[CHANNELS], clip[CHANNELS];
      REPEAT(c, CHANNELS) {
        black[c] = field(sensor, frame, BLACK, x, y, c), clip[c] = field(sensor, frame, CLIP, x, y, c);
        vfloat code = IS_MOSAIC ? black[c] + (sqr(vmax(value[c], 0.0f)) - offset) * field(sensor, frame, SPAN, x, y, c) : value[c];
        // The shortest frame is the last source of highlights, so its clipped areas must not grow.
        vint clipped = (BITS(value[c]) & 1) != 0 && code > vmix(black[c], clip[c], is_shortest ? SHORTEST_SATURATION : -1e20f);
        value[c] = clipped ? clip[c] : vmin(code, clip[c]);
      }
      if (!is_inside && uncovered != AS_EDGE) {
        vfloat across[PHASES], down[PHASES];
        REPEAT(k, PHASES) across[k] = READ_TILE(moves + BLOCK(i, j / PHASES)), down[k] = READ_TILE(moves + BLOCKS + BLOCK(i, j / PHASES));
        zip(across, PHASES), zip(down, PHASES);
        vint outside = vabs(lane_x(x) + across[part] - 0.5f * last_x) > 0.5f * width + reach
            || vabs((float)(first + y) + down[part] - 0.5f * last_y) > 0.5f * full_height + reach;
        Sample pixel[CHANNELS];
        read_pixel(FRAME_ARGUMENTS, reference_codes, reference, x, y, pixel);
        // Where the shortest frame does not cover a clipped reference, its edge is repeated.
        REPEAT(c, CHANNELS) value[c] = uncovered == AS_OCCLUDED
            ? (outside && coupled_saturation(pixel, c) > OCCLUDED_SATURATION ? black[c] : value[c])
            : (outside && pixel[c].saturation_fraction < (is_shortest ? CLIPPED : 1e30f) ? clip[c] : value[c]);
      }
      if (IS_INTEGER) REPEAT(c, CHANNELS) value[c] = vmax(value[c], 0.0f) + 0.5f;
      store_codes(out + (size_t)y * width * CHANNELS, x, width, value);
    }
  }
}
