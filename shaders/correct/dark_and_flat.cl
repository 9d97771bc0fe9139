// A frame less its dark frame, times the flat field's gains. See gpuhdr/correct/dark_and_flat.py.
#include "grid.h"
DEFINE_LOAD(load_codes, SAMPLE, 1)
DEFINE_STORE(store_codes, OUTPUT, 1)
enum { BLACK, SPAN, CLIP, LEVELS };

INLINE vfloat look_up(GLOBAL const float *table, vfloat share) {
  GridStep step = grid_step(share * (float)(ENTRIES - 1), 1.0f, ENTRIES);
  return vmix(gather(table, step.before), gather(table, step.after), step.share);
}

// A row is `length` samples, whatever their colours. `levels` has `period` such rows.
KERNEL dark_and_flat(GLOBAL const SAMPLE *RESTRICT codes, GLOBAL const float *RESTRICT dark, GLOBAL const float *RESTRICT gains,
                     GLOBAL const float *levels, GLOBAL const float *tables, GLOBAL OUTPUT *RESTRICT out, int length, int rows, int period) {
  FOR_PIXELS(x, y, length, rows) {
    vfloat code, own[LEVELS];
    load_codes(codes + (size_t)y * length, x, length, 1, &code);
    REPEAT(k, LEVELS) own[k] = load_plane(levels, k, LEVELS, x, y % period, length, period);
    vfloat level = (code - own[BLACK]) / own[SPAN], signal = IS_ENCODED ? look_up(tables, level) : level;
    signal = (signal - load_plane(dark, 0, 1, x, y, length, rows)) * load_plane(gains, 0, 1, x, y, length, rows);
    level = IS_ENCODED ? look_up(tables + ENTRIES, vsqrt(vmax(signal, 0.0f))) : signal;
    code = code - own[BLACK] >= CLIPPED * (own[CLIP] - own[BLACK]) ? own[CLIP] : vmin(own[BLACK] + level * own[SPAN], own[CLIP]);
    if (IS_ENCODED) code += 0.5f;
    store_codes(out + (size_t)y * length, x, length, &code);
  }
}
