// For pairs of squares, the sums down each column that a Lucas-Kanade step and a correlation need.
enum { ONE, OTHER, ONE_X, ONE_Y, OTHER_X, OTHER_Y, ONE_SQUARED, OTHER_SQUARED, ONE_ENERGY, OTHER_ENERGY, XX, XY, YY,
       PULL_X, PULL_Y, DIFFERENCE_SQUARED, BRIGHTEST, SUMS };

// A margin of 1 around each square only serves the gradients.
KERNEL square_sums(GLOBAL const float *anchor, GLOBAL const float *moved, GLOBAL float *RESTRICT out, int side, int count) {
  FOR_PIXELS(first, square, side - 2, count) {
    int column = first + LANES > side - 2 ? side - 2 - LANES : first;  // the last vector overlaps, and so stays inside
    // Taken from the middle, so that the squares of a flat area keep their precision.
    float middle = anchor[((size_t)square * side + side / 2) * side + side / 2];
    real sums[SUMS];
    REPEAT(i, SUMS) sums[i] = 0.0f;
    ROLLED for (int y = square * side + 1; y < (square + 1) * side - 1; y++) {
      real value[2], across[2], down[2];
      REPEAT(which, 2) {
#define AT(right, lower) LOAD(GLOBAL, float, (which ? moved : anchor) + (y + (lower)) * side + column + 1 + (right))
        value[which] = AT(0, 0) - middle;
        across[which] = 0.5f * (AT(1, 0) - AT(-1, 0)), down[which] = 0.5f * (AT(0, 1) - AT(0, -1));
        sums[ONE + which] += value[which], sums[ONE_SQUARED + which] += squared(value[which]);
        sums[ONE_X + 2 * which] += across[which], sums[ONE_Y + 2 * which] += down[which];
        sums[ONE_ENERGY + which] += squared(across[which]) + squared(down[which]);
      }
      real gx = 0.5f * (across[0] + across[1]), gy = 0.5f * (down[0] + down[1]), difference = value[0] - value[1];
      sums[XX] += gx * gx, sums[XY] += gx * gy, sums[YY] += gy * gy;
      sums[PULL_X] += gx * difference, sums[PULL_Y] += gy * difference, sums[DIFFERENCE_SQUARED] += squared(difference);
      sums[BRIGHTEST] = most(sums[BRIGHTEST], value[0] + middle);
    }
    REPEAT(i, SUMS) store_plane(out, i, SUMS, column, square, side - 2, sums[i]);
  }
}
