// One level of the denoiser: a bilateral filter on luminance and colour differences. See gpuhdr/develop/denoise.py.
#include "grid.h"
#include "noise_planes.h"
#define RADIUS 2
#define STRIDE TILE_STRIDE(2 * RADIUS)
#define PLANE TILE_SIZE(2 * RADIUS, 2 * RADIUS)
// The 5 x 5 pixels without their middle and corners: five places, nearest first, each turned four ways.
#define FOR_NEIGHBOURS(first, last) ROLLED for (int n = first; n <= (last); n++) REPEAT(turn, 4)
#define ALONG (n == 3 || n == 4 ? 2 : 1)
#define ASIDE (n < 3 ? n - 1 : n - 3)
#define OFFSET ((turn % 2 ? ALONG * STRIDE - ASIDE : ASIDE * STRIDE + ALONG) * (1 - turn / 2 * 2))
#define REACH (1.0f - FALLOFF * (float)(ALONG * ALONG + ASIDE * ASIDE))

// `coarse` is the change of the next level, unless this is the coarsest, on which noise has its cells.
KERNEL denoise(GLOBAL const float *planes, GLOBAL const float *coarse, GLOBAL const float *RESTRICT noise, GLOBAL float *RESTRICT out,
               int width, int height, int noise_cell, int is_finest, float per_luminance, float per_colour, float grain) {
  const float basis[COLOURS * COLOURS] = {BASIS};
  SHARED float tile[COLOURS * PLANE];
  FOR_TILE(i, j, 2 * RADIUS, 2 * RADIUS, width, height) {
    int x = TILE_X + i - RADIUS, y = inside(TILE_Y + j - RADIUS, height, 1);
    vfloat colours[COLOURS];
    REPEAT(k, COLOURS) colours[k] = load_plane(planes, k, COLOURS, x, y, width, height);
    if (noise_cell > 1) {
      GridPosition at = grid_position(x, y, 2, (width + 1) / 2, 0, (height + 1) / 2);
      at.across = grid_step(vmin(lane_x(x), (float)(width - 1)), 2.0f, at.columns);
      REPEAT(k, COLOURS) colours[k] += grid_value(coarse, k, COLOURS, at);
    }
    REPEAT(c, COLOURS) {
      vfloat sum = 0.0f;
      REPEAT(k, COLOURS) sum += basis[c * COLOURS + k] * colours[k];
      WRITE_TILE(tile + c * PLANE + j * STRIDE + i, sum);
    }
  }
  SYNC();
  FOR_PIXELS(x, y, width, height) {
    IN_SHARED const float *middle = tile + (y - TILE_Y + RADIUS) * STRIDE + x - TILE_X + RADIUS;
    vfloat variances[NOISE_PLANES], own[COLOURS], total[COLOURS], luminance_weights = 1.0f, colour_weights = 1.0f;
    if (noise_cell > 1) {
      GridPosition at = grid_position(x, y, noise_cell, (width + noise_cell - 1) / noise_cell, 0, (height + noise_cell - 1) / noise_cell);
      REPEAT(k, NOISE_PLANES) variances[k] = grid_value(noise, k, NOISE_PLANES, at);
    } else {
      REPEAT(k, NOISE_PLANES) variances[k] = load_plane(noise, k, NOISE_PLANES, x, y, width, height);
    }
    vfloat precision = 1.0f / variances[VARIANCE], calm = vsqrt(variances[BEST_VARIANCE] * precision);
    precision *= is_finest ? calm : calm * calm;
    vfloat luminance_scale = per_luminance * precision, colour_scale = per_colour * precision;
    REPEAT(c, COLOURS) own[c] = READ_TILE(middle + c * PLANE), total[c] = 0.0f;
    FOR_NEIGHBOURS(1, is_finest ? 2 : 5) {
      vfloat step[COLOURS], colour = 0.0f;
      REPEAT(c, COLOURS) step[c] = READ_TILE(middle + c * PLANE + OFFSET) - own[c];
      REPEAT(c, COLOURS - 1) colour += sqr(step[c + 1]);
      vfloat luminance = sqr(step[0]);
      vfloat weight = sqr(vmax(REACH - luminance * luminance_scale - colour * (CROSS_WEIGHT * colour_scale), 0.0f));
      total[0] += weight * step[0], luminance_weights += weight;
      weight = sqr(vmax(REACH - (CROSS_WEIGHT * luminance + colour) * colour_scale, 0.0f));
      REPEAT(c, COLOURS - 1) total[c + 1] += weight * step[c + 1];
      colour_weights += weight;
    }
    // On the finest level, colour and its edges are taken from the adjacent pixels alone.
    if (is_finest) FOR_NEIGHBOURS(3, 5) {
      vfloat step = READ_TILE(middle + OFFSET) - own[0], weight = sqr(vmax(REACH - step * step * luminance_scale, 0.0f));
      total[0] += weight * step, luminance_weights += weight;
    }
    own[0] += total[0] / luminance_weights * (1.0f - grain * calm);
    REPEAT(c, COLOURS - 1) own[c + 1] += total[c + 1] * (1.0f / colour_weights);
    REPEAT(k, COLOURS) {
      vfloat sum = is_finest ? splat(0.0f) : -load_plane(planes, k, COLOURS, x, y, width, height);
      REPEAT(c, COLOURS) sum += basis[c * COLOURS + k] * own[c];
      store_plane(out, k, COLOURS, x, y, width, sum);
    }
  }
}
