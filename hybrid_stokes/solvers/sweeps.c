/* Sweeps over a sparse matrix of B x B blocks. sweeps.py wraps them, and defines B, SYMMETRIC
   and SINGLE: whether the factors are in single precision.

   The layout is that of PETSc's BAIJ and SBAIJ: row i has the blocks start[i] to start[i + 1] - 1, in
   the order of their `columns`, and each block is stored column by column. A symmetric matrix has
   its upper triangle alone. */

#if SINGLE
typedef float real_t;
#else
typedef double real_t;
#endif
typedef real_t block_t[B][B];

/* A sweep waits on memory, so with each column it asks for one that it will reach a little later.
   `way` is 1 if it runs forwards, -1 if backwards, and 0 to ask for nothing. */
#define AHEAD(way, bytes) (way > 0 ? 1536 : -2048 - B * (int)(bytes))
#define FETCH(column, way) \
  for (int byte = 0; way && byte < (int)sizeof(column); byte += 64) \
    __builtin_prefetch((const char *)(column) + byte + AHEAD(way, sizeof(column)));

/* y += sign A x */
#define ADD(y, sign, A, x, way) \
  for (int c = 0; c < B; c++) { \
    FETCH((A)[c], way); \
    _Pragma("omp simd") for (int r = 0; r < B; r++) (y)[r] += (A)[c][r] * (sign * (x)[c]); \
  }

/* y += sign Aᵀ x */
#define ADD_TRANSPOSED(y, sign, A, x, way) \
  for (int c = 0; c < B; c++) { \
    __typeof__(+*(x)) sum = 0; \
    FETCH((A)[c], way); \
    _Pragma("omp simd reduction(+ : sum)") for (int r = 0; r < B; r++) sum += (A)[c][r] * (x)[r]; \
    (y)[c] += sign * sum; \
  }

/* y += S x */
VECTORISED void add_product(long rows, const int64_t *start, const int *columns, const void *blocks,
                            const double *x, double *y) {
  const double(*S)[B][B] = blocks;
  for (long i = 0; i < rows; i++) {
    double x_i[B], y_i[B] = {0};
    memcpy(x_i, x + i * B, sizeof x_i);
    for (long e = start[i]; e < start[i + 1]; e++) {
      const long j = columns[e];
      if (B < 9) { /* in columns this short, the two products run faster apart */
        FETCH(S[e], 1);
        ADD(y_i, 1, S[e], x + j * B, 0);
        if (SYMMETRIC && j != i) ADD_TRANSPOSED(y + j * B, 1, S[e], x_i, 0);
        continue;
      }
      double sums[B];
      for (int c = 0; c < B; c++) {
        const double x_j = x[j * B + c];
        double sum = 0;
        FETCH(S[e][c], 1);
#pragma omp simd reduction(+ : sum)
        for (int r = 0; r < B; r++) y_i[r] += S[e][c][r] * x_j, sum += S[e][c][r] * x_i[r];
        sums[c] = sum;
      }
      for (int c = 0; SYMMETRIC && j != i && c < B; c++) y[j * B + c] += sums[c];
    }
    for (int r = 0; r < B; r++) y[i * B + r] += y_i[r];
  }
}

/* The widest vector that fits in a column. The last one of a column overlaps the one before. */
#define ROOM ((WIDE ? 64 : 32) / (SINGLE ? 4 : 8))
#define LANES (B >= ROOM ? ROOM : B >= 8 ? 8 : B >= 4 ? 4 : B >= 2 ? 2 : 1)
#define VECTORS ((B + LANES - 1) / LANES)
typedef real_t lanes_t __attribute__((vector_size(LANES * sizeof(real_t)), aligned(sizeof(real_t))));
#define VECTOR(column, v) (*(lanes_t *)((column) + ((v) * LANES < B - LANES ? (v) * LANES : B - LANES)))

/* C = X Y, in tiles that fill the registers. */
INLINE void multiply(block_t C, const block_t X, const block_t Y) {
  enum { DOWN = VECTORS == 4 ? 2 : VECTORS < 3 ? VECTORS : 3, ACROSS = B < 4 ? B : B % 4 ? 3 : 4 };
  for (int n = 0; n < B; n += ACROSS)
    for (int first = 0; first < VECTORS; first += DOWN) {
      const int column = n < B - ACROSS ? n : B - ACROSS;
      lanes_t sum[ACROSS][DOWN] = {{{0}}};
#pragma GCC unroll 2
      for (int l = 0; l < B; l++)
        for (int j = 0; j < ACROSS; j++)
          for (int v = 0; v < DOWN; v++) sum[j][v] += VECTOR(X[l], first + v) * Y[column + j][l];
      for (int j = 0; j < ACROSS; j++)
        for (int v = 0; v < DOWN; v++) VECTOR(C[column + j], first + v) = sum[j][v];
    }
}

/* C -= X Y */
INLINE void subtract_product(block_t C, const block_t X, const block_t Y) {
  block_t product;
  multiply(product, X, Y);
#pragma omp simd
  for (int i = 0; i < B * B; i++) ((real_t *)C)[i] -= ((real_t *)product)[i];
}

/* Gauss-Jordan elimination. A quasi-definite block needs no exchange of rows. */
INLINE void invert_block(block_t A) {
  for (int k = 0; k < B; k++) {
    real_t lead[B], scale = 1 / A[k][k];
    for (int r = 0; r < B; r++) lead[r] = (r == k ? 1 : A[k][r]) * scale;
    for (int c = 0; c < B; c++) {
      const real_t factor = A[c][k];
      for (int r = 0; r < B; r++) A[c][r] = (r == k ? 0 : A[c][r]) - factor * lead[r];
    }
    memcpy(A[k], lead, sizeof lead);
  }
}

/* S to its factors (1 + W)ᵀ D (1 + W) with no fill, in place: D⁻¹ on the diagonal, W above it. */
INLINE void factorise_upper(long rows, const int64_t *start, const int *columns, block_t *S) {
  for (long i = 0; i < rows; i++) {
    invert_block(S[start[i]]);
    for (long e = start[i] + 1; e < start[i + 1]; e++) {
      block_t W, transpose;
      multiply(W, S[start[i]], S[e]);
      for (int c = 0; c < B; c++)
        for (int r = 0; r < B; r++) transpose[r][c] = W[c][r];
      /* S_jl -= W_ijᵀ S_il, wherever the rows i and j both have a column l. */
      const long j = columns[e];
      for (long il = e, jl = start[j]; il < start[i + 1] && jl < start[j + 1];) {
        const int in_i = columns[il], in_j = columns[jl];
        if (in_i == in_j) subtract_product(S[jl], transpose, S[il]);
        il += in_i <= in_j, jl += in_j <= in_i;
      }
      memcpy(S[e], W, sizeof W);
    }
  }
}

/* z to (1 + W)⁻¹ D⁻¹ (1 + W)⁻ᵀ z. */
INLINE void substitute_upper(long rows, const int64_t *start, const int *columns, const block_t *S,
                             real_t *z) {
  for (long i = 0; i < rows; i++) {
    real_t z_i[B], scaled[B] = {0};
    memcpy(z_i, z + i * B, sizeof z_i);
    ADD(scaled, 1, S[start[i]], z_i, 1);
    for (long e = start[i] + 1; e < start[i + 1]; e++) {
      ADD_TRANSPOSED(z + (long)columns[e] * B, -1, S[e], z_i, 1);
    }
    memcpy(z + i * B, scaled, sizeof scaled);
  }
  for (long i = rows - 1; i >= 0; i--) {
    real_t z_i[B];
    memcpy(z_i, z + i * B, sizeof z_i);
    for (long e = start[i + 1] - 1; e > start[i]; e--) {
      ADD(z_i, -1, S[e], z + (long)columns[e] * B, -1);
    }
    for (int c = 0; c < B; c++) FETCH(S[start[i]][c], -1);
    memcpy(z + i * B, z_i, sizeof z_i);
  }
}

/* S to its factors (D + L)(1 + W) with no fill, in place: L, then D⁻¹ on the diagonal, then W. */
INLINE void factorise_whole(long rows, const int64_t *start, const int *columns, block_t *S) {
  for (long i = 0; i < rows; i++) {
    long e = start[i];
    for (; columns[e] < i; e++) {
      /* S_il -= L_ij W_jl, wherever the rows i and j both have a column l > j. */
      const long j = columns[e];
      for (long il = e + 1, jl = start[j]; il < start[i + 1] && jl < start[j + 1];) {
        const int in_i = columns[il], in_j = columns[jl];
        if (in_i == in_j) subtract_product(S[il], S[e], S[jl]);
        il += in_i <= in_j, jl += in_j <= in_i;
      }
    }
    invert_block(S[e]);
    for (long il = e + 1; il < start[i + 1]; il++) {
      block_t W;
      multiply(W, S[e], S[il]);
      memcpy(S[il], W, sizeof W);
    }
  }
}

/* z to (1 + W)⁻¹ (D + L)⁻¹ z. */
INLINE void substitute_whole(long rows, const int64_t *start, const int *columns, const block_t *S,
                             real_t *z) {
  for (long i = 0; i < rows; i++) {
    real_t z_i[B], scaled[B] = {0};
    memcpy(z_i, z + i * B, sizeof z_i);
    long e = start[i];
    for (; columns[e] < i; e++) ADD(z_i, -1, S[e], z + (long)columns[e] * B, 1);
    ADD(scaled, 1, S[e], z_i, 1);
    memcpy(z + i * B, scaled, sizeof scaled);
  }
  for (long i = rows - 1; i >= 0; i--) {
    real_t z_i[B];
    memcpy(z_i, z + i * B, sizeof z_i);
    for (long e = start[i + 1] - 1; columns[e] > i; e--) ADD(z_i, -1, S[e], z + (long)columns[e] * B, -1);
    memcpy(z + i * B, z_i, sizeof z_i);
  }
}

/* y += S x, for an x that is zero in many rows. `used` is room for a mark on each. */
VECTORISED void add_sparse_product(long rows, const int64_t *start, const int *columns,
                                   const void *blocks, const double *x, double *y, uint8_t *used) {
  const double(*S)[B][B] = blocks;
  for (long i = 0; i < rows; i++) {
    used[i] = 0;
    for (int r = 0; r < B; r++) used[i] |= x[i * B + r] != 0;
  }
  for (long i = 0; i < rows; i++)
    for (long e = start[i]; e < start[i + 1]; e++) {
      const long j = columns[e];
      if (used[j]) ADD(y + i * B, 1, S[e], x + j * B, 0);
      if (SYMMETRIC && j != i && used[i]) ADD_TRANSPOSED(y + j * B, 1, S[e], x + i * B, 0);
    }
}

/* target[places[e]] = source[e], or its transpose where that is `turned`. */
VECTORISED void copy_blocks(long count, const void *source, const int64_t *places,
                            const uint8_t *turned, void *target) {
  const double(*S)[B][B] = source;
  for (long e = 0; e < count; e++) {
    real_t(*T)[B] = ((block_t *)target)[places[e]];
    if (turned[e])
      for (int c = 0; c < B; c++)
        for (int r = 0; r < B; r++) T[c][r] = S[e][r][c];
    else
      for (int i = 0; i < B * B; i++) ((real_t *)T)[i] = ((const double *)S[e])[i];
  }
}

VECTORISED void factorise(long rows, const int64_t *start, const int *columns, void *blocks) {
  if (SYMMETRIC) factorise_upper(rows, start, columns, blocks);
  else factorise_whole(rows, start, columns, blocks);
}

VECTORISED void substitute(long rows, const int64_t *start, const int *columns, const void *blocks,
                           real_t *z) {
  if (SYMMETRIC) substitute_upper(rows, start, columns, blocks, z);
  else substitute_whole(rows, start, columns, blocks, z);
}
