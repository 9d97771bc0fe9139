// Tiles of a frame as brightness, with the mosaic filtered out. They lie one above the other, and lose 2 pixels on each side.
#include "sensor.h"
#include "motion.h"
#include "brightness.h"

#define STRIDE 256
#define STRIP (LANES == 1 ? 16 : 64)

// A tile of `side` around each centre, or if it `follows` the motion, one of `wide` where that lands. Frames that are
// not on the device come as tiles that the host has cut, with their origins.
KERNEL brightness_tiles(FRAME_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, GLOBAL const float *centres, GLOBAL const float *motion,
                  GLOBAL float *origins, GLOBAL float *RESTRICT out, int count, int side, int wide, int stride, int follows, int is_cut,
                  float dark, float ceiling, float scale) {
  SHARED float brightness[STRIDE * (STRIP + 4)];
  int tile = TILE_X, corner[2] = {0, tile * wide}, is_inside = (is_cut ? origins : centres)[tile] >= 0.0f;
  if (!is_cut) {
    const int periods[2] = {PERIOD_X, PERIOD_Y}, sizes[2] = {width, height};
    REPEAT(axis, 2) corner[axis] = inside((int)centres[axis * count + tile] - side / 2, sizes[axis] - side + 1, 1) / periods[axis]
        * periods[axis];
    float middle[2] = {corner[0] + 0.5f * (side - 1), corner[1] + 0.5f * (side - 1)};
    if (follows) REPEAT(axis, 2) {
      float move = clamp_scalar(project_point(motion, axis, middle[0], middle[1]) - middle[axis], -1e6f, 1e6f);
      corner[axis] += (round_scalar(move / periods[axis]) - ((wide - side) / 2 + periods[axis] - 1) / periods[axis]) * periods[axis];
      is_inside = is_inside && corner[axis] >= 0 && corner[axis] + wide <= sizes[axis];
    }
    if (THREAD == 0) REPEAT(axis, 2) origins[axis * count + tile] = is_inside ? corner[axis] + 2 : -1;
  }
  if (!is_inside) return;

  const float taps[5] = {TAPS};
  ROLLED for (int top = 0; top < wide - 4; top += STRIP) {
    int rows = wide - 4 - top < STRIP ? wide - 4 - top : STRIP;
    FOR_AREA(i, j, wide, rows + 4) {
      Sample pixel[CHANNELS];
      vfloat radiance[CHANNELS];
      read_pixel(FRAME_ARGUMENTS, codes, frame, corner[0] + i, corner[1] + top + j, pixel);
      REPEAT(c, CHANNELS) radiance[c] = pixel[c].signal * NUMBER(frame, TO_RADIANCE + c);
      WRITE_TILE(brightness + j * STRIDE + i, to_brightness(radiance, CHANNELS, dark, ceiling, scale));
    }
    SYNC();
    // Four rows at a time share the sums along their rows.
    FOR_AREA(i, group, wide - 4, (rows + 3) / 4) {
      vfloat lines[8];
      REPEAT(down, 8) {
        IN_SHARED const float *row = brightness + (4 * group + down < rows + 4 ? 4 * group + down : 0) * STRIDE + i;
        lines[down] = 0.0f;
        REPEAT(right, 5) lines[down] += taps[right] * READ_TILE(row + right);
      }
      REPEAT(j, 4) if (4 * group + j < rows) {
        vfloat sum = 0.0f;
        REPEAT(down, 5) sum += taps[down] * lines[j + down];
        STORE(GLOBAL, float, out + (tile * (wide - 4) + top + 4 * group + j) * stride + i, sum);
      }
    }
    SYNC();
  }
}
