/* Products and inverses of many small matrices, in vectors of LANES numbers. loops.py wraps them.

   On matrices this small, BLAS and LAPACK spend most of their time in setting up. */

typedef double lanes_t __attribute__((vector_size(LANES * sizeof(double)), aligned(8)));
#define VECTOR(pointer) (*(lanes_t *)(pointer))

/* C = C₀ + sign A B on ROWS rows and on the VECTORS vectors that start at the columns `at`. */
INLINE void tile(const int ROWS, const int VECTORS, const long *at, int k, const double *A,
                 const long *a, const double *B, long b, double *C, long c, int sign) {
  lanes_t sum[4][3] = {{{0}}};
  const long a_row = a[2], a_step = a[3];
  for (int l = 0; l < k; l++, A += a_step, B += b) {
    lanes_t part[3];
    for (int v = 0; v < VECTORS; v++) part[v] = VECTOR(B + at[v]);
    for (int r = 0; r < ROWS; r++)
      for (int v = 0; v < VECTORS; v++) sum[r][v] += A[r * a_row] * part[v];
  }
  for (int r = 0; r < ROWS; r++) {
    for (int v = 0; sign && v < VECTORS; v++)
      sum[r][v] = VECTOR(C + r * c + at[v]) + (double)sign * sum[r][v];
    for (int v = 0; v < VECTORS; v++) VECTOR(C + r * c + at[v]) = sum[r][v];
  }
}

/* The same on all m rows. A row's last vector overlaps the one before, so nothing is left over. */
INLINE void panel(const int VECTORS, long first, int m, int k, int n, const double *A, const long *a,
                  const double *B, long b, double *C, long c, int sign, ahead_t ahead[3]) {
  long at[3] = {first, first + LANES, first + 2 * LANES};
  if (at[VECTORS - 1] > n - LANES) at[VECTORS - 1] = n - LANES;
  for (; m >= 4; m -= 4, A += 4 * a[2], C += 4 * c) {
    for (int which = 0; which < 3; which++) fetch(ahead + which);
    tile(4, VECTORS, at, k, A, a, B, b, C, c, sign);
  }
  if (m == 3) tile(3, VECTORS, at, k, A, a, B, b, C, c, sign);
  if (m == 2) tile(2, VECTORS, at, k, A, a, B, b, C, c, sign);
  if (m == 1) tile(1, VECTORS, at, k, A, a, B, b, C, c, sign);
}

/* C = A B, or C += sign A B, for n ≥ LANES columns. C's rows are contiguous. `work` holds one B.
   Of a C that is known to be `symmetric`, the lower triangle is copied from the upper. */
VECTORISED void multiply(array_t *left, array_t *right, array_t *result, int sign, int symmetric,
                         double *work) {
  const matrices_t As = matrices(left), Bs = matrices(right), Cs = matrices(result);
  const int m = Cs.shape[2], n = Cs.shape[3], k = As.shape[3];
  const int packs = Bs.step[3] != 1;
  const long b = packs ? n : Bs.step[2], c = Cs.step[2];
  const double *packed = NULL;
  const long panels = (n + 3 * LANES - 1) / (3 * LANES), is_nested = Cs.shape[0] > 1;
  const long tiles = (m / 4 + (m < 4)) * panels * (is_nested ? Cs.shape[1] : 1) / (1 + (symmetric && panels > 2));
  ahead_t ahead[3] = {after(As, is_nested, tiles), after(Bs, is_nested, tiles),
                      after(Cs, is_nested, tiles)};
  for (long i = 0; i < Cs.shape[0]; i++)
    for (long j = 0; j < Cs.shape[1]; j++) {
      for (int which = 0; !(is_nested && j) && which < 3; which++) next_cell(ahead + which);
      const double *A = &AT(As, i, j, 0, 0), *B = &AT(Bs, i, j, 0, 0);
      double *C = &AT(Cs, i, j, 0, 0);
      for (int l = 0; packs && B != packed && l < k; l++)
        for (int column = 0; column < n; column++) work[l * n + column] = AT(Bs, i, j, l, column);
      if (packs) packed = B, B = work;
      /* Two vectors that overlap must be in one panel, which reads both before it writes. */
      for (int first = 0, left = (n + LANES - 1) / LANES, width; left; left -= width) {
        width = left == 4 ? 2 : left < 3 ? left : 3;
        const int rows = symmetric && first + width * LANES < m ? first + width * LANES : m;
        if (width == 3) panel(3, first, rows, k, n, A, As.step, B, b, C, c, sign, ahead);
        if (width == 2) panel(2, first, rows, k, n, A, As.step, B, b, C, c, sign, ahead);
        if (width == 1) panel(1, first, rows, k, n, A, As.step, B, b, C, c, sign, ahead);
        first += width * LANES;
      }
      for (int row = 1; symmetric && row < m; row++)
#pragma GCC unroll 4
        for (int column = 0; column < row; column++) C[row * c + column] = C[column * c + row];
    }
}

static const double UNIT[2 * LANES] = {[LANES] = 1};

/* One step of Gauss and Jordan on a padded matrix, whose column k is given. That column becomes
   the identity's by masks, since in a small matrix a scalar store would stall the loads. */
INLINE void eliminate_by_columns(int n, int vectors, int k, double scale, const double *column,
                                 double *a) {
  lanes_t *row = (lanes_t *)a + k * vectors;
  for (int v = 0; v < vectors; v++) {
    const lanes_t unit = VECTOR(UNIT + (v == k / LANES ? LANES - k % LANES : 0));
    const lanes_t others = 1 - unit, lead = (row[v] * others + unit) * scale;
    lanes_t *entries = (lanes_t *)a + v;
#pragma GCC unroll 4
    for (int i = 0; i < n; i++, entries += vectors) *entries = *entries * others - column[i] * lead;
    row[v] = lead;
  }
}

/* The same step, in the order that suits a matrix which outgrows the first cache. */
INLINE void eliminate_by_rows(int n, int vectors, int k, double scale, const double *column,
                              double *a) {
  lanes_t *lead = (lanes_t *)a + k * vectors;
  for (int i = 0; i < n; i++) a[i * vectors * LANES + k] = i == k;
  for (int v = 0; v < vectors; v++) lead[v] *= scale;
  for (int i = 0; i < n; i++) {
    lanes_t *row = (lanes_t *)a + i * vectors;
    const double factor = column[i];
    if (i == k || factor == 0) continue;
#pragma GCC unroll 4
    for (int v = 0; v < vectors; v++) row[v] -= factor * lead[v];
  }
}

/* Invert n x n matrices by Gauss-Jordan elimination, from the last unknown to the first. Without
   `exchange` no rows are swapped, and a pivot that is all cancellation is recorded as zero. */
VECTORISED void invert(array_t *given, int exchange, double *inverses, double *pivots, double *work,
                       int *swaps) {
  const matrices_t A = matrices(given);
  const int n = A.shape[3], vectors = (n + LANES - 1) / LANES, width = vectors * LANES;
  double *a = work, *column = work + n * width, *size = column + n;
  ahead_t ahead = after(A, 0, n + !n);
  for (long c = 0; c < A.shape[1]; c++) {
    next_cell(&ahead);
    for (int i = 0; i < n; i++) {
      VECTOR(a + (i + 1) * width - LANES) = (lanes_t){0};
      for (int j = 0; j < n; j++) a[i * width + j] = AT(A, 0, c, i, j);
      size[i] = fabs(a[i * width + i]);
    }
    for (int k = n - 1; k >= 0; k--) {
      lanes_t *row = (lanes_t *)(a + k * width);
      int best = k;
      fetch(&ahead);
      double largest = fabs(a[k * width + k]);
      for (int i = 0; exchange && i < k; i++) {
        const double entry = fabs(a[i * width + k]);
        best = entry > largest ? i : best, largest = entry > largest ? entry : largest;
      }
      swaps[k] = best;
      for (int v = 0; best != k && v < vectors; v++) {
        lanes_t *other = (lanes_t *)(a + best * width), kept = row[v];
        row[v] = other[v], other[v] = kept;
      }
      const double pivot = a[k * width + k], scale = 1 / pivot;
      pivots[c * n + k] = exchange || fabs(pivot) > 1e-13 * size[k] ? pivot : 0;
      for (int i = 0; i < n; i++) column[i] = a[i * width + k];
      for (int i = 0; !exchange && i < k; i++) size[i] += fabs(column[i] * a[k * width + i] * scale);
      if (n > 40) eliminate_by_rows(n, vectors, k, scale, column, a);
      else eliminate_by_columns(n, vectors, k, scale, column, a);
    }
    for (int k = 0; k < n; k++)
      for (int i = 0; swaps[k] != k && i < n; i++) {
        const double kept = a[i * width + k];
        a[i * width + k] = a[i * width + swaps[k]], a[i * width + swaps[k]] = kept;
      }
    for (int i = 0; i < n; i++) memcpy(inverses + (c * n + i) * n, a + i * width, n * sizeof *a);
  }
}
