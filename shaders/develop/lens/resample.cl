// Resamples each colour by its own smooth moves: its plane, or its lattice in a Bayer mosaic. See gpuhdr/develop/lens/resampling.py.
#include "cubic.h"
#include "grid.h"
#define PLANES (BAYER ? 1 : COLOURS)
#define STEP (BAYER ? 2 : 1)

INLINE vfloat load_tap(GLOBAL const float *plane, int x, int y, int width, int rows) {
  vfloat value;
  load_floats(plane + (size_t)inside(y, rows, STEP) * PLANES * width, x, width, STEP, &value);
  return value;
}

// The 4 x 4 samples from (left, top) on, for lanes that lie side by side in the source too.
INLINE vfloat bicubic(GLOBAL const float *plane, int left, int top, int width, int rows, vfloat *across, vfloat *down) {
  vfloat sum = 0.0f;
  if (left >= 0 && left + LANES + 3 * STEP <= width && top >= 0 && top + 3 * STEP < rows) {
    GLOBAL const float *corner = plane + (size_t)top * PLANES * width + left;
    FETCH_AHEAD(ADDRESS(corner + 3 * STEP * PLANES * width));
    REPEAT(j, 4) {
      vfloat line = 0.0f;
      REPEAT(i, 4) line += across[i] * LOAD(GLOBAL, float, corner + STEP * (j * PLANES * width + i));
      sum += down[j] * line;
    }
    return sum;
  }
  ROLLED for (int j = 0; j < 4; j++) {
    vfloat line = 0.0f;
    REPEAT(i, 4) line += across[i] * load_tap(plane, left + STEP * i, top + STEP * j, width, rows);
    sum += (j == 0 ? down[0] : j == 1 ? down[1] : j == 2 ? down[2] : down[3]) * line;
  }
  return sum;
}

// `planes` hold `source_rows` from row `first`, and `out` gets `rows` from row `top`. `moved` has a bit for each colour.
KERNEL resample(GLOBAL const float *RESTRICT planes, GLOBAL const float *RESTRICT moves, GLOBAL float *RESTRICT out, int width, int height,
                int first, int source_rows, int top, int rows, int cell, int grid_columns, int grid_rows, int moved, int red_row,
                int red_column) {
  FOR_PIXELS(x, row, width, rows) {
    int y = top + row, is_blue_row = (y ^ red_row) & 1;
    GridPosition at = grid_position(x + cell, y + cell, cell, grid_columns, 0, grid_rows);
    ROLLED for (int plane = 0; plane < PLANES; plane++) {
      int colour = BAYER ? 2 * is_blue_row : plane;
      vint pending = lane_x(x) < (float)width;
      if (BAYER) pending = pending && ((x + LANE_INDEX) & 1) == (red_column ^ is_blue_row);
      vfloat value = BAYER || !(moved >> colour & 1) ? load_tap(planes + plane * width, x, y - first, width, source_rows) : splat(0.0f);
      if (moved >> colour & 1) {
        vfloat right = vclamp(grid_value(moves, 2 * colour, 2 * COLOURS, at), -lane_x(x), (float)(width - 1) - lane_x(x)) * (1.0f / STEP);
        vfloat below = vclamp(grid_value(moves, 2 * colour + 1, 2 * COLOURS, at), (float)-y, (float)(height - 1 - y)) * (1.0f / STEP);
        vfloat across[4], down[4];
        cubic_weights(right - vfloor(right), CUBIC, across), cubic_weights(below - vfloor(below), CUBIC, down);
        // Lanes that move by the same whole samples are taken together.
        vint columns = to_int(vfloor(right)), lines = to_int(vfloor(below));
        while (any_lane(pending)) {
          int column = first_lane(columns, pending), line = first_lane(lines, pending);
          vint in_group = pending && columns == column && lines == line;
          vfloat found = bicubic(planes + plane * width, x + STEP * (column - 1), y - first + STEP * (line - 1), width, source_rows, across,
              down);
          value = in_group ? found : value, pending = pending && !in_group;
        }
      }
      store_plane(out, plane, PLANES, x, row, width, value);
    }
  }
}
