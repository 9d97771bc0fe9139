// One round of PatchMatch. Cells read only the field of the round before, so the order of threads does not count.
#include "field.h"

// `given` is 1 for a field of this level, 2 for that of the next coarser, and 0 for none.
INLINE real offset_at(GLOBAL const float *field, int plane, int given, int x, int y, int width, int height) {
  if (given < 2) return given ? load_plane(field, plane, FIELD_PLANES, x, y, width, height) : splat(0.0f);
  whole column = to_whole(0.5f * between(lane_x(x), 0.0f, (float)(width - 1)));
  return 2.0f * gather(field + (inside(y, height, 1) / 2 * FIELD_PLANES + plane) * ((width + 1) / 2), column);
}

// Up to `ceiling` a patch has to match the anchor. Above it, it has to match the guess.
KERNEL sen_search(GLOBAL const float *anchor, GLOBAL const float *source, GLOBAL const float *guess, GLOBAL const float *field,
                  GLOBAL const float *draws, GLOBAL float *RESTRICT out, int width, int height, int given, int jump, int turn,
                  float ceiling) {
  FOR_PIXELS(x, y, width, height) {
    real best[2] = {splat(0.0f), splat(0.0f)}, least_cost = 1e30f;
    ROLLED for (int k = 0; k < 6 + DRAWS; k++) {  // none, its own, four neighbours', and random ones
      real tried[2], cost = 0.0f;
      int side = k < 2 ? 0 : k & 1 ? jump : -jump;
      REPEAT(axis, 2) {
        if (k < 6) tried[axis] = offset_at(field, axis, k ? given : 0, x + (k < 4 ? side : 0), y + (k < 4 ? 0 : side), width, height);
        else tried[axis] = best[axis] + gather(draws + ((k - 6) * 2 + axis) * 256, ((x + LANE_INDEX) * 29 + y * 71 + turn * 113) & 255);
      }
      whole is_new = (tried[0] != best[0] || tried[1] != best[1]) && least_cost > GOOD_ENOUGH;
      if (k && !any_lane(is_new)) continue;
      ROLLED for (int i = 0; i < PATCH * PATCH; i++) {
        int u = x + i % PATCH - PATCH / 2, v = y + i / PATCH - PATCH / 2;
        whole index = source_index(u, v, tried[0], tried[1], width, height);
        ROLLED for (int c = 0; c < COLOURS; c++) {
          real seen = gather(source + c * width, index);
          cost += squared(least(seen, ceiling) - least(load_plane(anchor, c, COLOURS, u, v, width, height), ceiling));
          cost += squared(most(seen, ceiling) - most(load_plane(guess, c, COLOURS, u, v, width, height), ceiling));
        }
      }
      cost *= (k ? 1.0f : STILL_SHARE) / (PATCH * PATCH * COLOURS);
      whole wins = k ? is_new && cost < least_cost * TIE : cost == cost;
      best[0] = wins ? tried[0] : best[0], best[1] = wins ? tried[1] : best[1], least_cost = wins ? cost : least_cost;
    }
    REPEAT(plane, FIELD_PLANES) store_plane(out, plane, FIELD_PLANES, x, y, width, plane == COST ? least_cost : best[plane % 2]);
  }
}
