// Interpolating a coarse grid that has one entry per cell of 2 or more pixels each way.
typedef struct {
  whole before, after;
  real share;
} GridStep;

INLINE GridStep grid_step(real position, float cell, int count) {
  real place = between((position + 0.5f) * (1.0f / cell) - 0.5f, 0.0f, (float)(count - 1));
  GridStep step = {to_whole(place), to_whole(least(place + 1.0f, (float)(count - 1))), place - to_real(to_whole(place))};
  return step;
}

// Where the pixels at (x, y) lie in a grid of planes, whose row 0 is row `first` of the whole grid.
typedef struct {
  GridStep across;
  int above, below, columns;
  float down;
} GridPlace;

INLINE GridPlace grid_place(int x, int y, int cell, int columns, int first, int rows) {
  float place = ((float)y + 0.5f) * (1.0f / cell) - 0.5f;
  place = place < 0.0f ? 0.0f : place;
  int above = (int)place - first;
  GridPlace found = {grid_step(lane_x(x), cell, columns), above < rows ? above : rows - 1,
                     above + 1 < rows ? above + 1 : rows - 1, columns, place - (float)(int)place};
  return found;
}

INLINE real grid_value(GLOBAL const float *planes, int plane, int count, GridPlace at) {
  real sides[2];
  GLOBAL const float *above = planes + (at.above * count + plane) * at.columns, *below = planes + (at.below * count + plane) * at.columns;
  gather_near(above, below, at.down, at.across.before, at.across.after, at.columns, sides);
  return blend(sides[0], sides[1], at.across.share);
}
