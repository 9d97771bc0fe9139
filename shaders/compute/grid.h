// Interpolating a coarse grid that has one entry per cell of pixels.
typedef struct {
  whole before, after;
  real share;
} GridStep;

INLINE GridStep grid_step(real position, float cell, int count) {
  real place = between((position + 0.5f) * (1.0f / cell) - 0.5f, 0.0f, (float)(count - 1));
  GridStep step = {to_whole(place), to_whole(least(place + 1.0f, (float)(count - 1))), place - to_real(to_whole(place))};
  return step;
}
