/* The loops over cells that NumPy cannot batch well. loops.py declares and wraps them. */

typedef void kernel_t(double *, const double *, const double *, const double *, const int *,
                      const uint8_t *, void *);

/* Run an FFCx kernel `repeats` times on each cell: once for each of its entries in `facets`. */
void tabulate(intptr_t kernel, long cells, int repeats, int x_size, const double *x, const int *facets,
              const uint8_t *permutations, long w_size, const double *w, long size, double *tensors) {
  for (long e = 0; e < cells * repeats; e++)
    ((kernel_t *)kernel)(tensors + e * size, w + e * w_size, NULL, x + e / repeats * x_size,
                         facets + e, permutations + e, NULL);
}

/* targets[c, rows[i], columns[j]] += blocks[c, i, j] */
VECTORISED void place(array_t *targets, const int64_t *rows, const int64_t *columns,
                      array_t *blocks) {
  typedef double four_t __attribute__((vector_size(32), aligned(8)));
  typedef double two_t __attribute__((vector_size(16), aligned(8)));
  const matrices_t T = matrices(targets), B = matrices(blocks);
  const long m = B.shape[2], n = B.shape[3];
  /* Columns that follow one another on both sides move together. */
  int widths[n + 1];
  for (long j = 0; j < n; j += widths[j]) {
    int run = 1;
    while (B.step[3] == 1 && run < 4 && j + run < n && columns[j + run] == columns[j] + run) run++;
    widths[j] = run == 3 ? 2 : run;
  }
  for (long c = 0; c < B.shape[1]; c++)
    for (long j = 0; j < n; j += widths[j]) {
      double *to = &AT(T, 0, c, 0, columns[j]);
      const double *from = &AT(B, 0, c, 0, j);
#define DOWN_THE_ROWS(type) \
  for (long i = 0; i < m; i++) \
    *(type *)(to + rows[i] * T.step[2]) += *(const type *)(from + i * B.step[2]);
      if (widths[j] == 4) DOWN_THE_ROWS(four_t)
      else if (widths[j] == 2) DOWN_THE_ROWS(two_t)
      else DOWN_THE_ROWS(double)
    }
}

/* targets[cells[e], rows[e] + i, columns[e] + j] += scale * blocks[e, i, j] */
VECTORISED void add_blocks(long count, int m, int n, double scale, const double *blocks,
                           const int64_t *cells, const int64_t *rows, const int64_t *columns,
                           array_t *targets) {
  const matrices_t T = matrices(targets);
  for (long e = 0; e < count; e++)
    for (int i = 0; i < m; i++, blocks += n) {
      double *row = &AT(T, 0, cells[e], rows[e] + i, columns[e]);
      for (int j = 0; j < n; j++) row[j] += scale * blocks[j];
    }
}

/* target[rows[i]] += values[i] */
void add_rows(long count, long width, const int64_t *rows, const double *values, double *target) {
  for (long i = 0; i < count; i++)
    for (long j = 0; j < width; j++) target[rows[i] * width + j] += values[i * width + j];
}

/* y[rows[c]] += sign blocks[c] x[columns[c]], or = if the sign is 0. Each index starts a run. */
VECTORISED void add_cell_products(array_t *blocks, int row_runs, const int64_t *rows, int column_runs,
                                  const int64_t *columns, int sign, const double *x, double *y) {
  const matrices_t M = matrices(blocks);
  const int m = M.shape[2], n = M.shape[3], height = m / row_runs, width = n / column_runs;
  const long down = M.step[2], across = M.step[3];
  double read[n + 4], sums[m + 4];
  const double *used[n + 4];
  for (long c = 0; c < M.shape[1] && m; c++) {
    const double *A = &AT(M, 0, c, 0, 0);
    for (int run = 0; run < column_runs; run++)
      memcpy(read + run * width, x + *columns++, width * sizeof *x);
    if (across == 1 || n == 1)
      for (int i = 0; i < m; i += 4) {
        /* The last rows repeat, so that there are always four. */
        const double *a = A + i * down, *b = a + (i + 1 < m) * down, *d = b + (i + 2 < m) * down,
                     *e = d + (i + 3 < m) * down;
        double s = 0, t = 0, u = 0, v = 0;
#pragma omp simd reduction(+ : s, t, u, v)
        for (int j = 0; j < n; j++) {
          s += a[j] * read[j], t += b[j] * read[j], u += d[j] * read[j], v += e[j] * read[j];
        }
        sums[i] = s, sums[i + 1] = t, sums[i + 2] = u, sums[i + 3] = v;
      }
    else {
      int count = 0;
      for (int j = 0; j < n; j++)
        used[count] = A + j * across, read[count] = read[j], count += read[j] != 0;
      for (; count % 4; count++) used[count] = used[0], read[count] = 0;
      memset(sums, 0, m * sizeof *sums);
      for (int j = 0; j < count; j += 4) {
        const double *a = used[j], *b = used[j + 1], *d = used[j + 2], *e = used[j + 3];
        const double s = read[j], t = read[j + 1], u = read[j + 2], v = read[j + 3];
#pragma omp simd
        for (int i = 0; i < m; i++) sums[i] += (a[i] * s + b[i] * t) + (d[i] * u + e[i] * v);
      }
    }
    for (int run = 0; run < row_runs; run++) {
      double *to = y + *rows++;
      const double *from = sums + run * height;
      if (sign) for (int i = 0; i < height; i++) to[i] += sign * from[i];
      else memcpy(to, from, height * sizeof *to);
    }
  }
}

/* y = M x on n entries from each start. `upper` holds each symmetric M from its diagonal on. */
VECTORISED void symmetric_cell_products(long count, int n, const double *upper, const int64_t *starts,
                                        const double *x, double *y) {
  double read[n + 1], sums[n + 1];
  for (long c = 0; c < count; c++) {
    memcpy(read, x + starts[c], n * sizeof *x);
    memset(sums, 0, n * sizeof *sums);
    int i = 0;
    for (; i + 1 < n; upper += 2 * (n - i) - 1, i += 2) {
      /* Two rows at a time, each indexed by its columns. */
      const double *a = upper - i, *b = upper + n - 2 * i - 1, first = read[i], second = read[i + 1];
      double s = a[i] * first + a[i + 1] * second, t = a[i + 1] * first + b[i + 1] * second;
      for (int line = 0; line < 2 * (n - i); line += 8) __builtin_prefetch(upper + 256 + line);
#pragma omp simd reduction(+ : s, t)
      for (int j = i + 2; j < n; j++)
        s += a[j] * read[j], t += b[j] * read[j], sums[j] += a[j] * first + b[j] * second;
      sums[i] += s, sums[i + 1] += t;
    }
    if (i < n) sums[i] += *upper++ * read[i];
    memcpy(y + starts[c], sums, n * sizeof *y);
  }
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
