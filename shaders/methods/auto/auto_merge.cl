// A weighted mean, in which shorter frames take over as far as the reference fades.
#include "merge.h"
#include "grid.h"
#include "luma.h"

// A rendered pixel has one weight, and any other sample its own.
#define WEIGHTS (IS_RENDERED ? 1 : CHANNELS)
#define OF(values, c) values[(c) % WEIGHTS]

typedef struct {
  real signal[CHANNELS], radiance[CHANNELS], fade[WEIGHTS], variance[WEIGHTS];
} Pixel;

INLINE real joined(real *values, int channel) { return IS_RENDERED ? largest(values) : values[channel]; }

// Noise is taken at the reference's signal: a sample's own would favour low noise, and darken shadows.
INLINE void weigh(GLOBAL const float *sensor, int frame, Sample *samples, real *reference_signal, int x, int y, Pixel *out) {
  real codes[CHANNELS];
  REPEAT(c, CHANNELS) {
    codes[c] = samples[c].code, out->signal[c] = samples[c].signal;
    out->radiance[c] = samples[c].signal * NUMBER(frame, TO_RADIANCE + c);
  }
  REPEAT(c, WEIGHTS) {
#if IS_ENCODED
    real variance = IS_RENDERED ? by_code(sensor, VARIANCE, largest(codes), x, y, CHANNELS / 2) : samples[c].variance;
    variance += squared(NUMBER(frame, TOLERANCE) * joined(out->signal, c));
#else
    real variance = linear_variance(sensor, frame, reference_signal[c] * NUMBER(frame, EXPOSURE));
#endif
    out->variance[c] = variance * (NUMBER(frame, PER_EXPOSURE) * NUMBER(frame, PER_EXPOSURE));
    out->fade[c] = fade(samples, c);
  }
}

// How wholly a sample is clipped. A rendered pixel is judged by `signal`.
#define DEPTH(pixel, c, signal) (IS_RENDERED ? ramp(signal, white_from, white_to) : 1.0f - OF(pixel.fade, c))
#define MEAN(values) ((values[0] + values[1 % CHANNELS] + values[2 % CHANNELS]) * (1.0f / 3))
#define DIMMEST(values) least(least(values[0], values[1 % CHANNELS]), values[2 % CHANNELS])

// Fits a shorter frame's pixel to the colours that the reference still has.
INLINE void rescale(Pixel *own, real *need, real *radiance) {
  real sound[CHANNELS], wanted = 1e-9f * CHANNELS, given = 1e-9f * CHANNELS;
  REPEAT(c, CHANNELS) {
    sound[c] = OF(own->fade, c) * own->radiance[c];
    wanted += sound[c] * own->radiance[c], given += most(sound[c], 0.0f) * most(radiance[c], LEAST_RADIANCE);
  }
  real change = (between(wanted / given, RESCALE_LIMITS) - 1.0f) * ramp(largest(sound), RESCALE_SIGNALS);
  REPEAT(c, CHANNELS) radiance[c] *= 1.0f + change * OF(need, c);
}

KERNEL auto_merge(FRAME_PARAMETERS, GLOBAL const SAMPLE *first_frame, GLOBAL const address *frame_addresses, int count,
#if MAPS
                  GLOBAL float *maps,
#endif
                  GLOBAL const float *trust, GLOBAL const float *gains, GLOBAL float *RESTRICT out, int top, int reference,
                  int cell, int grid_first, int grid_rows, float white_from, float white_to) {
  int planes = 2 * count - 2 - reference, columns = (width + cell - 1) / cell;
  FOR_PIXELS(x, y, width, height) {
    GridPlace at = grid_place(x, top + y, cell, columns, grid_first, grid_rows);
    Sample samples[CHANNELS];
    Pixel own, other;
    // Where no frame is sound, the result is `stand_in` from clipped frames, plus `guess_share` of the guess.
    real sum[CHANNELS], stand_in[CHANNELS], total[WEIGHTS], need[WEIGHTS], guess_share[WEIGHTS], most_need = 0.0f;
    read_pixel(FRAME_ARGUMENTS, FRAME(reference), reference, x, y, samples);
    REPEAT(c, CHANNELS) own.signal[c] = samples[c].signal;
    weigh(sensor, reference, samples, own.signal, x, y, &own);
    REPEAT(c, WEIGHTS) {
      total[c] = own.fade[c] / own.variance[c], need[c] = 1.0f - own.fade[c], guess_share[c] = 1.0f;
      most_need = most(most_need, need[c]);
    }
    REPEAT(c, CHANNELS) sum[c] = OF(total, c) * own.radiance[c], stand_in[c] = 0.0f;
    // Other frames are checked against the reference, or what took over from it.
    real guide[CHANNELS], guide_variance[WEIGHTS];
    REPEAT(c, CHANNELS) guide[c] = own.radiance[c];
    REPEAT(c, WEIGHTS) guide_variance[c] = own.variance[c];
    int is_fading = any_lane(most_need > 0.0f);
#if MAPS
    real all_weights = 0.0f;
    REPEAT(c, CHANNELS) all_weights += OF(total, c);
    store_maps(maps, reference, count, x, y, width, all_weights, 1.0f);
#endif

    FOR_FRAMES(frame) {
      if (frame == reference) continue;
      read_pixel(FRAME_ARGUMENTS, FRAME(frame), frame, x, y, samples);
      // Table look-ups are the main cost, and a wide bracket has many pixels that cannot count.
      if (IS_RENDERED && !MAPS && frame < reference && !any_lane(fade(samples, 0) > 0.0f)) continue;
      weigh(sensor, frame, samples, own.signal, x, y, &other);
      real agrees = grid_value(trust, frame - (frame > reference), planes, at), squares[CHANNELS], trusted[WEIGHTS];
      // A clipped sample differs without any motion.
      REPEAT(c, CHANNELS) squares[c] = OF(other.fade, c) > 0.0f ? other.radiance[c] - guide[c] : splat(0.0f);
      real in_luma = LUMA(squares, CHANNELS);
      REPEAT(c, CHANNELS) squares[c] = squared(IS_RENDERED ? blend(squares[c], in_luma, HUE_LEEWAY) : squares[c]);
      REPEAT(c, WEIGHTS) {
        real limit = OUTLIER_VARIANCES * (other.variance[c] + guide_variance[c]) + squared(OUTLIER_SHARE * joined(guide, c));
        trusted[c] = agrees;
        if (any_lane(joined(squares, c) > limit)) trusted[c] *= between(2.0f - joined(squares, c) / limit, 0.0f, 1.0f);
      }
      if (frame < reference) {
        REPEAT(c, WEIGHTS) other.fade[c] *= own.fade[c];
      } else if (is_fading) {
        real cell_clear = grid_value(trust, count - 2 + frame - reference, planes, at), share[WEIGHTS], takes_over[WEIGHTS];
        if (WEIGHTS == 3) rescale(&own, need, other.radiance);
        REPEAT(c, WEIGHTS) {
          real shown = IS_RENDERED ? largest(other.radiance) : other.radiance[c] + BOUND_SIGMAS * root(other.variance[c]);
          real ratio = shown / most(joined(own.radiance, c), 1e-6f);
          if (IS_RENDERED) ratio = most(ratio, LUMA(other.radiance, CHANNELS) / most(LUMA(own.radiance, CHANNELS), 1e-6f));
          real clear = cell_clear * (IS_RENDERED ? ramp(ratio, BLEACHED_BOUND) * ramp(LUMA(other.signal, CHANNELS), LEGIBLE) : ramp(ratio, SENSED_BOUND));
          trusted[c] = blend(trusted[c], clear, need[c]);
          takes_over[c] = need[c] * clear * other.fade[c], need[c] -= takes_over[c];
          guide_variance[c] = blend(guide_variance[c], other.variance[c], takes_over[c]);
          // A rendered pixel shows something for as long as one of its colours does.
          share[c] = frame == count - 1 ? clear : clear * (1.0f - DEPTH(other, c, DIMMEST(other.signal)));
          guess_share[c] *= 1.0f - share[c];
        }
        REPEAT(c, CHANNELS) {
          stand_in[c] = blend(stand_in[c], other.radiance[c], OF(share, c));
          guide[c] = blend(guide[c], other.radiance[c], OF(takes_over, c));
        }
      }
      real weight[WEIGHTS];
      REPEAT(c, WEIGHTS) weight[c] = trusted[c] * other.fade[c] / other.variance[c], total[c] += weight[c];
      REPEAT(c, CHANNELS) sum[c] += OF(weight, c) * other.radiance[c];
#if MAPS
      all_weights = 0.0f;
      REPEAT(c, CHANNELS) all_weights += OF(weight, c);
      store_maps(maps, frame, count, x, y, width, all_weights, trusted[0]);
#endif
    }

    real totals[CHANNELS], guessed = 0.0f;
    REPEAT(c, CHANNELS) totals[c] = OF(total, c), sum[c] *= 1.0f / most(totals[c], NO_WEIGHT);
    if (is_fading) {
      REPEAT(c, WEIGHTS) guessed = most(guessed, need[c] * guess_share[c]);
      if (reference + 1 < count && any_lane(guessed > 0.0f)) REPEAT(c, CHANNELS) {
        real gain = grid_value(gains, IS_MOSAIC ? 1 : c, IS_MOSAIC ? 3 : CHANNELS, at), colour = field(sensor, 0, COLOUR, x, y, c);
        if (IS_MOSAIC) REPEAT(k, 2) gain = colour == 2.0f * k ? grid_value(gains, 2 * k, 3, at) : gain;
        own.radiance[c] *= exponential(between(gain, 0.0f, LARGEST_GAIN) * DEPTH(own, c, MEAN(own.signal)));
      }
      REPEAT(c, CHANNELS) sum[c] = blend(sum[c], stand_in[c] + OF(guess_share, c) * own.radiance[c], OF(need, c));
    }
    store_channels(out + (size_t)y * width * CHANNELS, x, width, sum);
#if MAPS
    normalise_maps(maps, count, x, y, width, totals);
#endif
  }
}
