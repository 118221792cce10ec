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

/* The memory of the next cell's matrices. The loops jump about within a cell, so the processor does
   not foresee it. They ask for it bit by bit while they work on this one. */
typedef struct {
  const char *cell, *at;
  long bytes, lines;
} ahead_t;

/* For cells along the first axis if `nested`, else the second, with so many `fetch`es in each. */
INLINE ahead_t after(matrices_t M, int nested, long fetches) {
  const long step = M.step[!nested], used = M.shape[2] * M.shape[3] * (nested ? M.shape[1] : 1);
  const int is_dense = step > 0 && 2 * used >= step && fetches > 0;
  return (ahead_t){(const char *)M.data, NULL, 8 * step, is_dense ? step / 8 / fetches + 1 : 0};
}

INLINE void next_cell(ahead_t *ahead) { ahead->at = ahead->cell += ahead->bytes; }

INLINE void fetch(ahead_t *ahead) {
  for (long line = 0; line < ahead->lines; line++, ahead->at += 64)
    __builtin_prefetch(ahead->at, 0, 2);
}
