// The gain for highlights that no frame shows, brought in along rays from cells that were seen.
enum { RADIANCE = 0, GAIN = COLOURS, IS_SEEN = 2 * COLOURS, LOST, PLANES };
#define PLANE(plane, x, y) load_plane(highlights, plane, PLANES, x, y, width, height)

// How wholly the reference is clipped.
#define DEPTH(radiance, x, y) (IS_RENDERED ? ramp(mean_of(radiance), white_from, white_to) : PLANE(LOST, x, y))

INLINE real mean_of(real *colours) {
  real sum = 0.0f;
  REPEAT(c, COLOURS) sum += colours[c];
  return sum * (1.0f / COLOURS);
}

KERNEL auto_fill(GLOBAL const float *RESTRICT highlights, GLOBAL const float *RESTRICT probes, GLOBAL float *RESTRICT out,
                 int width, int height, int skip, int rows, float white_from, float white_to) {
  FOR_PIXELS(x, row, width, rows) {
    int y = row + skip;
    real own[COLOURS], highest[COLOURS], total[COLOURS], gain[COLOURS], weights = OWN;
    REPEAT(c, COLOURS) own[c] = PLANE(RADIANCE + c, x, y), highest[c] = gain[c] = PLANE(GAIN + c, x, y), total[c] = gain[c] * OWN;
    whole is_hidden = PLANE(IS_SEEN, x, y) < HIDDEN && PLANE(LOST, x, y) > 0.0f;
    if (any_lane(is_hidden)) {
      ROLLED for (int ray = 0; ray < RAYS; ray++) {
        whole looking = is_hidden;
        ROLLED for (int step = 0; step < STEPS && any_lane(looking); step++) {
          GLOBAL const float *probe = probes + 3 * (ray * STEPS + step);
          int u = x + (int)probe[0], v = y + (int)probe[1];
          whole stops = looking && PLANE(IS_SEEN, u, v) > SEEN;
          if (!any_lane(stops)) continue;
          real there[COLOURS], apart[COLOURS];
          REPEAT(c, COLOURS) there[c] = PLANE(RADIANCE + c, u, v);
          stops = stops && mean_of(there) > AS_BRIGHT * mean_of(own);
          if (!any_lane(stops)) continue;
          REPEAT(c, COLOURS) apart[c] = magnitude(there[c] - own[c]) / (there[c] + own[c]);
          real depth = DEPTH(there, u, v), likeness = exponential(mean_of(apart) * (-2.0f / LIKENESS));
          real weight = stops ? (likeness + UNLIKE) * (depth + UNCLIPPED) * probe[2] : splat(0.0f), share = weight / most(depth, SHALLOWEST);
          REPEAT(c, COLOURS) {
            real found = PLANE(GAIN + c, u, v);
            total[c] += share * found, highest[c] = stops ? most(highest[c], found) : highest[c];
          }
          weights += weight, looking = looking && !stops;
        }
      }
      // What a frame showed before it clipped too is a lower bound. It lifts all colours, which keeps the hue.
      real lift = 0.0f;
      REPEAT(c, COLOURS) lift = most(lift, gain[c] - total[c] / weights);
      // No guess outshines what was seen.
      REPEAT(c, COLOURS) gain[c] = is_hidden ? between(total[c] / weights + lift, gain[c], highest[c]) : gain[c];
    }
    REPEAT(c, COLOURS) store_plane(out, c, COLOURS, x, row, width, gain[c]);
  }
}
