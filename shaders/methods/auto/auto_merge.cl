// A running weighted mean, in which shorter frames take over as far as the frames before them clip. See merging.py.
#define COLOURS CHANNELS
#define brightest largest
#include "merge.h"
#include "grid.h"
#include "handover.h"

// A display-referred pixel has one weight, and any other sample its own.
#define WEIGHTS (IS_DISPLAY_REFERRED ? 1 : CHANNELS)
#define GAINS (IS_MOSAIC ? 3 : CHANNELS)
#define OF(values, c) values[(c) % WEIGHTS]

// The planes of `confidence`, as `confidence_planes` numbers them.
#define AGREES(frame) grid_value(confidence, (frame) - ((frame) > reference), planes, at)
#define UNOCCLUDED(frame) grid_value(confidence, count - 2 + (frame) - reference, planes, at)
#define NEAR_PLANE(frame) (2 * (count - 1) - reference + (1 + CHANNELS) * ((frame) - reference - 1))
#define NEAR_CLIPPING(frame) (IS_DISPLAY_REFERRED ? grid_value(confidence, NEAR_PLANE((frame) + 1), planes, at) : splat(0.0f))
#define AROUND(frame, c) grid_value(confidence, NEAR_PLANE(frame) + 1 + (c), planes, at)

typedef struct {
  vfloat signal[CHANNELS], radiance[CHANNELS], saturation[CHANNELS], fade[CHANNELS], variance[WEIGHTS];
} Pixel;

INLINE vfloat couple_channels(vfloat *values, int channel) { return IS_DISPLAY_REFERRED ? largest(values) : values[channel]; }

INLINE int is_any(vfloat *need) { return any_lane(vmax(vmax(OF(need, 0), OF(need, 1)), OF(need, 2)) > 0.0f); }

// Noise is taken at the reference's signal: a sample's own would favour low noise, and darken shadows.
INLINE void weigh(GLOBAL const float *sensor, int frame, Sample *samples, vfloat *reference_signal, int x, int y, Pixel *out) {
  vfloat codes[CHANNELS];
  REPEAT(c, CHANNELS) {
    codes[c] = samples[c].code, out->signal[c] = samples[c].signal;
    out->radiance[c] = samples[c].signal * NUMBER(frame, TO_RADIANCE + c);
    out->saturation[c] = coupled_saturation(samples, c), out->fade[c] = fade(samples, c);
  }
  REPEAT(c, WEIGHTS) {
#if IS_ENCODED
    vfloat variance = IS_DISPLAY_REFERRED ? by_code(sensor, VARIANCE, largest(codes), x, y, CHANNELS / 2) : samples[c].variance;
    variance += sqr(NUMBER(frame, TOLERANCE) * couple_channels(out->signal, c));
#else
    vfloat variance = linear_variance(sensor, frame, reference_signal[c] * NUMBER(frame, EXPOSURE));
#endif
    out->variance[c] = variance * (NUMBER(frame, PER_EXPOSURE) * NUMBER(frame, PER_EXPOSURE));
  }
}

KERNEL auto_merge(FRAME_PARAMETERS, GLOBAL const SAMPLE *first_frame, GLOBAL const address *frame_addresses, int count,
#if MAPS
                  GLOBAL float *maps,
#endif
                  GLOBAL const float *confidence, GLOBAL const float *gains, GLOBAL float *RESTRICT out, int top, int reference,
                  int cell, int planes, int confidence_first, int confidence_rows, int gains_first, int gains_rows,
                  float largest_gain) {
  int columns = (width + cell - 1) / cell;
  FOR_PIXELS(x, y, width, height) {
    GridPosition at = grid_position(x, top + y, cell, columns, confidence_first, confidence_rows);
    Sample samples[CHANNELS];
    Pixel own, other;
    // The share `need` of the pixel has been clipped in all frames so far, and is at least `bound`. The rest is `mean`.
    vfloat mean[CHANNELS], bound[CHANNELS], total[WEIGHTS], variance[WEIGHTS], need[WEIGHTS], max_need = 0.0f;
    read_pixel(FRAME_ARGUMENTS, FRAME(reference), reference, x, y, samples);
    REPEAT(c, CHANNELS) own.signal[c] = samples[c].signal;
    weigh(sensor, reference, samples, own.signal, x, y, &own);
    REPEAT(c, CHANNELS) mean[c] = bound[c] = own.radiance[c];
    REPEAT(c, WEIGHTS) {
      total[c] = own.fade[c] / own.variance[c], variance[c] = own.variance[c], need[c] = 0.0f;
      max_need = vmax(max_need, 1.0f - own.fade[c]);
    }
    vfloat own_weight = total[0], has_texture = texture_left(own.signal);
    int is_fading = reference + 1 < count && any_lane(max_need > 0.0f);
    if (is_fading) REPEAT(c, WEIGHTS) need[c] = clipped_share(own.saturation[c], own.fade[c], NEAR_CLIPPING(reference));

    FOR_FRAMES(frame) {
      if (frame == reference) continue;
      read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, samples);
      // Table look-ups are the main cost, and a wide bracket has many pixels that cannot count.
      if (IS_DISPLAY_REFERRED && !MAPS && frame < reference && !any_lane(fade(samples, 0) > 0.0f)) continue;
      weigh(sensor, frame, samples, own.signal, x, y, &other);
      vfloat agrees = AGREES(frame), squares[CHANNELS], pixel_confidence[WEIGHTS], share[WEIGHTS];
      // A clipped sample differs without any motion.
      REPEAT(c, CHANNELS) squares[c] = other.fade[c] > 0.0f ? other.radiance[c] - mean[c] : splat(0.0f);
      vfloat in_luma = luma(squares);
      REPEAT(c, CHANNELS) squares[c] = sqr(IS_DISPLAY_REFERRED ? vmix(squares[c], in_luma, HUE_TOLERANCE) : squares[c]);
      REPEAT(c, WEIGHTS) {
        vfloat limit = OUTLIER_VARIANCES * (other.variance[c] + variance[c]);
        pixel_confidence[c] = agrees;
        if (any_lane(couple_channels(squares, c) > limit)) pixel_confidence[c] *= vclamp(2.0f - couple_channels(squares, c) / limit,
            0.0f, 1.0f);
        vfloat weight = pixel_confidence[c] * other.fade[c] * (frame < reference ? own.fade[c] : 1.0f - need[c]) / other.variance[c];
        total[c] += weight, share[c] = weight / vmax(total[c], NO_WEIGHT);
      }
      REPEAT(c, CHANNELS) mean[c] = vmix(mean[c], other.radiance[c], OF(share, c));
      if (IS_DISPLAY_REFERRED && CHANNELS > 1 && frame < reference) lend_colour(mean, other.radiance,
          other.fade[0] * own_weight / vmax(total[0], NO_WEIGHT));

      if (frame > reference && is_fading && is_any(need)) {
        int is_last = frame + 1 == count;
        vfloat unoccluded = UNOCCLUDED(frame), near_clipping = is_last ? splat(0.0f) : NEAR_CLIPPING(frame);
        vfloat takes_over[WEIGHTS], raises[WEIGHTS];
        if (IS_DISPLAY_REFERRED) {
          vfloat around[CHANNELS];
          REPEAT(c, CHANNELS) around[c] = AROUND(frame, c);
          deblock(other.radiance, around, NUMBER(frame, PER_EXPOSURE));
          join_bound(other.radiance, around, NUMBER(frame, PER_EXPOSURE), bound, has_texture, own.radiance);
        } else if (CHANNELS > 1) rescale(other.radiance, own.radiance, own.fade);
        REPEAT(c, WEIGHTS) {
          if (!IS_DISPLAY_REFERRED) other.radiance[c] = vmax(other.radiance[c], own.radiance[c]);
          vfloat clipped = is_last ? splat(0.0f) : clipped_share(other.saturation[c], other.fade[c], near_clipping);
          vfloat settles = unoccluded * (1.0f - clipped), settled = need[c] * settles;
          pixel_confidence[c] = vmix(pixel_confidence[c], unoccluded, need[c]), need[c] -= settled;
          takes_over[c] = settled / vmax(1.0f - need[c], FAINTEST), raises[c] = unoccluded * clipped / vmax(1.0f - settles, FAINTEST);
          total[c] = vmix(total[c], other.fade[c] / other.variance[c], takes_over[c]);
          variance[c] = vmix(variance[c], other.variance[c], takes_over[c]), share[c] = vmix(share[c], 1.0f, takes_over[c]);
        }
        REPEAT(c, CHANNELS) {
          vfloat margin = IS_DISPLAY_REFERRED ? splat(LEGIBLE * NUMBER(frame, PER_EXPOSURE)) : BOUND_SIGMAS * vsqrt(OF(other.variance, c));
          mean[c] = vmix(mean[c], other.radiance[c], OF(takes_over, c));
          bound[c] = vmix(vmax(bound[c], other.radiance[c] - margin), other.radiance[c], OF(raises, c));
        }
        has_texture = vmix(has_texture, texture_left(other.signal), raises[0]);
      }
#if MAPS
      store_maps(maps, frame, count, x, y, width, (OF(share, 0) + OF(share, 1) + OF(share, 2)) * (1.0f / 3), pixel_confidence[0]);
#endif
    }

    if (is_fading && is_any(need)) {
      GridPosition coarse = grid_position(x, top + y, 2 * cell, (columns + 1) / 2, gains_first, gains_rows);
      vfloat guessed[GAINS], lift = 0.0f;
      vfloat depth_around = grid_value(confidence, planes - 1, planes, at);
      vfloat white = vmin(depth_around * (1.0f / 0.75f), 1.0f) * ramp(average(own.signal), NEARLY_WHITE);
      REPEAT(k, GAINS) {
        guessed[k] = grid_value(gains, k, GAINS, coarse) * (IS_DISPLAY_REFERRED ? splat(1.0f) : depth_around);
        if (!IS_DISPLAY_REFERRED) lift = vmax(lift, grid_value(confidence, planes - 1 - GAINS + k, planes, at) - guessed[k]);
      }
      REPEAT(c, CHANNELS) {
        vfloat gain = guessed[IS_MOSAIC ? 1 : c], colour = field(sensor, 0, COLOUR, x, y, c);
        if (IS_MOSAIC) REPEAT(k, 2) gain = colour == 2.0f * k ? guessed[2 * k % GAINS] : gain;
        gain += lift;
        vfloat depth = IS_DISPLAY_REFERRED ? bleaching_depth(own.signal, white, c) : 1.0f - own.fade[c];
        mean[c] = vmix(mean[c], vmax(bound[c], own.radiance[c] * vexp(vmin(gain * depth, largest_gain))), OF(need, c));
      }
    }
    store_channels(out + (size_t)y * width * CHANNELS, x, width, mean);
#if MAPS
    vfloat left = 1.0f;  // each frame took its share from those before it
    ROLLED for (int frame = count - 1; frame >= 0; frame--) {
      if (frame == reference) continue;
      vfloat share = left * load_plane(maps, frame, 2 * count, x, y, width, y + 1);
      store_plane(maps, frame, 2 * count, x, y, width, share), left -= share;
    }
    store_maps(maps, reference, count, x, y, width, left, 1.0f);
#endif
  }
}
