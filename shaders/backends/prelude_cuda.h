// The words that differ between languages, for CUDA.
typedef unsigned char uchar;
typedef unsigned short ushort;
typedef long long address;

// By NVRTC's report, two blocks per multiprocessor is the most at which no kernel spills. With no bound, it spills.
#define KERNEL extern "C" __global__ __launch_bounds__(THREADS_X * THREADS_Y, 2) void
#define INLINE static __device__ __forceinline__
#define GLOBAL
#define RESTRICT __restrict__
#define SHARED __shared__
#define IN_SHARED
#define SYNC() __syncthreads()
#define SYNC_GLOBAL() __syncthreads()
#define TILE_X ((int)blockIdx.x * TILE_WIDTH)
#define TILE_Y ((int)blockIdx.y * TILE_HEIGHT)
#define THREAD_X ((int)threadIdx.x)
#define THREAD_Y ((int)threadIdx.y)
#define MATH(name) name##f
#define NTH_ARRAY(type, first, addresses, n) ((const type *)(addresses)[n])
#define BITS(value) __float_as_int(value)
#define FROM_BITS(bits) __int_as_float(bits)
