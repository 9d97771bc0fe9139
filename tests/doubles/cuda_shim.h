// Runs the CUDA build of a shader as host C++. A block's threads are fibres that meet at barriers.
#include <setjmp.h>
#include <stddef.h>
#include <stdlib.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define fminf __builtin_fminf
#define fmaxf __builtin_fmaxf
#define fabsf __builtin_fabsf
#define sqrtf __builtin_sqrtf
#define rsqrtf(value) (1.0f / sqrtf(value))
#define floorf __builtin_floorf
#define expf __builtin_expf
#define logf __builtin_logf
#define __float_as_int(value) __builtin_bit_cast(int, (float)(value))
#define __int_as_float(bits) __builtin_bit_cast(float, (int)(bits))

static struct { unsigned x, y; } threadIdx, blockIdx;

namespace shim {
enum { MOST_THREADS = 1024, STACK = 1 << 16 };
static jmp_buf scheduler, fibres[MOST_THREADS];
static int current, started, finished;
static void (*body)(void **);
static void **arguments;

// swapcontext makes a system call, so it only starts each fibre.
static void yield() { if (!_setjmp(fibres[current])) _longjmp(scheduler, 1); }
static void fibre() { for (;;) yield(), body(arguments), finished++; }
static void resume() { if (!_setjmp(scheduler)) _longjmp(fibres[current], 1); }
static void start() {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = malloc(STACK), context.uc_stack.ss_size = STACK;
  makecontext(&context, fibre, 0);
  if (!_setjmp(scheduler)) setcontext(&context);
}

// Returns 1 if some threads of a block ended while others waited at a barrier.
static int run(void (*kernel)(void **), void **given, const int *grid, const int *block) {
  int threads = block[0] * block[1];
  body = kernel, arguments = given;
  for (; started < threads; started++) current = started, start();
  for (blockIdx.y = 0; blockIdx.y < grid[1]; blockIdx.y++)
    for (blockIdx.x = 0; blockIdx.x < grid[0]; blockIdx.x++)
      for (finished = 0; finished < threads;) {
        for (current = 0; current < threads; current++)
          threadIdx.x = current % block[0], threadIdx.y = current / block[0], resume();
        if (finished % threads) return 1;
      }
  return 0;
}

// A parameter's type as a NumPy character, with * for a pointer.
template <class T> struct Name;
template <> struct Name<int> { static constexpr const char *text = "i"; };
template <> struct Name<float> { static constexpr const char *text = "f"; };
template <> struct Name<float *> { static constexpr const char *text = "*f"; };
template <> struct Name<unsigned char *> { static constexpr const char *text = "*B"; };
template <> struct Name<unsigned short *> { static constexpr const char *text = "*H"; };
template <> struct Name<long long *> { static constexpr const char *text = "*l"; };
template <class T> struct Name<const T *> : Name<T *> {};

template <class... A> const char *parameter(void (*)(A...), int index) {
  const char *names[] = {Name<A>::text..., nullptr};
  return names[index];
}

template <class... A> struct Call {
  Call(void (*kernel)(A...), A... values) { kernel(values...); }
};
template <class... A> void call(void (*kernel)(A...), void **values) {
  Call<A...>{kernel, *(A *)*values++...};  // braces fix the order of evaluation
}
}  // namespace shim

#define __syncthreads() shim::yield()
#define EXPORT(kernel)                                                                 \
  extern "C" const char *parameter(int index) { return shim::parameter(kernel, index); } \
  extern "C" int launch(void **values, const int *grid, const int *block) {            \
    return shim::run([](void **given) { shim::call(kernel, given); }, values, grid, block); \
  }
