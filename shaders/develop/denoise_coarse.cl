// A reduced level of the denoiser: a bilateral filter on luminance and colour differences. See gpuhdr/develop/denoise.py.
#include "grid.h"
#include "noise_planes.h"
#include "rings.h"

// `coarser` is the change of the next level, unless this is the coarsest, on which noise has its cells.
KERNEL denoise_coarse(GLOBAL const float *level, GLOBAL const float *coarser, GLOBAL const float *RESTRICT noise,
                      GLOBAL float *RESTRICT out, int width, int height, int is_coarsest, float per_luminance, float per_colour) {
  SHARED float tile[COLOURS * PLANE];
  FOR_TILE(i, j, 2 * RADIUS, 2 * RADIUS, width, height) {
    int x = TILE_X + i - RADIUS, y = inside(TILE_Y + j - RADIUS, height, 1);
    GridPosition at = grid_position(x, y, 2, (width + 1) / 2, 0, (height + 1) / 2);
    at.across = grid_step(vmin(lane_x(x), (float)(width - 1)), 2.0f, at.columns);
    REPEAT(c, COLOURS) {
      vfloat value = load_plane(level, c, COLOURS + 1, x, y, width, height);
      WRITE_TILE(tile + c * PLANE + j * STRIDE + i, is_coarsest ? value : value + grid_value(coarser, c, COLOURS, at));
    }
  }
  SYNC();
  FOR_PIXELS(x, y, width, height) {
#define NOISE(plane) (is_coarsest ? noise_at(noise, plane, x, y, width, 1) : noise_at(noise, plane, x, y, width, 2))
    IN_SHARED const float *middle = tile + (y - TILE_Y + RADIUS) * STRIDE + x - TILE_X + RADIUS;
    vfloat own[COLOURS], visibility = NOISE(VISIBILITY);
    REPEAT(c, COLOURS) own[c] = READ_TILE(middle + c * PLANE);
    if (any_lane(visibility > 0.0f)) {
      vfloat luminance_scale = per_luminance * NOISE(LUMINANCE_PRECISION) * NOISE(CALM), colour_scale = per_colour * NOISE(COLOUR_PRECISION);
      vfloat total[COLOURS], luminance_weights = 1.0f, colour_weights = 1.0f;
      REPEAT(c, COLOURS) total[c] = 0.0f;
      REPEAT(ring, 3) if (ring < 2 || is_coarsest) REPEAT(turn, 4) {
        vfloat step[COLOURS], colour = 0.0f;
        REPEAT(c, COLOURS) step[c] = READ_TILE(middle + c * PLANE + NEIGHBOUR(ring, turn)) - own[c];
        REPEAT(c, COLOURS - 1) colour += sqr(step[c + 1]);
        vfloat luminance = sqr(step[0]);
        vfloat weight = sqr(vmax(REACH(ring) - luminance * luminance_scale - colour * (CROSS_WEIGHT * colour_scale), 0.0f));
        total[0] += weight * step[0], luminance_weights += weight;
        weight = sqr(vmax(REACH(ring) - (CROSS_WEIGHT * luminance + colour) * colour_scale, 0.0f));
        REPEAT(c, COLOURS - 1) total[c + 1] += weight * step[c + 1];
        colour_weights += weight;
      }
      REPEAT(c, COLOURS) own[c] += total[c] * (visibility / (c ? colour_weights : luminance_weights));
    }
    REPEAT(c, COLOURS) {
      if (is_coarsest || !c) own[c] -= load_plane(level, c, COLOURS + 1, x, y, width, height);
      store_plane(out, c, COLOURS, x, y, width, own[c]);
    }
  }
}
