// The means of cells as one plane of brightness. Above `high` and below `low`, the brightness of `stand_in` may replace them.
#include "brightness.h"

KERNEL brightness_cells(GLOBAL const float *cells, GLOBAL const float *stand_in, GLOBAL float *RESTRICT out, int width, int height,
                  float dark, float ceiling, float scale, float low, float high) {
  FOR_PIXELS(x, y, width, height) {
    vfloat radiance[COLOURS];
    REPEAT(c, COLOURS) radiance[c] = load_plane(cells, c, COLOURS, x, y, width, height);
    vfloat own = to_brightness(radiance, COLOURS, dark, ceiling, scale);
    if (any_lane(own > high || own < low)) {
      vfloat other = load_plane(stand_in, 0, 1, x, y, width, height), brighter = vmax(own, other);
      own = own > high ? brighter : brighter < low ? other : own;
    }
    store_plane(out, 0, 1, x, y, width, own);
  }
}
