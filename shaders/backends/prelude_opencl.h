// The words that differ between languages, for OpenCL C 1.2.
#ifdef WITHOUT_BUILT_INS
// PoCL was told to skip its header of built-ins, which takes longer to read than most kernels take to compile.
#define BUILT_IN __attribute__((overloadable, const))
size_t BUILT_IN get_group_id(uint axis);
float BUILT_IN sqrt(float value);
float8 BUILT_IN sqrt(float8 value);
float16 BUILT_IN sqrt(float16 value);
float BUILT_IN log(float value);
#endif
#define KERNEL __kernel __attribute__((reqd_work_group_size(THREADS_X, THREADS_Y, 1))) void
// PoCL is slow unless made to inline. Mesa's Rusticl 25.0 crashes or miscompiles when it is.
#ifdef POCL_DEVICE_ADDRESS_BITS
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#define GLOBAL __global
#define RESTRICT restrict
#define MATH(name) name
typedef long address;

#if LANES == 1
#define TILE_X ((int)get_group_id(0) * TILE_WIDTH)
#define TILE_Y ((int)get_group_id(1) * TILE_HEIGHT)
#define THREAD_X ((int)get_local_id(0))
#define THREAD_Y ((int)get_local_id(1))
#define SHARED __local
#define IN_SHARED __local
#define SYNC() barrier(CLK_LOCAL_MEM_FENCE)
#define SYNC_GLOBAL() barrier(CLK_GLOBAL_MEM_FENCE)
#define NTH_ARRAY(type, first, addresses, n) ((GLOBAL const type *)((GLOBAL const uchar *)(first) + (addresses)[n]))
#define BITS(value) as_int(value)
#define FROM_BITS(bits) as_float(bits)
#else
#define TILE_X (group_x * TILE_WIDTH)
#define TILE_Y (group_y * TILE_HEIGHT)
#define THREAD_X 0
#define THREAD_Y 0
// One thread has the whole tile, so "shared" memory is its own stack and stays in its cache.
#define SHARED
#define IN_SHARED
#define SYNC()
#define SYNC_GLOBAL()
#define NTH_ARRAY(type, first, addresses, n) ((GLOBAL const type *)(addresses)[n])
#endif
