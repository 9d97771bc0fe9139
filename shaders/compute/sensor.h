// Stored codes as levels, signals and noise. gpuhdr/compute/sensor.py lays out the table.
#define IS_MOSAIC (PERIOD_X * PERIOD_Y > 1)
#define IS_ENCODED (CODES > 0)
// Whether all lanes are at one position in the pattern.
#ifndef ONE_PHASE
#define ONE_PHASE (!IS_MOSAIC)
#endif

// Every kernel that reads frames starts with these. They describe the band, halo included.
#define FRAME_PARAMETERS GLOBAL const float *RESTRICT sensor, int width, int height
// The same for helpers. Oclgrind cannot run a `restrict` that was inlined.
#define BAND_PARAMETERS GLOBAL const float *sensor, int width, int height
#define FRAME_ARGUMENTS sensor, width, height
// For kernels that take a whole bracket, as `first_frame`, `frame_addresses` and `count`.
#define FRAME(n) NTH_ARRAY(SAMPLE, first_frame, frame_addresses, n)

enum { EXPOSURE, PER_EXPOSURE, GAIN, READ_VARIANCE, TOLERANCE, TO_RADIANCE, LOG_TO_RADIANCE = TO_RADIANCE + 3,
       NUMBERS = LOG_TO_RADIANCE + 3 };
enum { BLACK, PER_WHITE, PER_CLIP, CEILING, COLOUR, BALANCE, CURVE_START, SPAN, CLIP, FIELDS };
enum { SIGNAL, LOG_SIGNAL, VARIANCE, SLOPE, CODE_TABLES };
#define PATTERN_ROW (PERIOD_X + 16)
#define FRAME_START(frame) \
  (CODE_TABLES * CURVES * CODES + (frame) * (NUMBERS + FIELDS * PERIOD_Y * CHANNELS * PATTERN_ROW))
#define NUMBER(frame, which) sensor[FRAME_START(frame) + (which)]

DEFINE_LOAD(load_codes, SAMPLE, CHANNELS)
DEFINE_STORE(store_codes, SAMPLE, CHANNELS)
DEFINE_STORE(store_channels, float, CHANNELS)

// A coordinate's phase in the pattern. Halos start before 0.
INLINE int phase(int position, int period) { return (unsigned)(position + 16 * period) % (unsigned)period; }

INLINE vfloat field(GLOBAL const float *sensor, int frame, int which, int x, int y, int channel) {
  int row = (which * PERIOD_Y + phase(y, PERIOD_Y)) * CHANNELS + channel;
  GLOBAL const float *entry = sensor + FRAME_START(frame) + NUMBERS + row * PATTERN_ROW + phase(x, PERIOD_X);
  return ONE_PHASE ? splat(*entry) : LOAD(GLOBAL, float, entry);
}

INLINE vfloat by_code(GLOBAL const float *sensor, int table, vfloat code, int x, int y, int channel) {
  GLOBAL const float *entries = sensor + table * CURVES * CODES;
  if (IS_MOSAIC) return gather(entries, to_int(code + field(sensor, 0, CURVE_START, x, y, channel)));
  entries += channel * CODES;
  return CODES == 256 ? gather256(entries, to_int(code)) : gather(entries, to_int(code));
}

INLINE vfloat linear_variance(GLOBAL const float *sensor, int frame, vfloat signal) {
  return NUMBER(frame, GAIN) * vmax(signal, 0.0f) + NUMBER(frame, READ_VARIANCE);
}

// Mosaics are resampled as square roots, which ring less beside bright lights. The offset clears the noise.
INLINE float root_offset(GLOBAL const float *sensor, int frame) { return ROOT_FLOOR
    + ROOT_SIGMAS * sqrt_scalar(NUMBER(frame, READ_VARIANCE)); }

// The compiler drops the members that a kernel does not use.
typedef struct {
  vfloat code, level, saturation_fraction, signal, log_signal, variance, slope;
} Sample;

#define IS_CLIPPED(sample) ((sample).saturation_fraction >= CLIPPED)

INLINE Sample interpret(GLOBAL const float *sensor, int frame, vfloat code, int x, int y, int channel) {
  Sample sample;
  vfloat above_black = code - field(sensor, frame, BLACK, x, y, channel);
  sample.code = code;
  sample.level = above_black * field(sensor, frame, PER_WHITE, x, y, channel);
  sample.saturation_fraction = above_black * field(sensor, frame, PER_CLIP, x, y, channel);
#if IS_ENCODED
  sample.signal = by_code(sensor, SIGNAL, code, x, y, channel);
  sample.log_signal = by_code(sensor, LOG_SIGNAL, code, x, y, channel);
  sample.variance = by_code(sensor, VARIANCE, code, x, y, channel);
  sample.slope = by_code(sensor, SLOPE, code, x, y, channel);
#else
  sample.signal = sample.level;
  sample.log_signal = vlog(vmax(sample.level, SMALLEST_SIGNAL));
  sample.variance = linear_variance(sensor, frame, sample.level);
  sample.slope = 1.0f;
#endif
  return sample;
}

INLINE vfloat largest(vfloat *values) {
  vfloat top = values[0];
  REPEAT(c, CHANNELS - 1) top = vmax(top, values[c + 1]);
  return top;
}

// The saturation fraction. One clipped colour spoils a whole display-referred pixel, so there it is the largest of the
// three.
INLINE vfloat coupled_saturation(Sample *pixel, int channel) {
  vfloat saturation_fraction = pixel[channel].saturation_fraction;
  if (IS_DISPLAY_REFERRED) REPEAT(c, CHANNELS) saturation_fraction = vmax(saturation_fraction, pixel[c].saturation_fraction);
  return saturation_fraction;
}

// From 1 for a well exposed sample to 0 for a clipped one.
INLINE vfloat fade(Sample *pixel, int channel) { return ramp(coupled_saturation(pixel, channel), FADE); }

INLINE void read_codes(GLOBAL const SAMPLE *codes, int width, int height, int x, int y, vfloat *out) {
  load_codes(codes + (size_t)inside(y, height, PERIOD_Y) * width * CHANNELS, x, width, PERIOD_X, out);
}

INLINE void read_pixel(BAND_PARAMETERS, GLOBAL const SAMPLE *codes, int frame, int x, int y, Sample *out) {
  vfloat stored[CHANNELS];
  read_codes(codes, width, height, x, y, stored);
  REPEAT(c, CHANNELS) out[c] = interpret(sensor, frame, stored[c], x, y, c);
}
