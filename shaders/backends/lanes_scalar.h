// The GPU shape: a lane type is one number, and the threads of a block share a tile.
typedef float real;
typedef int whole;  // also the type of a comparison

// Every position (x, y) of the tile grown by (extra_x, extra_y), counted from its corner.
#define FOR_TILE(x, y, extra_x, extra_y, width, height)                                \
  for (int place = THREAD_Y * THREADS_X + THREAD_X, x, y;                              \
       y = place / (TILE_WIDTH + (extra_x)), x = place - y * (TILE_WIDTH + (extra_x)), \
           y < TILE_HEIGHT + (extra_y);                                                \
       place += THREADS_X * THREADS_Y)

// Every pixel (x, y) of the picture that lies in the tile.
#define FOR_PIXELS(x, y, width, height)                                                  \
  for (int y = TILE_Y + THREAD_Y, x = TILE_X + THREAD_X;                                 \
       y < TILE_Y + TILE_HEIGHT && y < (height) && x < (width); y += THREADS_Y)

#define LANE_INDEX 0
#define LOAD(space, type, address) ((real)(address)[0])
#define STORE(space, type, address, value) ((address)[0] = (type)(value))

INLINE real to_real(whole value) { return (float)value; }
INLINE whole to_whole(real value) { return (int)value; }
INLINE int any_lane(whole condition) { return condition; }
INLINE int first_lane(whole value, whole condition) { return value; }
INLINE float lane_sum(real value) { return value; }
INLINE real least(real a, real b) { return MATH(fmin)(a, b); }
INLINE real most(real a, real b) { return MATH(fmax)(a, b); }
INLINE real magnitude(real value) { return MATH(fabs)(value); }
INLINE real root(real value) { return MATH(sqrt)(value); }
INLINE real inverse_root(real value) { return MATH(rsqrt)(value); }
INLINE real round_down(real value) { return MATH(floor)(value); }
INLINE real exponential(real value) { return MATH(exp)(most(value, -80.0f)); }
INLINE real logarithm(real value) { return MATH(log)(value); }
INLINE real gather(GLOBAL const float *table, whole index) { return table[index]; }
INLINE void gather_near(GLOBAL const float *one, GLOBAL const float *other, float share, whole before, whole after, int size,
                        real *out) {
  out[0] = one[before] + (other[before] - one[before]) * share, out[1] = one[after] + (other[after] - one[after]) * share;
}
INLINE real gather256(GLOBAL const float *table, whole index) { return table[index]; }

// With one lane, consecutive values already are the separate streams.
INLINE void unzip(real *values, int count) {}
INLINE void zip(real *values, int count) {}
