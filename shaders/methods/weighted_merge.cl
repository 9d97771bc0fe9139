// The weighted mean of the frames. The classical methods differ only in WEIGHT.
#include "merge.h"
enum { HAT, SKEWED_HAT, ROBERTSON, MANN_PICARD, MITSUNAGA_NAYAR, INVERSE_VARIANCE, LONGEST };

INLINE real fade(Sample sample) { return ramp(sample.fill, CLIPPED, 0.92f); }

INLINE real classical_weight(Sample sample, float exposure) {
  real fill = magnitude(sample.fill);  // noise below black weighs as much as noise above it
  if (WEIGHT == HAT) return most(least(fill, 1.0f - fill), 0.0f);
  if (WEIGHT == SKEWED_HAT) return most(least(most(fill, 2.0f * fill - 1.0f / 3), 3.0f - 3.0f * fill), 0.0f);
  if (WEIGHT == ROBERTSON) {  // a Gaussian less its value at the ends, where a series avoids the cancellation
    real t = most(16.0f * fill * (1.0f - fill), 0.0f), series = t * (1.0f + t * (0.5f + t * (1.0f / 6 + t * (1.0f / 24 + t * (1.0f / 120)))));
    return (t < 0.3f ? series : exponential(t) - 1.0f) * (exposure * exposure);
  }
  if (WEIGHT == MANN_PICARD) return fade(sample) * (IS_ENCODED ? squared(ramp(fill, 0.0f, 0.25f)) : splat(1.0f)) / sample.slope;
  return fade(sample) * magnitude(sample.signal) / sample.slope;
}

// How much of a sample the longest-frame merge keeps: less as it and its neighbours near clipping.
INLINE void tocci_shares(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int x, int y, Sample *pixel, real *keep) {
  REPEAT(c, CHANNELS) keep[c] = 0.0f;
  ROLLED for (int i = 0; i < 9; i++) {
    Sample near[CHANNELS];
    read_pixel(FRAME_ARGUMENTS, codes, frame, x + i % 3 - 1, y + i / 3 - 1, near);
    REPEAT(c, CHANNELS) keep[c] += ramp(near[c].fill, CLIPPED, 0.9f) * (1.0f / 9);
  }
  REPEAT(c, CHANNELS) keep[c] = frame == FRAMES - 1 ? splat(1.0f) : keep[c] * ramp(pixel[c].fill, CLIPPED, 0.9f);
}

// A sample brighter than in the next longer frame is faulty: its 8 like neighbours replace it.
INLINE void correct(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int x, int y, Sample *pixel, real *limit) {
  whole faulty[CHANNELS], any_faulty = 0;
  real mean[CHANNELS];
  REPEAT(c, CHANNELS) {
    faulty[c] = pixel[c].level > limit[c];
    any_faulty = any_faulty || faulty[c];
    limit[c] = IS_CLIPPED(pixel[c]) ? splat(1e30f) : pixel[c].level + 0.03f;
    mean[c] = 0.0f;
  }
  if (!any_lane(any_faulty)) return;
  ROLLED for (int i = 0; i < 8; i++) {
    int place = i + (i >= 4);
    real near[CHANNELS];
    read_codes(codes, width, height, x + (place % 3 - 1) * PERIOD_X, y + (place / 3 - 1) * PERIOD_Y, near);
    REPEAT(c, CHANNELS) mean[c] += near[c] * 0.125f;
  }
  REPEAT(c, CHANNELS) {
    real code = IS_INTEGER ? round_down(mean[c] + 0.5f) : mean[c];
    pixel[c] = interpret(sensor, frame, faulty[c] ? code : pixel[c].code, x, y, c);
  }
}

#if TRUST_CELL
#define CELLS ((width + TRUST_CELL - 1) / TRUST_CELL)
#define PER_CELL(plane) load_spread((plane) + (size_t)(y / TRUST_CELL) * CELLS, x, CELLS, TRUST_CELL)
#define TRUST(frame) ((frame) == fully_trusted ? splat(1.0f) : PER_CELL(NTH(trusts, frame)))
#else
#define TRUST(frame) splat(1.0f)
#endif

#define BLEACHES (NEUTRAL && CHANNELS == 3 && IS_ENCODED)

// What stands in where no frame has any weight.
INLINE void fall_back(BAND_PARAMETERS, GLOBAL const SAMPLE **frames, GLOBAL const float **trusts, int reference,
                      int fully_trusted, int x, int y, real neutral, float largest_balance, real *out) {
  Sample pixel[CHANNELS];
  Fallback fallback[CHANNELS];
  REPEAT(c, CHANNELS) fallback[c] = no_fallback();
  ROLLED for (int frame = reference; frame < FRAMES; frame++) {
    read_pixel(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel);
    REPEAT(c, CHANNELS) {
      real radiance = pixel[c].signal * NUMBER(frame, PER_EXPOSURE);
      offer(fallback + c, pixel[c], radiance, frame, reference);
      // A trusted frame that is clipped too raises the bound.
      if (NEUTRAL) fallback[c].bound = fallback[c].bound > 0.0f && IS_CLIPPED(pixel[c]) && TRUST(frame) > 0.0f ? radiance : fallback[c].bound;
    }
  }
  // A frame far under the bound in one colour shows something else, and would tint the others.
  whole too_dark = 0;
  if (BLEACHES) REPEAT(c, CHANNELS) too_dark = too_dark || fallback[c].radiance < 0.6f * fallback[c].bound;
  REPEAT(c, CHANNELS) {
    real bound = fallback[c].bound, alone = too_dark && bound > 0.0f ? bound : fallback[c].radiance;
    // A colour known only to be clipped rises as far as white balance would push the others past it.
    real raised = least(neutral, most(alone, bound) * largest_balance) / field(sensor, 0, BALANCE, x, y, c);
    out[c] = NEUTRAL ? (fallback[c].clipped || alone < bound ? most(most(alone, bound), raised) : alone) : alone;
  }
  // With no reference to keep to, the chosen frames are the bound. Having no weight, they are clipped.
  if (TRUST_CELL && !BOUNDED) ROLLED for (int frame = 0; frame < FRAMES; frame++) {
    read_pixel(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel);
    REPEAT(c, CHANNELS) out[c] = TRUST(frame) > 0.0f ? most(out[c], pixel[c].signal * NUMBER(frame, PER_EXPOSURE)) : out[c];
  }
}

#if NEUTRAL
#define NEUTRAL_LEVEL PER_CELL(neutral)
#else
#define NEUTRAL_LEVEL splat(0.0f)
#endif

KERNEL weighted_merge(FRAME_PARAMETERS, PER_FRAME(GLOBAL const SAMPLE *RESTRICT frame)
#if TRUST_CELL
                      PER_FRAME(GLOBAL const float *trust)
#endif
#if NEUTRAL
                      GLOBAL const float *neutral,
#endif
#if MAPS
                      GLOBAL float *maps,
#endif
                      GLOBAL float *RESTRICT out, int skip, int rows, int reference, int fully_trusted,
                      float largest_balance) {
  GLOBAL const SAMPLE *frames[FRAMES] = {PER_FRAME(frame)};
#if TRUST_CELL
  GLOBAL const float *trusts[FRAMES] = {PER_FRAME(trust)};
#else
  GLOBAL const float **trusts = 0;
#endif
  FOR_PIXELS(x, row, width, rows) {
    int y = row + skip;
    Sample pixel[CHANNELS];
    real sum[CHANNELS], total[CHANNELS], first[CHANNELS], left[CHANNELS], limit[CHANNELS], reference_trust = 1.0f, shorter_trust = 0.0f;
    REPEAT(c, CHANNELS) sum[c] = total[c] = first[c] = 0.0f, left[c] = 1.0f, limit[c] = 1e30f;

    if (WEIGHT == INVERSE_VARIANCE && !IS_ENCODED) {
      // Noise is taken at a first estimate: a sample's own value would darken the shadows.
      FOR_FRAMES(frame) {
        read_pixel(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel);
        real usable = TRUST(frame) * NUMBER(frame, EXPOSURE);
        REPEAT(c, CHANNELS) {
          first[c] += usable * fade(pixel[c]) * pixel[c].signal;
          total[c] += usable * fade(pixel[c]) * NUMBER(frame, EXPOSURE);
        }
      }
      REPEAT(c, CHANNELS) first[c] /= most(total[c], NO_WEIGHT), total[c] = 0.0f;
    }

    FOR_FRAMES(frame) {
      float exposure = NUMBER(frame, EXPOSURE);
      real trust = TRUST(frame), keep[CHANNELS], least_fade = 1.0f, all_weights = 0.0f;
      whole usable = 0;
      if (frame == reference) reference_trust = trust;
      if (frame > reference) shorter_trust += trust;
      read_pixel(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel);
      REPEAT(c, CHANNELS) least_fade = least(least_fade, fade(pixel[c])), usable = usable || !IS_CLIPPED(pixel[c]);
      // Table look-ups are the main cost, and a wide bracket has many samples that cannot count.
      if (IS_ENCODED && !MAPS && !CORRECT_PIXELS && !any_lane(usable && trust > 0.0f)) continue;
      if (CORRECT_PIXELS) correct(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel, limit);
      if (WEIGHT == LONGEST) tocci_shares(FRAME_ARGUMENTS, NTH(frames, frame), frame, x, y, pixel, keep);
      REPEAT(c, CHANNELS) {
        Sample sample = pixel[c];
        real weight;
        if (WEIGHT == LONGEST) {
          weight = IS_CLIPPED(sample) ? splat(0.0f) : left[c] * keep[c];
          left[c] -= weight;
        } else if (WEIGHT == INVERSE_VARIANCE && IS_ENCODED) {
          // A camera mixes its colours before the curve, so one that clips spoils the others.
          real variance = sample.variance + squared(NUMBER(frame, TOLERANCE) * sample.signal);
          weight = fade(sample) * most(least_fade, 0.02f) * (exposure * exposure) / variance;
        } else if (WEIGHT == INVERSE_VARIANCE) {
          weight = fade(sample) * (exposure * exposure) / linear_variance(sensor, frame, first[c] * exposure);
        } else {
          weight = IS_CLIPPED(sample) || sample.fill <= (LOGARITHMIC ? 0.0f : -1e30f) ? splat(0.0f) : classical_weight(sample, exposure);
        }
        weight *= trust;
        sum[c] += weight * (LOGARITHMIC ? sample.log_signal - NUMBER(frame, LOG_EXPOSURE) : sample.signal * NUMBER(frame, PER_EXPOSURE));
        total[c] += weight;
        all_weights += weight;
      }
#if MAPS
      store_maps(maps, frame, x, row, width, all_weights, trust);
#endif
    }

    real mean[CHANNELS];
    whole lacking = 0, clipped = 0;
    if (BOUNDED) read_pixel(FRAME_ARGUMENTS, NTH(frames, reference), reference, x, y, pixel);
    REPEAT(c, CHANNELS) {
      mean[c] = sum[c] / most(total[c], NO_WEIGHT), lacking = lacking || total[c] <= NO_WEIGHT;
      if (LOGARITHMIC) mean[c] = exponential(mean[c]);
      if (BOUNDED) clipped = clipped || IS_CLIPPED(pixel[c]);
    }
    if (any_lane(lacking)) {
      real alone[CHANNELS];
      fall_back(FRAME_ARGUMENTS, frames, trusts, reference, fully_trusted, x, y, NEUTRAL_LEVEL, largest_balance, alone);
      REPEAT(c, CHANNELS) mean[c] = total[c] > NO_WEIGHT ? mean[c] : alone[c];
    }
    if (any_lane(clipped)) {
      // Cameras bleach their highlights, so a trusted frame may lie somewhat under the bound.
      if (BLEACHES) reference_trust *= 1.0f - 0.3f * least(shorter_trust, 1.0f);
      REPEAT(c, CHANNELS) mean[c] = IS_CLIPPED(pixel[c]) ? most(mean[c], pixel[c].signal * reference_trust) : mean[c];
    }
    store_channels(out + (size_t)row * width * CHANNELS, x, width, mean);
#if MAPS
    normalise_maps(maps, x, row, width, total);
#endif
  }
}
