// The neighbours of a pixel in a shared tile, as rings of four at one distance, nearest first.
#define RADIUS 2
#define STRIDE TILE_STRIDE(2 * RADIUS)
#define PLANE TILE_SIZE(2 * RADIUS, 2 * RADIUS)
#define ALONG(ring) ((ring) < 2 ? 1 : 2)
#define ASIDE(ring) ((ring) == 1)
#define NEIGHBOUR(ring, turn) \
  (((turn) % 2 ? ALONG(ring) * STRIDE - ASIDE(ring) : ASIDE(ring) * STRIDE + ALONG(ring)) * (1 - (turn) / 2 * 2))
// The root of a ring's weight in the bilateral filter, where it does not differ.
#define REACH(ring) (1.0f - FALLOFF * (float)(ALONG(ring) * ALONG(ring) + ASIDE(ring)))
