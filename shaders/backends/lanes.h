// What every shader shares, written over the lane type `vfloat`.
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#define REPEAT(i, count) UNROLL for (int i = 0; i < (count); i++)
#define IN_PRIVATE

// Row length of a shared tile with `extra` more columns: whole vectors, and one to read past them.
#define TILE_STRIDE(extra) ((TILE_WIDTH + (extra) + 2 * LANES - 2) / LANES * LANES)
#define TILE_SIZE(extra_x, extra_y) (TILE_STRIDE(extra_x) * (TILE_HEIGHT + (extra_y)))
#define READ_TILE(address) LOAD(IN_SHARED, float, address)
#define WRITE_TILE(address, value) STORE(IN_SHARED, float, address, value)

// NTH_ARRAY(type, first, addresses, n), in the preludes, is the nth of the arrays that `Backend.list_arrays` made
// into two arguments. Their number is no constant, so one build serves any bracket.

INLINE vfloat splat(float value) { return (vfloat)value; }
INLINE vfloat sqr(vfloat value) { return value * value; }
INLINE vfloat vclamp(vfloat value, vfloat low, vfloat high) { return vmin(vmax(value, low), high); }
INLINE vfloat vmix(vfloat from, vfloat to, vfloat share) { return from + (to - from) * share; }
INLINE vfloat one_if(vint condition) { return condition ? splat(1.0f) : splat(0.0f); }
INLINE vfloat lane_x(int x) { return to_float(x + LANE_INDEX); }

// 0 at `from`, 1 at `to`, and straight between them.
INLINE vfloat ramp(vfloat value, float from, float to) {
  return vclamp((value - from) * (1.0f / (to - from)), 0.0f, 1.0f);
}

// Where a position outside a picture reads from. The last `period` samples repeat, which keeps
// a mosaic's colours in place; MIRROR reflects about the edge sample instead.
#define MIRROR 0
INLINE int inside(int position, int size, int period) {
  if (position < 0) {  // returning from here keeps a mirror from becoming `abs`, which Oclgrind cannot run
    position = period ? period - 1 - (-position - 1) % period : -position;
    return position < size ? position : size - 1;
  }
  if (position >= size) position = period ? size - period + (position - size) % period : 2 * size - 2 - position;
  return position < 0 ? 0 : position;
}

// DEFINE_LOAD defines name(row, x, width, period, out): the pixels at x of a row with interleaved channels.
// DEFINE_STORE defines name(row, x, width, values), which spoils `values`. Integer types truncate.
// name_packed leaves the channels as they lie in memory, for work that treats them all alike.
#define DEFINE_LOAD(name, type, channels)                                             \
  DEFINE_PACKED_LOAD(name##_packed, type, channels)                                   \
  INLINE void name(GLOBAL const type *row, int x, int width, int period, vfloat *out) { \
    name##_packed(row, x, width, period, out), unzip(out, channels);                  \
  }
#define DEFINE_STORE(name, type, channels)                             \
  DEFINE_PACKED_STORE(name##_packed, type, channels)                   \
  INLINE void name(GLOBAL type *row, int x, int width, vfloat *values) { \
    zip(values, channels), name##_packed(row, x, width, values);       \
  }

#if LANES == 1
#define FETCH_AHEAD(address)
#define DEFINE_PACKED_LOAD(name, type, channels)                                      \
  INLINE void name(GLOBAL const type *row, int x, int width, int period, vfloat *out) { \
    if (x < 0 || x >= width) x = inside(x, width, period);                            \
    REPEAT(c, channels) out[c] = row[x * (channels) + c];                             \
  }
#define DEFINE_PACKED_STORE(name, type, channels)                      \
  INLINE void name(GLOBAL type *row, int x, int width, vfloat *values) { \
    REPEAT(c, channels) row[x * (channels) + c] = (type)values[c];     \
  }
#else
// A vector that crosses an edge goes through a function that is not inlined: a copy of it at
// every load makes a kernel several times slower to compile.
#define OUTLINED static __attribute__((noinline))
#define ADDRESS(address) ((ulong)(address))  // a CPU has one address space, which OpenCL C will not admit
// A kernel may use more rows at once than the CPU can follow by itself.
#if defined(__x86_64__) || defined(__aarch64__)
#define FETCH_AHEAD(address) __builtin_prefetch((const char *)((address) + 256))
#else
#define FETCH_AHEAD(address)
#endif
#define DEFINE_PACKED_LOAD(name, type, channels)                                                 \
  OUTLINED void name##_edge(GLOBAL const type *row, int x, int width, int period, type *edge) {  \
    ROLLED for (int lane = 0; lane < LANES; lane++) {                                            \
      int from = x + lane >= 0 && x + lane < width ? x + lane : inside(x + lane, width, period); \
      REPEAT(c, channels) edge[lane * (channels) + c] = row[from * (channels) + c];              \
    }                                                                                            \
  }                                                                                              \
  INLINE void name(GLOBAL const type *row, int x, int width, int period, vfloat *out) {            \
    type edge[LANES * (channels)];                                                               \
    ulong from = ADDRESS(row + x * (channels));                                                  \
    if (__builtin_expect(x < 0 || x + LANES > width, 0)) {                                       \
      name##_edge(row, x, width, period, edge), from = ADDRESS(edge);                            \
    }                                                                                            \
    FETCH_AHEAD(from);                                                                           \
    REPEAT(c, channels) out[c] = LOAD(GLOBAL, type, (GLOBAL const type *)from + c * LANES);      \
  }
#define DEFINE_PACKED_STORE(name, type, channels)                                           \
  OUTLINED void name##_edge(GLOBAL type *to, const type *edge, int count) {                 \
    ROLLED for (int i = 0; i < count; i++) to[i] = edge[i];                                 \
  }                                                                                         \
  INLINE void name(GLOBAL type *row, int x, int width, vfloat *values) {                      \
    if (__builtin_expect(x + LANES <= width, 1)) {                                          \
      FETCH_AHEAD(ADDRESS(row + x * (channels)));                                           \
      REPEAT(c, channels) STORE(GLOBAL, type, row + x * (channels) + c * LANES, values[c]); \
    } else {                                                                                \
      type edge[LANES * (channels)];                                                        \
      REPEAT(c, channels) STORE(IN_PRIVATE, type, edge + c * LANES, values[c]);             \
      name##_edge(row + x * (channels), edge, (width - x) * (channels));                    \
    }                                                                                       \
  }
#endif

DEFINE_LOAD(load_floats, float, 1)
DEFINE_STORE(store_floats, float, 1)

// Float planes are laid out (row, plane, column), so that a band of all of them is contiguous.
INLINE vfloat load_plane(GLOBAL const float *planes, int plane, int count, int x, int y, int width, int height) {
  vfloat value;
  load_floats(planes + (size_t)inside(y, height, 1) * count * width + plane * width, x, width, 1, &value);
  return value;
}

INLINE void store_plane(GLOBAL float *planes, int plane, int count, int x, int y, int width, vfloat value) {
  store_floats(planes + (size_t)y * count * width + plane * width, x, width, &value);
}

// The values for the pixels at x of a row that has one value per `cell` pixels.
INLINE vfloat load_repeated(GLOBAL const float *row, int x, int cells, int cell) {
  if (cell == 1 || ((cell == 2 || cell == 4) && LANES > 1)) {
    vfloat values[2];
    load_floats(row, x / cell, cells, 1, values);
    for (int done = 1; done < cell; done *= 2) values[1] = values[0], zip(values, 2);
    return values[0];
  }
  vint index = (x + LANE_INDEX) / cell;
  return gather(row, index < cells ? index : (vint)(cells - 1));
}
