/* The loops over cells that NumPy cannot batch well. loops.py declares and wraps them. */

typedef void kernel_t(double *, const double *, const double *, const double *, const int *,
                      const uint8_t *, void *);

/* Run an FFCx kernel `repeats` times on each cell: once for each of its entries in `facets`. */
void tabulate(void *kernel, long cells, int repeats, int x_size, const double *x, const int *facets,
              const uint8_t *permutations, long w_size, const double *w, long size, double *tensors) {
  for (long e = 0; e < cells * repeats; e++)
    ((kernel_t *)kernel)(tensors + e * size, w + e * w_size, NULL, x + e / repeats * x_size,
                         facets + e, permutations + e, NULL);
}

/* Rows are padded to whole vectors, so that no loop has a remainder. */
enum { LANES = 8 };
typedef double lanes_t __attribute__((vector_size(LANES * sizeof(double)), aligned(8)));
static const double UNIT[2 * LANES] = {[LANES] = 1};

/* A matrix that is given with its strides, counted in doubles: two for its batch, then two. */
#define AT(matrix, strides, i, j) (matrix)[(i) * (strides)[2] + (j) * (strides)[3]]

/* Rows are too short for memcpy to pay. The last vector overlaps the one before. */
static inline __attribute__((always_inline)) void copy_row(double *to, const double *from, long step,
                                                           int size) {
  if (step != 1 || size < LANES) {
    for (int j = 0; j < size; j++) to[j] = from[j * step];
    return;
  }
  for (int j = 0; j < size; j += LANES) {
    const int at = j < size - LANES ? j : size - LANES;
    *(lanes_t *)(to + at) = *(const lanes_t *)(from + at);
  }
}

static inline __attribute__((always_inline)) void pack(double *to, int width, const double *from,
                                                       const long *strides, int rows, int columns) {
  for (int i = 0; i < rows; i++) {
    *(lanes_t *)(to + (i + 1) * width - LANES) = (lanes_t){0};
    copy_row(to + i * width, &AT(from, strides, i, 0), strides[3], columns);
  }
}

/* C = A B for (outer, inner) batches. On matrices this small BLAS spends its time in setting up.
   C is contiguous, and is written in whole vectors: it needs LANES doubles of room at its end. */
VECTORISED void multiply(long outer, long inner, int m, int k, int n, const double *As,
                         const long *a, const double *Bs, const long *b, double *C, double *work) {
  const int vectors = (n + LANES - 1) / LANES, width = vectors * LANES;
  const double *packed = NULL;
  for (long c = 0; c < outer; c++)
    for (long e = 0; e < inner; e++, C += m * n) {
      const double *A = As + c * a[0] + e * a[1], *B = Bs + c * b[0] + e * b[1];
      if (B != packed) pack(work, width, packed = B, b, k, n);
      for (int i = 0; i < m; i += 6) {
        const double *row[6];
        for (int r = 0; r < 6; r++) row[r] = &AT(A, a, i + r < m ? i + r : i, 0);
        /* The last vector of a row runs into the next row, so it goes first. */
        for (int v = vectors - 1; v >= 0; v--) {
          lanes_t sum[6] = {{0}};
          for (int l = 0; l < k; l++) {
            const lanes_t part = *(lanes_t *)(work + l * width + v * LANES);
            for (int r = 0; r < 6; r++) sum[r] += row[r][l * a[3]] * part;
          }
          for (int r = 0; r < 6; r++)
            if (i + r < m) *(lanes_t *)(C + (i + r) * n + v * LANES) = sum[r];
        }
      }
    }
}

/* targets[c, rows[i], columns[j]] += blocks[c, i, j] */
void place(long count, int m, int n, const double *blocks, const long *b, const int64_t *rows,
           const int64_t *columns, double *targets, const long *t) {
  for (long c = 0; c < count; c++)
    for (int i = 0; i < m; i++)
      for (int j = 0; j < n; j++)
        AT(targets + c * t[1], t, rows[i], columns[j]) += AT(blocks + c * b[1], b, i, j);
}

/* targets[cells[e], rows[e] + i, columns[e] + j] += scale * blocks[e, i, j] */
VECTORISED void add_blocks(long count, int m, int n, double scale, const double *blocks,
                           const int64_t *cells, const int64_t *rows, const int64_t *columns,
                           double *targets, const long *t) {
  for (long e = 0; e < count; e++)
    for (int i = 0; i < m; i++, blocks += n) {
      double *row = &AT(targets + cells[e] * t[1], t, rows[e] + i, columns[e]);
      for (int j = 0; j < n; j++) row[j] += scale * blocks[j];
    }
}

/* Invert n x n matrices by Gauss-Jordan elimination, from the last unknown to the first. Without
   `exchange` no rows are swapped, and a pivot that is all cancellation is recorded as zero. */
VECTORISED void invert(long count, int n, int exchange, const double *matrices, const long *strides,
                       double *inverses, double *pivots, double *work, int *swaps) {
  const int vectors = (n + LANES - 1) / LANES, width = vectors * LANES;
  double *a = work, *column = work + n * width, *size = column + n;
  for (long c = 0; c < count; c++) {
    pack(a, width, matrices + c * strides[1], strides, n, n);
    for (int i = 0; i < n; i++) size[i] = fabs(a[i * width + i]);
    for (int k = n - 1; k >= 0; k--) {
      lanes_t *row = (lanes_t *)(a + k * width);
      int best = k;
      for (int i = 0; exchange && i < k; i++)
        if (fabs(a[i * width + k]) > fabs(a[best * width + k])) best = i;
      swaps[k] = best;
      for (int v = 0; best != k && v < vectors; v++) {
        lanes_t *other = (lanes_t *)(a + best * width), kept = row[v];
        row[v] = other[v], other[v] = kept;
      }
      const double pivot = a[k * width + k], scale = 1 / pivot;
      pivots[c * n + k] = exchange || fabs(pivot) > 1e-13 * size[k] ? pivot : 0;
      for (int i = 0; i < n; i++) column[i] = a[i * width + k];
      for (int i = 0; i < k; i++) size[i] += fabs(column[i] * a[k * width + i] * scale);
      /* Column k becomes that of the identity, by masks: a scalar store would stall the loads. */
      for (int v = 0; v < vectors; v++) {
        const lanes_t unit = *(const lanes_t *)(UNIT + (v == k / LANES ? LANES - k % LANES : 0));
        const lanes_t others = 1 - unit, lead = (row[v] * others + unit) * scale;
        for (int i = 0; i < n; i++) {
          lanes_t *entries = (lanes_t *)(a + i * width) + v;
          *entries = *entries * others - column[i] * lead;
        }
        row[v] = lead;
      }
    }
    for (int k = 0; k < n; k++)
      for (int i = 0; swaps[k] != k && i < n; i++) {
        const double kept = a[i * width + k];
        a[i * width + k] = a[i * width + swaps[k]], a[i * width + swaps[k]] = kept;
      }
    for (int i = 0; i < n; i++) copy_row(inverses + (c * n + i) * n, a + i * width, 1, n);
  }
}

/* target[rows[i]] += values[i] */
void add_rows(long count, long width, const int64_t *rows, const double *values, double *target) {
  for (long i = 0; i < count; i++)
    for (long j = 0; j < width; j++) target[rows[i] * width + j] += values[i * width + j];
}

static int64_t root(int64_t *label, int64_t i) {
  while (label[i] != i) i = label[i] = label[label[i]];
  return i;
}

/* Label each node with the least node that a path of edges joins it to. */
void label_parts(long nodes, long edges, const int64_t *ends, int64_t *label) {
  for (long i = 0; i < nodes; i++) label[i] = i;
  for (long e = 0; e < edges; e++) {
    const int64_t a = root(label, ends[2 * e]), b = root(label, ends[2 * e + 1]);
    label[a > b ? a : b] = a > b ? b : a;
  }
  for (long i = 0; i < nodes; i++) label[i] = root(label, i);
}
