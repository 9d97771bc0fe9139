// The GPU shape: a lane type is one number, and the threads of a block share a tile.
typedef float vfloat;
typedef int vint;  // also the type of a comparison

// Every position (x, y) of the tile grown by (extra_x, extra_y), counted from its corner.
#define FOR_TILE(x, y, extra_x, extra_y, width, height)                                \
  for (int linear = THREAD_Y * THREADS_X + THREAD_X, x, y;                              \
       y = linear / (TILE_WIDTH + (extra_x)), x = linear - y * (TILE_WIDTH + (extra_x)), \
           y < TILE_HEIGHT + (extra_y);                                                \
       linear += THREADS_X * THREADS_Y)

// Every pixel (x, y) of the picture that lies in the tile.
#define FOR_PIXELS(x, y, width, height)                                                  \
  for (int y = TILE_Y + THREAD_Y, x = TILE_X + THREAD_X;                                 \
       y < TILE_Y + TILE_HEIGHT && y < (height) && x < (width); y += THREADS_Y)

#define LANE_INDEX 0
#define LOAD(space, type, address) ((vfloat)(address)[0])
#define STORE(space, type, address, value) ((address)[0] = (type)(value))

INLINE vfloat to_float(vint value) { return (float)value; }
INLINE vint to_int(vfloat value) { return (int)value; }
INLINE int any_lane(vint condition) { return condition; }
INLINE int first_lane(vint value, vint condition) { return value; }
INLINE float lane_sum(vfloat value) { return value; }
INLINE vfloat vmin(vfloat a, vfloat b) { return MATH(fmin)(a, b); }
INLINE vfloat vmax(vfloat a, vfloat b) { return MATH(fmax)(a, b); }
INLINE vfloat vabs(vfloat value) { return MATH(fabs)(value); }
INLINE vfloat vsqrt(vfloat value) { return MATH(sqrt)(value); }
INLINE float sqrt_scalar(float value) { return MATH(sqrt)(value); }
INLINE vfloat vrsqrt(vfloat value) { return MATH(rsqrt)(value); }
INLINE vfloat vfloor(vfloat value) { return MATH(floor)(value); }
INLINE vfloat vexp(vfloat value) { return MATH(exp)(vmax(value, -80.0f)); }
INLINE vfloat vlog(vfloat value) { return MATH(log)(value); }
INLINE vfloat gather(GLOBAL const float *table, vint index) { return table[index]; }
INLINE void gather_near(GLOBAL const float *one, GLOBAL const float *other, float share, vint before, vint after, int size,
                        vfloat *out) {
  out[0] = one[before] + (other[before] - one[before]) * share, out[1] = one[after] + (other[after] - one[after]) * share;
}
INLINE void gather_eight(GLOBAL const float *one, GLOBAL const float *other, float share, vint before, vint after, vfloat *out) {
  gather_near(one, other, share, before, after, 8, out);
}
INLINE vfloat gather256(GLOBAL const float *table, vint index) { return table[index]; }

// With one lane, consecutive values already are the separate streams.
INLINE void unzip(vfloat *values, int count) {}
INLINE void zip(vfloat *values, int count) {}
