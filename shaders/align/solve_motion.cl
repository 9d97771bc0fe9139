// One Gauss-Newton step: the change of the homography that best gives the tiles' displacements. See refine.py.
#include "motion.h"
#include "tensor_planes.h"

#define UNKNOWNS 8
// The upper triangle of the normal equations, with their right side as one more column.
#define ENTRIES (UNKNOWNS * (UNKNOWNS + 3) / 2)
#define PLANE(which) load_plane(tensors, which, TENSOR_PLANES, tile, 0, count, 1)

// How each unknown moves the tiles, and how the whole solution does.
INLINE void find_basis(vfloat x, vfloat y, const float *solution, vfloat *across, vfloat *down, vfloat *move) {
  across[0] = 1.0f, across[1] = 0.0f, across[2] = -y, across[3] = x, across[4] = x, across[5] = y, across[6] = -x * x, across[7] = -x * y;
  down[0] = 0.0f, down[1] = 1.0f, down[2] = x, down[3] = y, down[4] = -y, down[5] = x, down[6] = -x * y, down[7] = -y * y;
  move[0] = move[1] = 0.0f;
  REPEAT(k, UNKNOWNS) move[0] += solution[k] * across[k], move[1] += solution[k] * down[k];
}

// Gaussian elimination, for the first `unknowns`.
INLINE void solve(const float *entries, int unknowns, float *solution) {
  const float sigmas[UNKNOWNS] = {PRIOR};
  float system[UNKNOWNS][UNKNOWNS + 1];
  ROLLED for (int row = 0, at = 0; row < UNKNOWNS; row++) {
    ROLLED for (int column = row; column <= UNKNOWNS; column++) system[row][column] = entries[at++];
    system[row][row] = system[row][row] * (1.0f + ROUNDING) + 1.0f / (sigmas[row] * sigmas[row]);
  }
  ROLLED for (int pivot = 0; pivot < unknowns; pivot++) ROLLED for (int row = pivot + 1; row < unknowns; row++) {
    float share = system[pivot][row] / system[pivot][pivot];
    ROLLED for (int column = row; column <= UNKNOWNS; column++) system[row][column] -= share * system[pivot][column];
  }
  ROLLED for (int row = unknowns - 1; row >= 0; row--) {
    float rest = system[row][UNKNOWNS];
    ROLLED for (int column = row + 1; column < unknowns; column++) rest -= system[row][column] * solution[column];
    solution[row] = rest / system[row][row];
  }
}

KERNEL solve_motion(GLOBAL const float *tensors, GLOBAL float *motion, int count, int unknowns, float width, float height, float factor,
                    float reach, float settled_pixels) {
  SHARED float room[ENTRIES / 2 * THREADS];
  if (motion[SETTLED] == factor) return;
  float radius = 0.5f * max_scalar(width, height), solution[UNKNOWNS], entries[ENTRIES], least;
  vfloat across[UNKNOWNS], down[UNKNOWNS], move[2], sums[ENTRIES], farthest = 0.0f;
  REPEAT(k, UNKNOWNS) solution[k] = 0.0f;
  ROLLED for (int round_ = 0; round_ < ROUNDS; round_++) {
    REPEAT(k, ENTRIES) sums[k] = 0.0f;
    FOR_LIST(tile, count) {
      find_basis((PLANE(CENTRE_X) - 0.5f * width) * (1.0f / radius), (PLANE(CENTRE_Y) - 0.5f * height) * (1.0f / radius), solution, across,
          down, move);
      vfloat xx = PLANE(XX), xy = PLANE(XY), yy = PLANE(YY), per_detail = 1.0f / (vmax(xx + yy, 0.0f) + 1e-20f);
      vfloat x = PLANE(MOVE_X) - move[0], y = PLANE(MOVE_Y) - move[1], push_x = PLANE(MISMATCH_X), push_y = PLANE(MISMATCH_Y);
      vfloat miss = vmax(xx * x * x + 2.0f * xy * x * y + yy * y * y, 0.0f) * per_detail / (reach * reach * (round_ ? 1.0f : 4.0f));
      vfloat variance = UNCERTAINTY * PLANE(RESIDUAL) * per_detail + sqr(vmix(MIN_ERROR, CLIPPED_ERROR, PLANE(IS_BRIGHT)));
      vfloat weight = tile + LANE_INDEX < count && PLANE(CORRELATION) > 0.5f * ALIKE ? per_detail / variance / sqr(1.0f + miss)
          : splat(0.0f);
      int at = 0;
      REPEAT(row, UNKNOWNS) {
        vfloat one = weight * across[row], other = weight * down[row], to_x = xx * one + xy * other, to_y = xy * one + yy * other;
        UNROLL for (int column = row; column < UNKNOWNS; column++) sums[at++] += to_x * across[column] + to_y * down[column];
        sums[at++] += one * push_x + other * push_y;
      }
    }
    REPEAT(part, 2) reduce(sums + part * (ENTRIES / 2), ENTRIES / 2, AS_SUM, room, entries + part * (ENTRIES / 2));
    solve(entries, unknowns, solution);
  }
  FOR_LIST(tile, count) {
    find_basis((PLANE(CENTRE_X) - 0.5f * width) * (1.0f / radius), (PLANE(CENTRE_Y) - 0.5f * height) * (1.0f / radius), solution,
        across, down, move);
    farthest = vmin(farthest, -PLANE(IS_INSIDE) * vmax(vabs(move[0]), vabs(move[1])));
  }
  reduce(&farthest, 1, AS_MINIMUM, room, &least);
  SYNC_GLOBAL();
  if (THREAD != 0) return;
  REPEAT(k, UNKNOWNS) solution[k] *= factor / radius;
  float change[9] = {1.0f + solution[3] + solution[4], solution[5] - solution[2], solution[0],
                     solution[5] + solution[2], 1.0f + solution[3] - solution[4], solution[1], solution[6], solution[7], 1.0f};
  if (!compose(motion, change, radius, 0.5f * width, 0.5f * height, width, height, motion) || -least < settled_pixels)
      motion[SETTLED] = factor;
}
