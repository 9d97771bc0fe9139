// A nearest-neighbour field: for each cell, the offset to its patch in the source, and what that patch costs.
enum { RIGHT, DOWN, COST, FIELD_PLANES };

// Where the source's planes hold the cell that lies (right, down) from (x, y).
INLINE whole source_index(int x, int y, real right, real down, int width, int height) {
  whole column = to_whole(between(lane_x(x) + right, 0.0f, (float)(width - 1)));
  return to_whole(between((float)y + down, 0.0f, (float)(height - 1))) * (COLOURS * width) + column;
}
