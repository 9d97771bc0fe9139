// Tests a frame's cells against the guide, and takes the parts that pass into the guide.
#include "cells.h"

#define RADIUS 2
#define HALO (RADIUS + 1)
#define STRIDE TILE_STRIDE(2 * HALO + LANES - 1)
#define TALL (STRIDE * (TILE_HEIGHT + 2 * HALO))
#define SHORT (STRIDE * (TILE_HEIGHT + 2))
enum { NOTHING, GUIDE, NEUTRAL };

// One direction of the bilateral filter. The colours lie `plane` apart, and share their weights.
INLINE void filter_along(IN_SHARED const float *middle, int step, int plane, real *out) {
  real centre[COLOURS], total = 1.0f;
  REPEAT(c, COLOURS) centre[c] = READ_TILE(middle + c * plane), out[c] = 0.0f;
  REPEAT(tap, 2 * RADIUS) {
    real apart[COLOURS], distance = 0.0f;
    REPEAT(c, COLOURS) {
      apart[c] = READ_TILE(middle + c * plane + (tap - RADIUS + (tap >= RADIUS)) * step) - centre[c];
      distance += squared(apart[c]);
    }
    real weight = squared(most(1.0f - distance * (1.0f / (24 * COLOURS)), 0.0f));
    REPEAT(c, COLOURS) out[c] += weight * apart[c];
    total += weight;
  }
  total = 1.0f / total;
  REPEAT(c, COLOURS) out[c] = centre[c] + out[c] * total;
}

// `yields` says what goes to `out`: the next guide, or its brightest colour after white balance.
KERNEL trust(GLOBAL const float *RESTRICT guide, GLOBAL const float *RESTRICT cells, GLOBAL float *RESTRICT trust_out,
             GLOBAL float *RESTRICT out, int yields, int width, int height, float tolerance, float correlated,
             float strictness, float red_balance, float green_balance, float blue_balance) {
  SHARED float sigmas[(COLOURS > 2 ? COLOURS : 2) * TALL], systematic[TALL], columns[COLOURS * SHORT], energies[SHORT];
  IN_SHARED float *own_doubts = sigmas, *doubts = sigmas + TALL;

  // The difference in standard deviations, and the share of its variance that does not average out.
  FOR_TILE(i, j, 2 * HALO, 2 * HALO, width, height) {
    real random = 0.0f;
    REPEAT(c, COLOURS) {
      Cell known = read_cell(guide, c, TILE_X + i - HALO, TILE_Y + j - HALO, width, height);
      Cell seen = read_cell(cells, c, TILE_X + i - HALO, TILE_Y + j - HALO, width, height);
      real variance = known.variance + seen.variance;
      real scale = inverse_root(variance + squared(tolerance * least(known.radiance, seen.radiance)));
      WRITE_TILE(sigmas + c * TALL + j * STRIDE + i, cell_difference(seen, known) * scale * strictness);
      random += variance * scale * scale;
    }
    WRITE_TILE(systematic + j * STRIDE + i, 1.0f - random * ((1.0f - correlated) / COLOURS));
  }
  SYNC();

  FOR_TILE(i, j, 2 * HALO, 2, width, height) {
    IN_SHARED const float *middle = sigmas + (j + RADIUS) * STRIDE + i;
    real filtered[COLOURS], energy = 0.0f;
    filter_along(middle, STRIDE, TALL, filtered);
    REPEAT(c, COLOURS) REPEAT(down, 3) energy += squared(READ_TILE(middle + c * TALL + (down - 1) * STRIDE));
    REPEAT(c, COLOURS) WRITE_TILE(columns + c * SHORT + j * STRIDE + i, filtered[c]);
    WRITE_TILE(energies + j * STRIDE + i, energy);
  }
  SYNC();

  FOR_TILE(i, j, 2, 2, width, height) {
    int middle = j * STRIDE + i + RADIUS;
    real filtered[COLOURS], mean = 0.0f, energy = 0.0f;
    filter_along(columns + middle, 1, SHORT, filtered);
    REPEAT(c, COLOURS) mean += squared(filtered[c]);
    REPEAT(right, 3) energy += READ_TILE(energies + middle + right - 1);
    mean /= (float)COLOURS * (0.06f + READ_TILE(systematic + middle + RADIUS * STRIDE));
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
    doubt *= 1.5f * ramp(middle.radiance * inverse_root(middle.variance), 8.0f, 30.0f);
    doubt = most(doubt, READ_TILE(own_doubts + (y - TILE_Y + 1) * STRIDE + x - TILE_X + 1));
    real trusted = squared(most(1.0f - doubt, 0.0f));
    store_plane(trust_out, 0, 1, x, y, width, trusted);
    if (yields == NOTHING) continue;

    REPEAT(c, COLOURS) {
      Cell known = read_cell(guide, c, x, y, width, height), seen = read_cell(cells, c, x, y, width, height);
      // Where the guide is clipped, a frame that keeps to that bound takes its role.
      whole takes_over = known.clipped && trusted > 0.5f && (!seen.clipped || seen.radiance > known.radiance);
      real radiance = takes_over ? most(seen.radiance, known.radiance) : known.radiance;
      neutral = most(neutral, radiance * (c == 0 ? red_balance : c == 1 ? green_balance : blue_balance));
      if (yields == NEUTRAL) continue;
      real gain = seen.clipped || known.clipped ? splat(0.0f) : trusted * known.variance, scale = 1.0f / (gain + seen.variance);
      real bound_variance = takes_over ? (seen.clipped ? -seen.variance : seen.variance) : -known.variance;
      store_plane(out, c, 2 * COLOURS, x, y, width, blend(radiance, seen.radiance, gain * scale));
      store_plane(out, COLOURS + c, 2 * COLOURS, x, y, width, known.clipped ? bound_variance : known.variance * (seen.variance * scale));
    }
    if (yields == NEUTRAL) store_plane(out, 0, 1, x, y, width, neutral);
  }
}
