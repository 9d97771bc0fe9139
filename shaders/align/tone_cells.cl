// Cells as one toned plane. Above `high` and below `low`, the toned picture `stand_in` may replace them.
#include "toned.h"

KERNEL tone_cells(GLOBAL const float *cells, GLOBAL const float *stand_in, GLOBAL float *RESTRICT out, int width, int height,
                  float dark, float ceiling, float scale, float low, float high) {
  FOR_PIXELS(x, y, width, height) {
    real own = 0.0f;
    ROLLED for (int c = 0; c < COLOURS; c++) own += toned(load_plane(cells, c, 2 * COLOURS, x, y, width, height), dark, ceiling, scale);
    own *= 1.0f / COLOURS;
    if (any_lane(own > high || own < low)) {
      real other = load_plane(stand_in, 0, 1, x, y, width, height), brighter = most(own, other);
      own = own > high ? brighter : brighter < low ? other : own;
    }
    store_plane(out, 0, 1, x, y, width, own);
  }
}
