/* The loops over pieces of explicit_convection.py. It defines the counts: D directions, N modes and
   Q points in a piece, F facets of a piece, M modes and R points on a facet, and the WAYS that a
   facet may lie on its piece.

   `trace` (F, WAYS, M, N) takes a piece's modes to a facet's, `values` (M, R) those to the points,
   and `modes` (R, M) back. With `normals` (pieces, F, D), the mean of u·n over a facet gives the
   piece's volumes that pass in unit time. */

#define EACH(i, count) for (int i = 0; i < count; i++)
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define ALL(i, count) _Pragma("omp simd") EACH(i, count)

/* own[p, f] = the trace of u[p]; and sums[facets[p, f]] += that. */
VECTORISED void traces(long pieces, const uint8_t *ways, const double *trace, const int64_t *facets,
                       const double *u, double *own, double *sums) {
  for (long e = 0; e < pieces * F; e++) {
    const double *T = trace + (e % F * WAYS + ways[e]) * M * N, *v = u + e / F * D * N;
    EACH(a, D) EACH(m, M) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      EACH(n, N) sum += T[m * N + n] * v[a * N + n];
      own[(e * D + a) * M + m] = sum;
      sums[(facets[e] * D + a) * M + m] += sum;
    }
  }
}

INLINE void at_points(const double *values, const double *modes, double u[D][R]) {
  EACH(a, D) {
    ALL(r, R) u[a][r] = 0;
    EACH(m, M) ALL(r, R) u[a][r] += modes[a * M + m] * values[m * R + r];
  }
}

INLINE void outflow_of(const double u[D][R], const double *normal, double outflow[R]) {
  ALL(r, R) outflow[r] = 0;
  EACH(a, D) ALL(r, R) outflow[r] += normal[a] * u[a][r];
}

/* result[p] += Σ_F ∫_F (u·n) û φ / |p|. The neighbour's trace is the facet's sum less the own. */
VECTORISED void add_upwind_fluxes(long pieces, const uint8_t *ways, const double *trace,
                                  const int64_t *facets, const double *normals, const double *values,
                                  const double *modes, const double *own, const double *sums,
                                  double *result) {
  for (long e = 0; e < pieces * F; e++) {
    const double *T = trace + (e % F * WAYS + ways[e]) * M * N;
    double here[D][R], both[D][R], outflow[R];
    at_points(values, own + e * D * M, here);
    at_points(values, sums + facets[e] * D * M, both);
    outflow_of(here, normals + e * D, outflow);
    EACH(a, D) {
      double flux[R], means[M] = {0}, tested[N];
      ALL(r, R) flux[r] = outflow[r] * here[a][r] + MAX(-outflow[r], 0) * (2 * here[a][r] - both[a][r]);
      EACH(r, R) ALL(m, M) means[m] += flux[r] * modes[r * M + m];
      memcpy(tested, result + (e / F * D + a) * N, sizeof tested);
      EACH(m, M) ALL(n, N) tested[n] += means[m] * T[m * N + n];
      memcpy(result + (e / F * D + a) * N, tested, sizeof tested);
    }
  }
}

/* flux[p, a, b] = u[p, a] times the reference cell's component b of u[p], at each point. */
VECTORISED void momentum_fluxes(long pieces, const double *to_reference, const double *u, double *flux) {
  for (long p = 0; p < pieces; p++, u += D * Q)
    EACH(b, D) {
      double w[Q] = {0};
      EACH(a, D) ALL(q, Q) w[q] += to_reference[(p * D + b) * D + a] * u[a * Q + q];
      EACH(a, D) ALL(q, Q) flux[((p * D + a) * D + b) * Q + q] = u[a * Q + q] * w[q];
    }
}

/* For each piece, half the sum of its facets' greatest |u·n|, and the greatest |u|² on them. */
VECTORISED void speeds(long pieces, const double *normals, const double *values, const double *own,
                       double *rates, double *squares) {
  for (long e = 0; e < pieces * F; e++) {
    double here[D][R], outflow[R], most = 0;
    at_points(values, own + e * D * M, here);
    outflow_of(here, normals + e * D, outflow);
    EACH(r, R) {
      double square = 0;
      EACH(a, D) square += here[a][r] * here[a][r];
      most = MAX(most, fabs(outflow[r]));
      squares[e / F] = MAX(squares[e / F], square);
    }
    rates[e / F] += most / 2;
  }
}
