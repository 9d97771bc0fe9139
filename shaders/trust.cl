// Tests a frame's cells against the guide, and takes the parts that pass into the guide.
#include "cells.h"

#define RADIUS 2
#define HALO (RADIUS + 1)
#define STRIDE TILE_STRIDE(2 * HALO + LANES - 1)

KERNEL trust(GLOBAL const float *RESTRICT guide, GLOBAL const float *RESTRICT cells, GLOBAL float *RESTRICT trust_out,
             GLOBAL float *RESTRICT guide_out, GLOBAL float *RESTRICT neutral_out, int width, int height, float tolerance,
             float correlated, float strictness, float red_balance, float green_balance, float blue_balance) {
  SHARED float sigmas[COLOURS][STRIDE * (TILE_HEIGHT + 2 * HALO)];
  SHARED float systematic[STRIDE * (TILE_HEIGHT + 2 * HALO)];
  SHARED float own_doubts[STRIDE * (TILE_HEIGHT + 2)], doubts[STRIDE * (TILE_HEIGHT + 2)];

  // The difference in standard deviations, and the share of its variance that does not average out.
  FOR_TILE(i, j, 2 * HALO, 2 * HALO, width, height) {
    real share = 0.0f;
    REPEAT(c, COLOURS) {
      Cell known = read_cell(guide, c, TILE_X + i - HALO, TILE_Y + j - HALO, width, height);
      Cell seen = read_cell(cells, c, TILE_X + i - HALO, TILE_Y + j - HALO, width, height);
      real variance = known.variance + seen.variance, leeway = squared(tolerance * least(known.radiance, seen.radiance));
      real scale = 1.0f / (variance + leeway);
      WRITE_TILE(sigmas[c] + j * STRIDE + i, cell_difference(seen, known) * root(scale) * strictness);
      share += (leeway + correlated * variance) * scale;
    }
    WRITE_TILE(systematic + j * STRIDE + i, share * (1.0f / COLOURS));
  }
  SYNC();

  FOR_TILE(i, j, 2, 2, width, height) {
    int middle = (j + RADIUS) * STRIDE + i + RADIUS;
    real centre[COLOURS], sum[COLOURS], total = 0.0f, energy = 0.0f, mean = 0.0f;
    REPEAT(c, COLOURS) centre[c] = READ_TILE(sigmas[c] + middle), sum[c] = 0.0f;
    ROLLED for (int down = -RADIUS; down <= RADIUS; down++) {
      real row_energy = 0.0f;
      REPEAT(step, 2 * RADIUS + 1) {
        real near[COLOURS], distance = 0.0f;
        REPEAT(c, COLOURS) {
          near[c] = READ_TILE(sigmas[c] + middle + down * STRIDE + step - RADIUS);
          distance += squared(near[c] - centre[c]);
          if (step >= RADIUS - 1 && step <= RADIUS + 1) row_energy += squared(near[c]);
        }
        real weight = squared(most(1.0f - distance * (1.0f / (24 * COLOURS)), 0.0f));
        REPEAT(c, COLOURS) sum[c] += weight * near[c];
        total += weight;
      }
      if (down >= -1 && down <= 1) energy += row_energy;
    }
    REPEAT(c, COLOURS) mean += squared(sum[c]);
    mean /= squared(total) * (float)COLOURS * (0.06f + READ_TILE(systematic + middle));
    // Texture that has moved cancels in the mean, and shows in the energy.
    WRITE_TILE(own_doubts + j * STRIDE + i, ramp(mean, 3.0f, 9.0f));
    WRITE_TILE(doubts + j * STRIDE + i, most(ramp(mean, 3.0f, 9.0f), ramp(energy * (1.0f / (9 * COLOURS)), 1.8f, 4.0f)));
  }
  SYNC();

  FOR_PIXELS(x, y, width, height) {
    real doubt = 0.0f, neutral = -1e30f;
    REPEAT(j, 3) REPEAT(i, 3) {
      doubt += (1 + i % 2) * (1 + j % 2) / 16.0f * READ_TILE(doubts + (y - TILE_Y + j) * STRIDE + x - TILE_X + i);
    }
    // Doubt spreads only to cells that the guide knows well. A noisy one has much to lose, and
    // little to fear from a frame that matches it.
    Cell middle = read_cell(guide, COLOURS / 2, x, y, width, height);
    doubt *= 1.5f * ramp(middle.radiance / root(middle.variance), 8.0f, 30.0f);
    doubt = most(doubt, READ_TILE(own_doubts + (y - TILE_Y + 1) * STRIDE + x - TILE_X + 1));
    real trusted = squared(most(1.0f - doubt, 0.0f));
    store_plane(trust_out, 0, 1, x, y, width, trusted);
    REPEAT(c, COLOURS) {
      Cell known = read_cell(guide, c, x, y, width, height), seen = read_cell(cells, c, x, y, width, height);
      real gain = seen.clipped ? splat(0.0f) : trusted * known.variance, scale = 1.0f / (gain + seen.variance);
      real radiance = blend(known.radiance, seen.radiance, gain * scale), variance = known.variance * (seen.variance * scale);
      // Where the guide is clipped, a frame that keeps to that bound takes its role.
      whole takes_over = trusted > 0.5f && (!seen.clipped || seen.radiance > known.radiance);
      radiance = known.clipped ? (takes_over ? most(seen.radiance, known.radiance) : known.radiance) : radiance;
      variance = known.clipped ? (takes_over ? (seen.clipped ? -seen.variance : seen.variance) : -known.variance) : variance;
      store_plane(guide_out, c, 2 * COLOURS, x, y, width, radiance);
      store_plane(guide_out, COLOURS + c, 2 * COLOURS, x, y, width, variance);
      neutral = most(neutral, radiance * (c == 0 ? red_balance : c == 1 ? green_balance : blue_balance));
    }
    store_plane(neutral_out, 0, 1, x, y, width, neutral);
  }
}
