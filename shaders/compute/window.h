// A window of a frame with every colour at every pixel, in shared memory. gpuhdr/compute/colour_planes.py has the same.
// A value's lowest bit says that it comes from a clipped sample. A mosaic's values are square roots.
#include "sensor.h"
#include "block.h"

// A Bayer row is stored as its even columns and then its odd ones, so that all lanes have one colour.
#define PHASES (BAYER ? 2 : 1)
#define WINDOW_WIDTH (TILE_WIDTH + (LANES == 1 ? 16 : 32))
#define WINDOW_HEIGHT (TILE_HEIGHT * 3 / 2)
#define WINDOW_PLANE (WINDOW_WIDTH * WINDOW_HEIGHT)
#define RADIUS 2
#define ROOTS_PHASE ((WINDOW_WIDTH + 2 * RADIUS) / PHASES + LANES - 1)
#define ROOTS_STRIDE (PHASES * ROOTS_PHASE)
#define ROOTS_SIZE (IS_MOSAIC ? ROOTS_STRIDE * (WINDOW_HEIGHT + 2 * RADIUS) : 1)

typedef struct {
  int left, top, width, height;
} Window;
enum { NONE_CLIPPED, SOME_CLIPPED, ALL_CLIPPED };

INLINE vfloat marked(vfloat value, vint bits) { return FROM_BITS((BITS(value) & ~1) | (bits & 1)); }

// Beside a light a thousand times brighter, a linear filter rings far past its neighbours.
INLINE vfloat without_ringing(vfloat level, vfloat low, vfloat high) { return vclamp(level, 0.5f * low, 2.0f * high); }

INLINE int bayer_colour(GLOBAL const float *sensor, int x, int y) {
  return (int)sensor[FRAME_START(0) + NUMBERS + (COLOUR * PERIOD_Y + phase(y, PERIOD_Y)) * PATTERN_ROW + x];
}

#if BAYER
INLINE vfloat between_two(vfloat detail, vfloat a, vfloat b) {
  return marked(without_ringing(0.5f * (a + b) + detail, vmin(a, b), vmax(a, b)), BITS(a) | BITS(b));
}

INLINE vfloat among_four(vfloat detail, vfloat a, vfloat b, vfloat c, vfloat d) {
  vfloat low = vmin(vmin(a, b), vmin(c, d)), high = vmax(vmax(a, b), vmax(c, d));
  return marked(without_ringing(0.25f * (a + b + c + d) + detail, low, high), BITS(a) | BITS(b) | BITS(c) | BITS(d));
}

// Malvar's four filters written out, which takes a fifth of the work of the general table.
INLINE void demosaic(GLOBAL const float *sensor, GLOBAL const float *filters, IN_SHARED const float *roots, int y, IN_SHARED float *out) {
  int green_phase = bayer_colour(sensor, 1, y) == 1, in_row = bayer_colour(sensor, 1 - green_phase, y);
  float borrow = 1.0f / 3 / 8;
  REPEAT(is_green, 2) {
    int own_phase = is_green ? green_phase : 1 - green_phase;
    IN_SHARED const float *middle = roots + own_phase * ROOTS_PHASE, *left = roots + (1 - own_phase) * ROOTS_PHASE + own_phase - 1;
    IN_SHARED float *to = out + own_phase * (WINDOW_WIDTH / 2);
#define AT(column, down, right) READ_TILE(column + (down) * ROOTS_STRIDE + (right))
    vfloat own = AT(middle, 0, 0), west = AT(left, 0, 0), east = AT(left, 0, 1), north = AT(middle, -1, 0), south = AT(middle, 1, 0);
    vfloat a = AT(left, -1, 0), b = AT(left, -1, 1), c = AT(left, 1, 0), d = AT(left, 1, 1);
    vfloat far_across = AT(middle, 0, -1) + AT(middle, 0, 1), far_down = AT(middle, -2, 0) + AT(middle, 2, 0);
    if (is_green) {
      vfloat peak = 5.0f * own - (a + b + c + d);
      WRITE_TILE(to + WINDOW_PLANE, own);
      WRITE_TILE(to + in_row * WINDOW_PLANE, between_two(borrow * (peak - far_across + 0.5f * far_down), west, east));
      WRITE_TILE(to + (2 - in_row) * WINDOW_PLANE, between_two(borrow * (peak - far_down + 0.5f * far_across), north, south));
    } else {
      vfloat curvature = 4.0f * own - far_across - far_down;
      WRITE_TILE(to + in_row * WINDOW_PLANE, own);
      WRITE_TILE(to + WINDOW_PLANE, among_four(borrow * curvature, west, east, north, south));
      WRITE_TILE(to + (2 - in_row) * WINDOW_PLANE, among_four(1.5f * borrow * curvature, a, b, c, d));
    }
  }
}
#else
INLINE void demosaic(GLOBAL const float *sensor, GLOBAL const float *filters, IN_SHARED const float *roots, int x, int y,
                     IN_SHARED float *out) {
  ROLLED for (int k = 0; k < COLOURS; k++) {
    GLOBAL const float *taps = filters + (phase(y, PERIOD_Y) * COLOURS + k) * 25 * PATTERN_ROW + phase(x, PERIOD_X);
    vfloat sum = 0.0f, low = 1e30f, high = -1e30f;
    vint bits = 0;
    ROLLED for (int j = 0; j < 5; j++) {
      REPEAT(i, 5) sum += LOAD(GLOBAL, float, taps + (j * 5 + i) * PATTERN_ROW) * READ_TILE(roots + (j - 2) * ROOTS_STRIDE + i - 2);
    }
    ROLLED for (int j = -1; j <= 1; j++) REPEAT(i, 3) {
      vint like = field(sensor, 0, COLOUR, x + i - 1, y + j, 0) == (float)k;
      vfloat root = READ_TILE(roots + j * ROOTS_STRIDE + i - 1);
      low = like ? vmin(low, root) : low, high = like ? vmax(high, root) : high, bits = like ? bits | BITS(root) : bits;
    }
    bits = field(sensor, 0, COLOUR, x, y, 0) == (float)k ? BITS(READ_TILE(roots)) : bits;
    WRITE_TILE(out + k * WINDOW_PLANE, marked(low <= high ? without_ringing(sum, low, high) : sum, bits));
  }
}
#endif

// Fills `planes`, unless all is clipped. `window` is in the rows of `codes`, and starts on a multiple of PHASES.
INLINE int load_window(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, GLOBAL const float *filters, Window window,
                       IN_SHARED float *roots, IN_SHARED float *planes) {
  int margin = IS_MOSAIC ? RADIUS : 0;
  float offset = IS_MOSAIC ? root_offset(sensor, frame) : 0.0f;
  vint some = 0, all = -1;
  FOR_AREA(i, j, (window.width + 2 * margin + PHASES - 1) / PHASES, window.height + 2 * margin) {
    vfloat values[PHASES * CHANNELS];
    REPEAT(part, PHASES) {
      Sample pixel[CHANNELS];
      read_pixel(FRAME_ARGUMENTS, codes, frame, window.left - margin + PHASES * i + part * LANES, window.top - margin + j, pixel);
      REPEAT(c, CHANNELS) {
        vint clipped = IS_CLIPPED(pixel[c]);
        values[part + c] = marked(IS_MOSAIC ? vsqrt(vmax(pixel[c].level + offset, 1e-6f)) : pixel[c].code, clipped);
        some |= clipped, all &= clipped;
      }
    }
    unzip(values, PHASES);
    if (IS_MOSAIC) REPEAT(part, PHASES) WRITE_TILE(roots + j * ROOTS_STRIDE + part * ROOTS_PHASE + i, values[part]);
    else REPEAT(c, CHANNELS) WRITE_TILE(planes + c * WINDOW_PLANE + j * WINDOW_WIDTH + i, values[c]);
  }
  SYNC();
  // On a GPU a thread has seen only its own samples.
  int clipping = LANES == 1 ? SOME_CLIPPED : !any_lane(some) ? NONE_CLIPPED : any_lane(~all) ? SOME_CLIPPED : ALL_CLIPPED;
#if IS_MOSAIC
  if (clipping != ALL_CLIPPED) FOR_AREA(i, j, (window.width + PHASES - 1) / PHASES, window.height) {
    demosaic(sensor, filters, roots + (j + RADIUS) * ROOTS_STRIDE + RADIUS / PHASES + i,
#if !BAYER
             window.left + i,
#endif
             window.top + j, planes + j * WINDOW_WIDTH + i);
  }
  SYNC();
#endif
  return clipping;
}
