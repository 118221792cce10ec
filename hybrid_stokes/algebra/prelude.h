/* What every C file of the package starts with. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include <numpy/ndarraytypes.h>

/* One cached library serves every processor: the loader picks the widest version that runs. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define VECTORISED
#elif WIDE
#define VECTORISED __attribute__((target_clones("avx512f", "default")))
#else
#define VECTORISED __attribute__((target_clones("fma", "default")))
#endif

#define INLINE static inline __attribute__((always_inline))

/* A NumPy array itself. Its shape and strides take far less time to read here than in Python. */
typedef PyArrayObject array_t;

/* An array of doubles as four axes: two for its batch, then two. It repeats along those it lacks. */
typedef struct {
  double *data;
  long shape[4], step[4];
} matrices_t;

#define AT(M, c, e, i, j) \
  (M).data[(c) * (M).step[0] + (e) * (M).step[1] + (i) * (M).step[2] + (j) * (M).step[3]]

static matrices_t matrices(array_t *array) {
  matrices_t M = {PyArray_DATA(array), {1, 1, 1, 1}, {0}};
  for (int axis = 0, to = 4 - PyArray_NDIM(array); to < 4; axis++, to++) {
    M.shape[to] = PyArray_DIM(array, axis);
    M.step[to] = M.shape[to] > 1 ? PyArray_STRIDE(array, axis) / (long)sizeof(double) : 0;
  }
  return M;
}
