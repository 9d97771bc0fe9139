// The centres of tiles, in pixels: the corner of every other block each way, and then the `strongest` of the others.
#include "block.h"

KERNEL choose_tiles(GLOBAL const float *RESTRICT corners, GLOBAL float *RESTRICT out, int columns, int rows, int strongest, float cell) {
  int blocks = columns * rows, even = (columns + 1) / 2 * ((rows + 1) / 2);
  GLOBAL const float *strengths = corners + 2 * blocks;
  ROLLED for (int own = THREAD; own < blocks; own += THREADS) {
    int column = own % columns, row = own / columns, is_even = column % 2 == 0 && row % 2 == 0;
    vfloat stronger = 0.0f;
    ROLLED for (int k = 0; k < blocks; k += LANES) {
      vfloat other = load_plane(strengths, 0, 1, k, 0, blocks, 1);
      stronger += one_if(k + LANE_INDEX < blocks && (other > strengths[own] || (other == strengths[own] && k + LANE_INDEX < own)));
    }
    int rank = (int)lane_sum(stronger);
    REPEAT(axis, 2) {
      GLOBAL float *centres = out + axis * (even + strongest);
      if (is_even) centres[row / 2 * ((columns + 1) / 2) + column / 2] = corners[axis * blocks + own] * cell;
      if (rank < strongest) centres[even + rank] = is_even ? -1.0f : corners[axis * blocks + own] * cell;
    }
  }
}
