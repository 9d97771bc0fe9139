// The variance of a cell's compressed pixels, and what it would be if every frame had counted. See gpuhdr/develop/noise.py.
#include "grid.h"
#include "compression.h"
enum { SHOT, READ, CEILING, NUMBERS };

KERNEL noise_map(GLOBAL const float *RESTRICT cells,
#if SHADING_CELL
                 GLOBAL const float *shading, int shading_rows,
#endif
                 GLOBAL const float *frames, GLOBAL const float *balance, GLOBAL const float *trust, GLOBAL float *RESTRICT out,
                 int width, int height, int top, int count, int reference, int trust_cell, int trust_first, int trust_rows,
                 int trust_planes, int trust_columns, float offset) {
  Compression curve = compression(offset);
  FOR_PIXELS(x, y, width, height) {
    real light[COLOURS], gains[COLOURS], radiance[COLOURS], best[COLOURS], used[COLOURS], squares[COLOURS];
    REPEAT(k, COLOURS) {
      gains[k] = balance[k];
#if SHADING_CELL
      gains[k] *= grid_value(shading, k, COLOURS, grid_place(x, top + y, SHADING_CELL, (width + SHADING_CELL - 1) / SHADING_CELL, 0, shading_rows));
#endif
      light[k] = most(expand(load_plane(cells, k, COLOURS, x, y, width, height), curve), 0.0f);
      radiance[k] = light[k] / gains[k], best[k] = used[k] = squares[k] = 0.0f;
    }
    int row = ((top + y) * CELL + CELL / 2) / trust_cell - trust_first;
    GLOBAL const float *trusts = trust + (size_t)(row < trust_rows ? row : trust_rows - 1) * trust_planes * trust_columns;
    whole column = to_whole(least((lane_x(x) * CELL + (CELL / 2 + 0.5f)) / (float)trust_cell, (float)(trust_columns - 1)));
    ROLLED for (int frame = 0; frame < count; frame++) {
      GLOBAL const float *own = frames + frame * NUMBERS;
      real agrees = frame == reference ? splat(1.0f) : gather(trusts + (frame - (frame > reference)) * trust_columns, column);
      REPEAT(k, COLOURS) {
        real precision = ramp(radiance[k] * (1.0f / own[CEILING]), FADE) / (own[SHOT] * radiance[k] + own[READ]), share = agrees;
        // A shorter frame takes over from a clipped reference, whether it agrees or not.
        if (frame > reference) share = most(share, 1.0f - ramp(radiance[k] * (1.0f / frames[reference * NUMBERS + CEILING]), FADE));
        best[k] += precision, used[k] += share * precision, squares[k] += share * share * precision;
      }
    }
    real variance = 0.0f, least_variance = 0.0f;
    REPEAT(k, COLOURS) {
      real to_compressed = squared(0.25f * gains[k]) / ((light[k] + offset) * root(light[k] + offset)) * (1.0f / COLOURS);
      variance += to_compressed * (squares[k] / used[k] / used[k]), least_variance += to_compressed / best[k];
    }
    store_plane(out, 0, 2, x, y, width, variance);
    store_plane(out, 1, 2, x, y, width, least_variance);
  }
}
