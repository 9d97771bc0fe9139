// How far the filters may trust a cell's compressed pixels. See gpuhdr/develop/noise.py.
#include "grid.h"
#include "compression.h"
#include "noise_planes.h"
enum { SHOT, READ, CEILING, NUMBERS };

KERNEL noise_map(GLOBAL const float *RESTRICT cells,
#if SHADING_CELL
                 GLOBAL const float *shading, int shading_rows,
#endif
                 GLOBAL const float *frames, GLOBAL const float *balance, GLOBAL const float *confidence, GLOBAL float *RESTRICT out,
                 int width, int height, int top, int count, int reference, int confidence_cell, int confidence_first, int confidence_rows,
                 int confidence_planes, int confidence_columns, float offset, float strength, float least_calm) {
  const float basis[COLOURS * COLOURS] = {BASIS};
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    vfloat light[COLOURS], gains[COLOURS], radiance[COLOURS], best[COLOURS], used[COLOURS], squares[COLOURS], opponents[COLOURS], energy = 0.0f;
    REPEAT(c, COLOURS) opponents[c] = load_plane(cells, c, COLOURS + 1, x, y, width, height);
    ROLLED for (int j = -1; j <= 1; j++) REPEAT(i, 3) energy += load_plane(cells, COLOURS, COLOURS + 1, x + i - 1, y + j, width, height);
    REPEAT(k, COLOURS) {
      vfloat compressed = 0.0f;
      REPEAT(c, COLOURS) compressed += basis[c * COLOURS + k] * opponents[c];
      gains[k] = balance[k];
#if SHADING_CELL
      gains[k] *= grid_value(shading, k, COLOURS,
          grid_position(x, top + y, SHADING_CELL, (width + SHADING_CELL - 1) / SHADING_CELL, 0, shading_rows));
#endif
      light[k] = vmax(expand(compressed, curve), 0.0f);
      radiance[k] = light[k] / gains[k], best[k] = used[k] = squares[k] = 0.0f;
    }
    int row = ((top + y) * CELL + CELL / 2) / confidence_cell - confidence_first;
    GLOBAL const float *confidences = confidence
        + (size_t)(row < confidence_rows ? row : confidence_rows - 1) * confidence_planes * confidence_columns;
    vint column = to_int(vmin((lane_x(x) * CELL + (CELL / 2 + 0.5f)) / (float)confidence_cell, (float)(confidence_columns - 1)));
    ROLLED for (int frame = 0; frame < count; frame++) {
      GLOBAL const float *own = frames + frame * NUMBERS;
      vfloat agrees = frame == reference ? splat(1.0f) : gather(confidences + (frame - (frame > reference)) * confidence_columns, column);
      REPEAT(k, COLOURS) {
        vfloat precision = ramp(radiance[k] * (1.0f / own[CEILING]), FADE) / (own[SHOT] * radiance[k] + own[READ]), share = agrees;
        // A shorter frame takes over from a clipped reference, whether it agrees or not.
        if (frame > reference) share = vmax(share, 1.0f - ramp(radiance[k] * (1.0f / frames[reference * NUMBERS + CEILING]), FADE));
        best[k] += precision, used[k] += share * precision, squares[k] += share * share * precision;
      }
    }
    vfloat variance = 0.0f, min_variance = 0.0f;
    REPEAT(k, COLOURS) {
      vfloat to_compressed = sqr(0.25f * gains[k]) / ((light[k] + offset) * vsqrt(light[k] + offset)) * (1.0f / COLOURS);
      variance += to_compressed * (squares[k] / used[k] / used[k]), min_variance += to_compressed / best[k];
    }
    vfloat seen = vmin(vmax(energy * (ENERGY_FACTOR / 9), min_variance), variance);
    vfloat calm = vmax(vsqrt(vmin(min_variance / seen, 1.0f)), least_calm);
    vfloat contrast = 4.0f * strength * vsqrt(variance) / vmax(basis[0] * opponents[0], curve.black);
    store_plane(out, LUMINANCE_PRECISION, NOISE_PLANES, x, y, width, calm / seen);
    store_plane(out, COLOUR_PRECISION, NOISE_PLANES, x, y, width, min_variance / variance / variance);
    store_plane(out, CALM, NOISE_PLANES, x, y, width, calm);
    store_plane(out, VISIBILITY, NOISE_PLANES, x, y, width, ramp(contrast, VISIBLE));
  }
}
