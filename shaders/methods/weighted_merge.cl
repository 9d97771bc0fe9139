// The weighted mean of the frames. The classical methods differ only in WEIGHT.
#include "merge.h"

INLINE vfloat classical_weight(Sample sample, float exposure) {
  vfloat saturation_fraction = vabs(sample.saturation_fraction);  // noise below black weighs as much as noise above it
  if (WEIGHT == HAT) return vmax(vmin(saturation_fraction, 1.0f - saturation_fraction), 0.0f);
  if (WEIGHT == SKEWED_HAT) return vmax(vmin(vmax(saturation_fraction, 2.0f * saturation_fraction - 1.0f / 3),
      3.0f - 3.0f * saturation_fraction), 0.0f);
  if (WEIGHT == ROBERTSON) {  // a Gaussian less its value at the ends, where a series avoids the cancellation
    vfloat t = vmax(16.0f * saturation_fraction * (1.0f - saturation_fraction), 0.0f),
        series = t * (1.0f + t * (0.5f + t * (1.0f / 6 + t * (1.0f / 24 + t * (1.0f / 120)))));
    return (t < 0.3f ? series : vexp(t) - 1.0f) * (exposure * exposure);
  }
  if (WEIGHT == MANN_PICARD) return (IS_ENCODED ? sqr(ramp(saturation_fraction, TOE)) : splat(1.0f)) / sample.slope;
  return vabs(sample.signal) / sample.slope;
}

// How much of a sample the longest-frame merge keeps: less as it and its neighbours near clipping.
INLINE void tocci_shares(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int is_last, int x, int y, Sample *pixel,
                         vfloat *keep) {
  REPEAT(c, CHANNELS) keep[c] = 0.0f;
  ROLLED for (int i = 0; i < 9; i++) {
    Sample near[CHANNELS];
    read_pixel(FRAME_ARGUMENTS, codes, frame, x + i % 3 - 1, y + i / 3 - 1, near);
    REPEAT(c, CHANNELS) keep[c] += ramp(coupled_saturation(near, c), HANDOVER) * (1.0f / 9);
  }
  REPEAT(c, CHANNELS) {
    keep[c] *= ramp(coupled_saturation(pixel, c), HANDOVER) * (IS_DISPLAY_REFERRED ? fade(pixel, c) : splat(1.0f));
    if (is_last) keep[c] = one_if(coupled_saturation(pixel, c) < CLIPPED);
  }
}

#define IS_FADING(pixel) (fade(pixel, 0) < 1.0f && coupled_saturation(pixel, 0) < CLIPPED)

// The share of 3 x 3 pixels that are clipped.
INLINE vfloat clipped_around(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int x, int y) {
  vfloat count = 0.0f;
  ROLLED for (int i = 0; i < 9; i++) {
    Sample near[CHANNELS];
    read_pixel(FRAME_ARGUMENTS, codes, frame, x + i % 3 - 1, y + i / 3 - 1, near);
    count += one_if(coupled_saturation(near, 0) >= CLIPPED);
  }
  return count * (1.0f / 9);
}

// A sample brighter than in the next longer frame is faulty: its 8 like neighbours replace it.
INLINE void correct(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int x, int y, Sample *pixel, vfloat *limit) {
  vint faulty[CHANNELS], any_faulty = 0;
  vfloat mean[CHANNELS];
  REPEAT(c, CHANNELS) {
    faulty[c] = pixel[c].level > limit[c];
    any_faulty = any_faulty || faulty[c];
    limit[c] = IS_CLIPPED(pixel[c]) ? splat(1e30f) : pixel[c].level + FAULT_MARGIN;
    mean[c] = 0.0f;
  }
  if (!any_lane(any_faulty)) return;
  ROLLED for (int i = 0; i < 8; i++) {
    int position = i + (i >= 4);
    vfloat near[CHANNELS];
    read_codes(codes, width, height, x + (position % 3 - 1) * PERIOD_X, y + (position / 3 - 1) * PERIOD_Y, near);
    REPEAT(c, CHANNELS) mean[c] += near[c] * 0.125f;
  }
  REPEAT(c, CHANNELS) {
    vfloat code = IS_INTEGER ? vfloor(mean[c] + 0.5f) : mean[c];
    pixel[c] = interpret(sensor, frame, faulty[c] ? code : pixel[c].code, x, y, c);
  }
}

#if CONFIDENCE_CELL
#define CELLS ((width + CONFIDENCE_CELL - 1) / CONFIDENCE_CELL)
#define PER_CELL(plane) load_repeated((plane) + (size_t)(y / CONFIDENCE_CELL) * CELLS, x, CELLS, CONFIDENCE_CELL)
#define CONFIDENCE(frame) ((frame) == unmasked_frame ? splat(1.0f) : PER_CELL(NTH_ARRAY(float, first_confidence, confidence_addresses, frame)))
#else
#define CONFIDENCE(frame) splat(1.0f)
#endif

KERNEL weighted_merge(FRAME_PARAMETERS, GLOBAL const SAMPLE *first_frame, GLOBAL const address *frame_addresses, int count,
#if CONFIDENCE_CELL
                      GLOBAL const float *first_confidence, GLOBAL const address *confidence_addresses,
#endif
#if MAPS
                      GLOBAL float *maps,
#endif
                      GLOBAL float *RESTRICT out, int skip, int rows, int reference, int unmasked_frame) {
  FOR_PIXELS(x, row, width, rows) {
    int y = row + skip;
    Sample pixel[CHANNELS];
    vint is_fading = 0;
    vfloat sum[CHANNELS], total[CHANNELS], first[CHANNELS], left[CHANNELS], limit[CHANNELS];
    REPEAT(c, CHANNELS) sum[c] = total[c] = first[c] = 0.0f, left[c] = 1.0f, limit[c] = 1e30f;

    if (WEIGHT == INVERSE_VARIANCE && !IS_ENCODED) {
      // Noise is taken at a first estimate: a sample's own value would darken the shadows.
      FOR_FRAMES(frame) {
        read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel);
        vfloat usable = CONFIDENCE(frame) * NUMBER(frame, EXPOSURE);
        REPEAT(c, CHANNELS) {
          first[c] += usable * fade(pixel, c) * pixel[c].signal;
          total[c] += usable * fade(pixel, c) * NUMBER(frame, EXPOSURE);
        }
      }
      REPEAT(c, CHANNELS) first[c] /= vmax(total[c], NO_WEIGHT), total[c] = 0.0f;
    }

    FOR_FRAMES(frame) {
      float exposure = NUMBER(frame, EXPOSURE);
      vfloat confidence = CONFIDENCE(frame), keep[CHANNELS], variance[CHANNELS], all_weights = 0.0f;
      vint usable = 0;
      read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel);
      REPEAT(c, CHANNELS) usable = usable || coupled_saturation(pixel, c) < CLIPPED;
      // Table look-ups are the main cost, and a wide bracket has many samples that cannot count.
      if (IS_ENCODED && !MAPS && !CORRECT_PIXELS && !any_lane(usable && confidence > 0.0f)) continue;
      if (MENDS_RINGING && frame + 1 < count) is_fading = is_fading || IS_FADING(pixel);
      if (CORRECT_PIXELS) correct(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel, limit);
      if (WEIGHT == LONGEST) tocci_shares(FRAME_ARGUMENTS, FRAME(frame), frame, frame == count - 1, x, y, pixel, keep);
      REPEAT(c, CHANNELS) variance[c] = pixel[c].variance + sqr(NUMBER(frame, TOLERANCE) * pixel[c].signal);
      REPEAT(c, CHANNELS) {
        Sample sample = pixel[c];
        vfloat weight;
        if (WEIGHT == LONGEST) {
          weight = left[c] * keep[c];
          left[c] -= weight;
        } else if (WEIGHT == INVERSE_VARIANCE && IS_ENCODED) {
          weight = fade(pixel, c) * (exposure * exposure) / (IS_DISPLAY_REFERRED ? largest(variance) : variance[c]);
        } else if (WEIGHT == INVERSE_VARIANCE) {
          weight = fade(pixel, c) * (exposure * exposure) / linear_variance(sensor, frame, first[c] * exposure);
        } else {
          weight = IS_CLIPPED(sample) || sample.saturation_fraction <= (LOGARITHMIC ? 0.0f : -1e30f) ? splat(0.0f)
              : classical_weight(sample, exposure);
          // Two of the weights do not fall towards clipping by themselves, and none allows for bleaching.
          if (IS_DISPLAY_REFERRED || WEIGHT == MANN_PICARD || WEIGHT == MITSUNAGA_NAYAR) weight *= fade(pixel, c);
        }
        weight *= confidence;
        sum[c] += weight * (LOGARITHMIC ? sample.log_signal + NUMBER(frame, LOG_TO_RADIANCE + c)
            : sample.signal * NUMBER(frame, TO_RADIANCE + c));
        total[c] += weight;
        all_weights += weight;
      }
#if MAPS
      store_maps(maps, frame, count, x, row, width, all_weights, confidence);
#endif
    }

    vfloat mean[CHANNELS];
    vint lacking = 0;
    REPEAT(c, CHANNELS) {
      mean[c] = sum[c] / vmax(total[c], NO_WEIGHT), lacking = lacking || total[c] <= NO_WEIGHT;
      if (LOGARITHMIC) mean[c] = vexp(mean[c]);
    }
    if (any_lane(lacking)) {
      Fallback fallback[CHANNELS];
      vfloat alone[CHANNELS], radiance[CHANNELS];
      REPEAT(c, CHANNELS) fallback[c] = no_fallback();
      ROLLED for (int frame = reference; frame < count; frame++) {
        read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel);
        REPEAT(c, CHANNELS) offer(fallback + c, pixel, c, pixel[c].signal * NUMBER(frame, TO_RADIANCE + c));
      }
      REPEAT(c, CHANNELS) alone[c] = fallback[c].radiance;
      // Where all the chosen frames are clipped, the brightest of them is a lower bound.
      if (CONFIDENCE_CELL && !BOUNDED) FOR_FRAMES(frame) {
        read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel);
        REPEAT(c, CHANNELS) radiance[c] = pixel[c].signal * NUMBER(frame, TO_RADIANCE + c);
        vint is_chosen = CONFIDENCE(frame) > 0.0f, is_brighter = largest(radiance) > largest(alone);
        REPEAT(c, CHANNELS) alone[c] = is_chosen && (IS_DISPLAY_REFERRED ? is_brighter : radiance[c] > alone[c]) ? radiance[c] : alone[c];
      }
      REPEAT(c, CHANNELS) mean[c] = total[c] > NO_WEIGHT ? mean[c] : alone[c];
    }
    if (MENDS_RINGING && any_lane(is_fading)) {  // see `mend_ringing` in highlights.py
      vfloat shorter[CHANNELS];
      ROLLED for (int frame = count - 1; frame >= 0; frame--) {
        read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, pixel);
        if (frame + 1 == count) REPEAT(c, CHANNELS) shorter[c] = pixel[c].signal * NUMBER(frame, TO_RADIANCE + c);
        vfloat own_fade = fade(pixel, 0), share = one_if(own_fade <= 0.0f);
        if (frame + 1 < count && any_lane(IS_FADING(pixel))) {
          vfloat ringing = one_if(IS_FADING(pixel)) * (1.0f - own_fade)
              * ramp(clipped_around(FRAME_ARGUMENTS, FRAME(frame), frame, x, y), RINGING_NEIGHBOURS);
          vint is_speck = CONFIDENCE(frame) > 0.0f && largest(shorter) > largest(mean);
          REPEAT(c, CHANNELS) mean[c] = is_speck ? vmix(mean[c], shorter[c], ringing) : mean[c];
          share = vmax(share, ringing);
        }
        REPEAT(c, CHANNELS) shorter[c] = vmix(pixel[c].signal * NUMBER(frame, TO_RADIANCE + c), shorter[c], share);
      }
    }
    if (BOUNDED) hold_bound(FRAME_ARGUMENTS, FRAME(reference), reference, x, y, mean);
    store_channels(out + (size_t)row * width * CHANNELS, x, width, mean);
#if MAPS
    normalise_maps(maps, count, x, row, width, total);
#endif
  }
}
