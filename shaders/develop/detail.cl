// Denoising's last level and capture sharpening, which share their neighbours. See gpuhdr/develop/detail.py.
#include "grid.h"
#include "noise_planes.h"
#include "rings.h"

INLINE vfloat bilateral_change(IN_SHARED const float *middle, vfloat own, vfloat scale) {
  vfloat total = 0.0f, weights = 1.0f;
  REPEAT(ring, 3) REPEAT(turn, 4) {
    vfloat step = READ_TILE(middle + NEIGHBOUR(ring, turn)) - own, weight = sqr(vmax(REACH(ring) - step * step * scale, 0.0f));
    total += weight * step, weights += weight;
  }
  return total / weights;
}

// `shares` has the weight of a neighbour in each ring, in the blur that is undone.
INLINE vfloat sharpening_change(IN_SHARED const float *middle, vfloat own, vfloat precision, GLOBAL const float *shares, float amount) {
  vfloat detail = 0.0f, low = own, high = own;
  REPEAT(ring, 3) {
    vfloat sum = 0.0f;
    REPEAT(turn, 4) {
      vfloat near = READ_TILE(middle + NEIGHBOUR(ring, turn));
      sum = turn ? sum + near : near;
      if (ring == 1) low = vmin(near, low), high = vmax(near, high);
    }
    detail += shares[ring] * (4.0f * own - sum);
  }
  vfloat variances = detail * detail * precision, sharp = own + amount * detail * variances / (variances + SHARPENED_VARIANCES);
  return vmix(vclamp(sharp, low, high), sharp, OVERSHOOT) - own;
}

// `coarse` has the change of luminance and the denoised colour differences, at half the size.
KERNEL detail(GLOBAL const float *RESTRICT planes, GLOBAL const float *coarse, GLOBAL const float *noise,
              GLOBAL const float *RESTRICT shares, GLOBAL float *RESTRICT out, int width, int height, int skip, int rows,
              int denoises, float per_luminance, float per_colour, float grain, float amount) {
  const float basis[COLOURS * COLOURS] = {BASIS};
  SHARED float tile[PLANE];
  FOR_TILE(i, j, 2 * RADIUS, 2 * RADIUS, width, rows) {
    vfloat sum = 0.0f;
    REPEAT(k, COLOURS) sum += load_plane(planes, k, COLOURS, TILE_X + i - RADIUS, skip + TILE_Y + j - RADIUS, width, height);
    WRITE_TILE(tile + j * STRIDE + i, basis[0] * sum);
  }
  SYNC();
  FOR_PIXELS(x, row, width, rows) {
#define NOISE(plane) noise_at(noise, plane, x, y, width, CELL)
    IN_SHARED const float *middle = tile + (row - TILE_Y + RADIUS) * STRIDE + x - TILE_X + RADIUS;
    int y = skip + row;
    vfloat colours[COLOURS], own = READ_TILE(middle), change = 0.0f, visibility = NOISE(VISIBILITY), precision = NOISE(LUMINANCE_PRECISION);
    int is_filtered = denoises && any_lane(visibility > 0.0f);
    if (is_filtered) change = bilateral_change(middle, own, per_luminance * precision) * visibility * (1.0f - grain * NOISE(CALM));
    if (amount > 0.0f) change += sharpening_change(middle, own + change, precision, shares, amount);
    REPEAT(k, COLOURS) colours[k] = load_plane(planes, k, COLOURS, x, y, width, height);
    if (is_filtered) {
      GridPosition at = grid_position(x, y, 2, (width + 1) / 2, 0, (height + 1) / 2);
      vfloat fine[COLOURS], energy = 0.0f;
      change += visibility * grid_value(coarse, 0, COLOURS, at);
      UNROLL for (int c = 1; c < COLOURS; c++) {
        fine[c] = -grid_value(coarse, c, COLOURS, at);
        REPEAT(k, c + 1) fine[c] += basis[c * COLOURS + k] * colours[k];
        energy += sqr(fine[c]);
      }
      vfloat removed = visibility * sqr(vmax(1.0f - energy * per_colour * NOISE(COLOUR_PRECISION), 0.0f));
      UNROLL for (int c = 1; c < COLOURS; c++) REPEAT(k, c + 1) colours[k] -= basis[c * COLOURS + k] * (removed * fine[c]);
    }
    REPEAT(k, COLOURS) store_plane(out, k, COLOURS, x, row, width, colours[k] + basis[0] * change);
  }
}
