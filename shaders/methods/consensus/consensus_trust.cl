// One frame's trust, from its agreement in 3 x 3 cells: the least, unless that is a lone speck of noise.
KERNEL consensus_trust(GLOBAL const float *RESTRICT agreement, GLOBAL float *RESTRICT out, int frame, int count, int width,
                       int height) {
  FOR_PIXELS(x, y, width, height) {
    real lowest = 1.0f, next = 1.0f;
    ROLLED for (int i = 0; i < 9; i++) {
      real value = load_plane(agreement, frame, count, x + i % 3 - 1, y + i / 3 - 1, width, height);
      next = least(next, most(lowest, value)), lowest = least(lowest, value);
    }
    real own = load_plane(agreement, frame, count, x, y, width, height);
    // Where every frame is in doubt, as at the edge of a mover, the cell's own agreement still decides.
    store_plane(out, 0, 1, x, y, width, ramp(own, TRUSTED) * (ramp(next, TRUSTED) + LEAST_TRUST));
  }
}
