// How far one frame's cell is from another's. A clipped cell is a bound, and only counts where it is broken.
#include "cells.h"
#define CELLS_OF(frame) LISTED(float, first_cells, cell_addresses, frame)

INLINE void read_cells(GLOBAL const float *cells, float gain, int x, int y, int width, int height, Cell *out) {
  REPEAT(c, COLOURS) {
    out[c] = read_cell(cells, c, x, y, width, height);
    out[c].radiance *= gain, out[c].variance *= gain * gain;
  }
}

INLINE real brightness(Cell *cell) {
  real top = cell[0].radiance;
  REPEAT(c, COLOURS - 1) top = most(top, cell[c + 1].radiance);
  return most(top, 0.0f);
}

// The mean square, in units of the bandwidth and the noise. `own_noise` is how far the first cell's counts.
INLINE real distance_between(Cell *own, Cell *other, float bandwidth, float own_noise) {
  real leeway = squared(bandwidth * least(brightness(own), brightness(other))), sum = 0.0f;
  REPEAT(c, COLOURS) sum += squared(cell_difference(own[c], other[c])) / (leeway + own_noise * own[c].variance + other[c].variance);
  return sum * (1.0f / COLOURS);
}

INLINE whole is_clipped(Cell *cell) {
  whole clipped = cell[0].clipped;
  REPEAT(c, COLOURS - 1) clipped = clipped || cell[c + 1].clipped;
  return clipped;
}

// A cell's vote: less where noise hides differences of a bandwidth, and where it is only a bound.
INLINE real reliability(Cell *cell, float bandwidth) {
  real leeway = squared(bandwidth * brightness(cell));
  return (leeway / (leeway + cell[COLOURS / 2].variance) + LEAST_VOTE) * (is_clipped(cell) ? splat(BOUND_VOTE) : splat(1.0f));
}
