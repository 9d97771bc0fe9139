// The CPU shape: a lane type is a vector of 8 or 16 neighbouring pixels, and one thread has a strip.
// PoCL does not vectorise scalar code reliably, and its library calls are slow and may not be
// inlined, so this uses operators and Clang built-ins only.
#pragma clang fp contract(fast)  // fuses across inlined helpers too
#if defined(CROWDED) && !defined(__AVX512F__)
#undef LANES
#define LANES 8
#endif
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define VECTOR(type) JOIN(type, LANES)
typedef VECTOR(float) vfloat;
typedef VECTOR(int) vint;  // also the type of a comparison
typedef VECTOR(uchar) __attribute__((aligned(1), may_alias)) unaligned_uchar;
typedef VECTOR(ushort) __attribute__((aligned(2), may_alias)) unaligned_ushort;
typedef VECTOR(float) __attribute__((aligned(4), may_alias)) unaligned_float;

#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

// Every position (x, y) of the tile grown by (extra_x, extra_y), counted from its corner.
#define FOR_TILE(x, y, extra_x, extra_y, width, height)                         \
  for (int y = 0; y < SMALLER(TILE_HEIGHT, (height) - TILE_Y) + (extra_y); y++) \
    for (int x = 0; x < SMALLER(TILE_WIDTH, (width) - TILE_X) + (extra_x); x += LANES)

// Every pixel (x, y) of the picture that lies in the tile.
#define FOR_PIXELS(x, y, width, height)                                \
  for (int y = TILE_Y; y < SMALLER(TILE_Y + TILE_HEIGHT, height); y++) \
    for (int x = TILE_X; x < SMALLER(TILE_X + TILE_WIDTH, width); x += LANES)

#if LANES == 16
#define EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a), f(4, a), f(5, a), f(6, a), f(7, a), \
                        f(8, a), f(9, a), f(10, a), f(11, a), f(12, a), f(13, a), f(14, a), f(15, a)
#else
#define EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a), f(4, a), f(5, a), f(6, a), f(7, a)
#endif
#define ITSELF(lane, unused) lane
#define LANE_INDEX ((vint)(EACH_LANE(ITSELF, 0)))
#define SHUFFLE(a, b, pick, argument) __builtin_shufflevector(a, b, EACH_LANE(pick, argument))
#define CONVERT __builtin_convertvector

#define LOAD(space, type, address) CONVERT(*(space const JOIN(unaligned_, type) *)(address), vfloat)
#define STORE(space, type, address, value) \
  (*(space JOIN(unaligned_, type) *)(address) = CONVERT((vfloat)(value), VECTOR(type)))
#define BITS(value) __builtin_astype((vfloat)(value), vint)
#define FROM_BITS(bits) __builtin_astype((vint)(bits), vfloat)

INLINE vfloat to_float(vint value) { return CONVERT(value, vfloat); }
INLINE vint to_int(vfloat value) { return CONVERT(value, vint); }

// An AVX built-in, for each 8 lanes.
#if LANES == 16
#define BY_EIGHTS(f, value, ...) ((vfloat)(f(value.lo, ##__VA_ARGS__), f(value.hi, ##__VA_ARGS__)))
#else
#define BY_EIGHTS(f, value, ...) f(value, ##__VA_ARGS__)
#endif

// One bit a lane.
INLINE int lane_bits(vint condition) {
#if LANES == 16 && defined(__AVX512DQ__)
  return __builtin_ia32_cvtd2mask512(condition);
#elif LANES == 16 && defined(__AVX__)
  return __builtin_ia32_movmskps256(FROM_BITS(condition).lo) | __builtin_ia32_movmskps256(FROM_BITS(condition).hi) << 8;
#elif defined(__AVX__)
  return __builtin_ia32_movmskps256(FROM_BITS(condition));
#else
  int bits = 0;
  for (int lane = 0; lane < LANES; lane++) bits |= (condition[lane] != 0) << lane;
  return bits;
#endif
}
INLINE int any_lane(vint condition) { return lane_bits(condition) != 0; }
INLINE int first_lane(vint value, vint condition) { return value[__builtin_ctz(lane_bits(condition))]; }

INLINE float lane_sum(vfloat value) {
#if LANES == 16
  float8 eight = value.lo + value.hi;
#else
  float8 eight = value;
#endif
  float4 four = eight.lo + eight.hi;
  float2 two = four.lo + four.hi;
  return two.x + two.y;
}

INLINE float lane_min(vfloat value) {
  float least = value.s0;
  for (int lane = 1; lane < LANES; lane++) least = SMALLER(least, value[lane]);
  return least;
}

// Both give `b` when `a` is NaN, as the unused lanes past a row's end may be.
INLINE vfloat vmin(vfloat a, vfloat b) { return a < b ? a : b; }
INLINE vfloat vmax(vfloat a, vfloat b) { return a > b ? a : b; }
INLINE vfloat vabs(vfloat value) { return FROM_BITS(BITS(value) & 0x7fffffff); }

INLINE vfloat vsqrt(vfloat value) {
#if LANES == 16 && defined(__AVX512F__)
  return __builtin_ia32_sqrtps512(value, 4);
#elif defined(__AVX__)
  return BY_EIGHTS(__builtin_ia32_sqrtps256, value);
#else
  return sqrt(value);
#endif
}

#ifdef __AVX__
INLINE float sqrt_scalar(float value) { return __builtin_ia32_sqrtss((float4)value)[0]; }
#else
INLINE float sqrt_scalar(float value) { return sqrt(value); }
#endif

// An estimate and one Newton step, which take a fraction of the time of a root and a division.
INLINE vfloat vrsqrt(vfloat value) {
#ifdef __AVX__
  vfloat guess = BY_EIGHTS(__builtin_ia32_rsqrtps256, value);
  return guess * (1.5f - 0.5f * guess * (value * guess));
#else
  return 1.0f / sqrt(value);
#endif
}

INLINE vfloat vfloor(vfloat value) {
#if LANES == 16 && defined(__AVX512F__)
  return __builtin_ia32_rndscaleps_mask(value, 9, value, -1, 4);
#elif defined(__AVX__)
  return BY_EIGHTS(__builtin_ia32_roundps256, value, 9);
#else
  vfloat towards_zero = to_float(to_int(value));
  return towards_zero > value ? towards_zero - 1.0f : towards_zero;
#endif
}

// 2^n 2^r with |r| <= 1/2; relative error under 3e-6. Adding 1.5 x 2^23 rounds to a whole number.
INLINE vfloat vexp(vfloat value) {
  value = vmax(value, -80.0f);
  vfloat biased = value * 1.44269504f + (12582912.0f + 127.0f);
  vfloat r = value * 1.44269504f - (biased - (12582912.0f + 127.0f));
  vfloat series = 1.0f + r * (0.69312419f + r * (0.24024099f + r * (0.05590648f + r * 0.00958287f)));
  return series * FROM_BITS(BITS(biased) << 23);
}

// n ln(2) + 2 atanh((m - 1) / (m + 1)) with m between sqrt(1/2) and sqrt(2).
INLINE vfloat vlog(vfloat value) {
  vint n = (BITS(value) - 0x3f3504f3) >> 23;
  vfloat m = FROM_BITS(BITS(value) - (n << 23));
  vfloat s = (m - 1.0f) / (m + 1.0f), s2 = s * s;
  return to_float(n) * 0.69314718f + s * (2.0f + s2 * (0.66666667f + s2 * (0.4f + s2 * 0.29f)));
}

// Scalar loads: the gather instruction is slower than these on CPUs with current microcode.
#define ENTRY(lane, table) table[(uint)index[lane]]
INLINE vfloat gather(GLOBAL const float *table, vint index) { return (vfloat)(EACH_LANE(ENTRY, table)); }

// Two tables blended by `share`, at two sets of indices that are near: those of any eight lanes lie within
// 7 of the first. Eight entries are loaded and permuted, which is far cheaper than gathering.
#ifdef __AVX2__
typedef float8 __attribute__((aligned(4), may_alias)) eight_floats;
#define EIGHT_NEAR(half_, before, after, out)                                                        \
  {                                                                                                  \
    int start = SMALLER(before half_.s0, size - 8);                                                  \
    float8 entries = *(GLOBAL const eight_floats *)(one + start);                                    \
    entries += (*(GLOBAL const eight_floats *)(other + start) - entries) * share;                    \
    out[0] half_ = __builtin_ia32_permvarsf256(entries, before half_ - start);                       \
    out[1] half_ = __builtin_ia32_permvarsf256(entries, after half_ - start);                        \
  }
#endif
static __attribute__((noinline)) void gather_apart(GLOBAL const float *one, GLOBAL const float *other, float share, const vint *index,
                                                   vfloat *out) {
  for (int i = 0; i < 2; i++) out[i] = gather(one, index[i]) + (gather(other, index[i]) - gather(one, index[i])) * share;
}
INLINE void gather_near(GLOBAL const float *one, GLOBAL const float *other, float share, vint before, vint after, int size,
                        vfloat *out) {
#if defined(__AVX512F__) && LANES == 16
  if (size >= 16) {
    int start = SMALLER(before.s0, size - 16);
    vfloat entries = LOAD(GLOBAL, float, one + start);
    entries += (LOAD(GLOBAL, float, other + start) - entries) * share;
    out[0] = __builtin_ia32_permvarsf512(entries, before - start), out[1] = __builtin_ia32_permvarsf512(entries, after - start);
    return;
  }
#elif defined(__AVX2__) && LANES == 16
  if (size >= 8) {
    EIGHT_NEAR(.lo, before, after, out) EIGHT_NEAR(.hi, before, after, out)
    return;
  }
#elif defined(__AVX2__)
  if (size >= 8) {
    EIGHT_NEAR(, before, after, out)
    return;
  }
#endif
  vint index[2] = {before, after};
  vfloat found[2];
  gather_apart(one, other, share, index, found);
  out[0] = found[0], out[1] = found[1];
}

// The same for the first 8 entries. Of an index, only the lowest three bits count.
INLINE void gather_eight(GLOBAL const float *one, GLOBAL const float *other, float share, vint before, vint after, vfloat *out) {
  vint index[2] = {before & 7, after & 7};
#ifdef __AVX2__
  float8 entries = *(GLOBAL const eight_floats *)one;
  entries += (*(GLOBAL const eight_floats *)other - entries) * share;
#define OF_EIGHT(picks) __builtin_ia32_permvarsf256(entries, picks)
  for (int i = 0; i < 2; i++) out[i] = BY_EIGHTS(OF_EIGHT, index[i]);
#else
  gather_apart(one, other, share, index, out);
#endif
}

// A 256-entry table fits in 16 AVX-512 registers, and permuting them beats loads threefold.
INLINE vfloat gather256(GLOBAL const float *table, vint index) {
#if LANES == 16 && defined(__AVX512F__)
#define OF_32(at) __builtin_ia32_vpermi2varps512(LOAD(GLOBAL, float, table + (at)), index, LOAD(GLOBAL, float, table + (at) + 16))
#define OF_64(at) ((index & 32) != 0 ? OF_32((at) + 32) : OF_32(at))
#define OF_128(at) ((index & 64) != 0 ? OF_64((at) + 64) : OF_64(at))
  // Neighbouring pixels are mostly alike, and then 64 entries around one of them serve all.
  int start = SMALLER(index.s7 < 32 ? 0 : index.s7 - 32, 192);
  if (!any_lane(((index - start) & ~63) != 0)) {
    index -= start;
    return OF_64(start);
  }
  return (index & 128) != 0 ? OF_128(128) : OF_128(0);
#else
  return gather(table, index);
#endif
}

#define SECOND(lane, phase) (2 * lane + phase)
#define THIRD_OF_PAIR(lane, phase) ((3 * lane + phase) % (2 * LANES))
#define THIRD_OF_REST(lane, phase) (3 * lane + phase < 2 * LANES ? lane : 3 * lane + phase - LANES)
#define THIRD(phase) SHUFFLE(SHUFFLE(a, b, THIRD_OF_PAIR, phase), c, THIRD_OF_REST, phase)

// Turn `count` consecutive vectors into `count` streams: stream i holds every count-th value from i.
INLINE void unzip(vfloat *values, int count) {
  if (count == 2) {
    vfloat a = values[0], b = values[1];
    values[0] = SHUFFLE(a, b, SECOND, 0), values[1] = SHUFFLE(a, b, SECOND, 1);
  } else if (count == 3) {
    vfloat a = values[0], b = values[1], c = values[2];
    values[0] = THIRD(0), values[1] = THIRD(1), values[2] = THIRD(2);
  }
}

#define PAIRED(lane, part) ((part * LANES + lane) / 2 + (lane % 2) * LANES)
#define FIRST_TWO(lane, part) ((part * LANES + lane) / 3 + ((part * LANES + lane) % 3 == 1) * LANES)
#define WITH_LAST(lane, part) ((part * LANES + lane) % 3 == 2 ? (part * LANES + lane) / 3 + LANES : lane)
#define TRIPLED(part) SHUFFLE(SHUFFLE(a, b, FIRST_TWO, part), c, WITH_LAST, part)

// The inverse of unzip.
INLINE void zip(vfloat *values, int count) {
  if (count == 2) {
    vfloat a = values[0], b = values[1];
    values[0] = SHUFFLE(a, b, PAIRED, 0), values[1] = SHUFFLE(a, b, PAIRED, 1);
  } else if (count == 3) {
    vfloat a = values[0], b = values[1], c = values[2];
    values[0] = TRIPLED(0), values[1] = TRIPLED(1), values[2] = TRIPLED(2);
  }
}
