// Reading what bin_cells wrote.
typedef struct {
  real radiance, variance;
  whole clipped;
} Cell;

INLINE Cell read_cell(GLOBAL const float *cells, int colour, int x, int y, int width, int height) {
  real variance = load_plane(cells, COLOURS + colour, 2 * COLOURS, x, y, width, height);
  Cell cell = {load_plane(cells, colour, 2 * COLOURS, x, y, width, height), magnitude(variance), variance < 0.0f};
  return cell;
}

// A clipped cell is a lower bound, which only counts where it is broken.
INLINE real cell_difference(Cell a, Cell b) {
  real difference = a.clipped ? most(a.radiance - b.radiance, 0.0f) : a.radiance - b.radiance;
  return b.clipped ? least(difference, 0.0f) : difference;
}
