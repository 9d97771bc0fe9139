// Work that the threads of a block share. In the CPU shape a block is one thread.
#define THREADS (THREADS_X * THREADS_Y)
#define THREAD (THREAD_Y * THREADS_X + THREAD_X)

// Every vector of a list, and of an area.
#define FOR_LIST(i, count) ROLLED for (int i = THREAD * LANES; i < (count); i += THREADS * LANES)
#if LANES == 1
#define FOR_AREA(x, y, width, height) \
  ROLLED for (int linear = THREAD, x, y; y = linear / (width), x = linear - y * (width), y < (height); linear += THREADS)
#else
#define FOR_AREA(x, y, width, height) ROLLED for (int y = 0; y < (height); y++) ROLLED for (int x = 0; x < (width); x += LANES)
#endif

enum { AS_SUM, AS_MINIMUM };
INLINE float min_scalar(float a, float b) { return a < b ? a : b; }
INLINE float max_scalar(float a, float b) { return a > b ? a : b; }
INLINE float clamp_scalar(float value, float low, float high) { return min_scalar(max_scalar(value, low), high); }
INLINE float abs_scalar(float value) { return max_scalar(value, -value); }
INLINE int floor_scalar(float value) { return (int)value - ((float)(int)value > value); }

// Gives every thread the sum or the minimum of each value over all lanes and threads. `room` holds count x THREADS floats.
INLINE void reduce(vfloat *values, int count, int how, IN_SHARED float *room, float *out) {
#if LANES == 1
  SYNC();
  REPEAT(k, count) room[k * THREADS + THREAD] = values[k];
  SYNC();
  if (THREAD < count) {
    IN_SHARED float *own = room + THREAD * THREADS;
    float total = own[0];
    ROLLED for (int i = 1; i < THREADS; i++) total = how == AS_SUM ? total + own[i] : min_scalar(total, own[i]);
    own[0] = total;
  }
  SYNC();
  REPEAT(k, count) out[k] = room[k * THREADS];
  SYNC();
#else
  ROLLED for (int k = 0; k < count; k++) out[k] = how == AS_SUM ? lane_sum(values[k]) : lane_min(values[k]);
#endif
}

// The least of the `places`, which are whole numbers, among those with the `least` cost. `room` holds THREADS floats.
INLINE int find_least(vfloat costs, vfloat places, IN_SHARED float *room, float *least) {
  float place;
  reduce(&costs, 1, AS_MINIMUM, room, least);
  places = costs == *least ? places : splat(1e9f);
  reduce(&places, 1, AS_MINIMUM, room, &place);
  return (int)place;
}
