// Reading what bin_cells wrote.
typedef struct {
  real radiance, variance;
  whole clipped;
} Cell;

// Edges are mirrored. Repeating them would let one noisy cell outvote its neighbours in a filter.
INLINE Cell read_cell(GLOBAL const float *cells, int colour, int x, int y, int width, int height) {
  GLOBAL const float *row = cells + (size_t)inside(y, height, MIRROR) * 2 * COLOURS * width;
  real radiance, variance;
  load_floats(row + colour * width, x, width, MIRROR, &radiance);
  load_floats(row + (COLOURS + colour) * width, x, width, MIRROR, &variance);
  Cell cell = {radiance, magnitude(variance), variance < 0.0f};
  return cell;
}

// A clipped cell is a lower bound, which only counts where it is broken.
INLINE real cell_difference(Cell a, Cell b) {
  real difference = a.clipped ? most(a.radiance - b.radiance, 0.0f) : a.radiance - b.radiance;
  return b.clipped ? least(difference, 0.0f) : difference;
}
