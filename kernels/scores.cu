// The profiles of the replicates of a ScorePlan (see _backends/base.py). Macros: Real, PERMUTES and
// TILE, the number of scores that a thread sums. slabs.cuh says how tiles go to warps.
//
// The plan has no loadings, and its basis has one column at most; regression.cu takes the others.
// The scores that are regressed fill tiles of their own, so a warp treats all of its scores alike.

constexpr int POINTS = 16, BANDS = POINTS + 1;
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
constexpr int ROWS_UNROLLED = 1;  // two would spill registers on Pascal
#else
constexpr int ROWS_UNROLLED = 2;
#endif

typedef Pack<Real, TILE> Scores;

// The arrays of Banded (see _maths/null_model/banded_scores.py) -> scores (B, n, n_scores). The
// basis and the factors have B samples, or one. One thread a score.
extern "C" __global__ void
expand_bands(const int* cells, const double* means, const double* coefficients, const double* others,
             const double* basis, int basis_samples, int p, const double* factors, int factor_samples,
             double unit, Index count, int n, int n_scores, int seasons, Real* scores) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index row = at / n_scores, s = row / n, i = row % n;
    const int j = int(at % n_scores), season = cells[row] / BANDS, band = cells[row] % BANDS;
    double score;
    if (j < POINTS) {
        const double centred = (band <= j) - means[(s * seasons + season) * POINTS + j];
        score = unit * centred;
#pragma unroll 1
        for (int l = 0; l < p; ++l)
            score -= basis[(s % basis_samples * n + i) * p + l] * coefficients[(s * p + l) * POINTS + j];
    } else {
        score = others[row * (n_scores - POINTS) + j - POINTS];
    }
    scores[at] = Real(score * factors[s % factor_samples * n + i]);
}

// scores (B, n, n_scores) -> `tiles` tiles from `first_tile` on, (B, tiles, n, TILE). `columns`
// gives the score at each place of each tile, or -1 for a zero. One thread a row of a tile.
extern "C" __global__ void
tile_scores(const Real* scores, const int* columns, Index count, int n, int n_scores,
            int first_tile, int tiles, Real* tiled) {
    const Index at = global_thread();
    if (at >= count) return;
    columns += (first_tile + at / n % tiles) * TILE;
    scores += (at / n / tiles * n + at % n) * n_scores;
    Scores row;
#pragma unroll
    for (int j = 0; j < TILE; ++j) row.at[j] = columns[j] < 0 ? 0 : scores[columns[j]];
    row.store(tiled + at * TILE);
}

// One replicate of one tile: the terms a_i.
struct Terms {
    const Real* scores;
    const Draw* draws;
    int n, width;

    // Adds row i's, times `factor`. Rows from n on add nothing.
    __device__ void add(int i, Real factor, Scores& sums) const {
        const int row = min(i, n - 1);
        const Draw draw = draws[Index(row) * width];
        const Scores values = Scores::of(scores + (PERMUTES ? int(draw) : row) * TILE);
        const Real multiplier = i >= n ? 0 : PERMUTES ? factor : factor * draw;
#pragma unroll
        for (int j = 0; j < TILE; ++j) sums.at[j] = fma(values.at[j], multiplier, sums.at[j]);
    }

    // Sums all rows, times a column if there is one: plainly within a stage, and then with care.
    __device__ void add_all(const Real* column, Sum<Real>* totals) const {
#pragma unroll 1
        for (int start = 0; start < n; start += STAGE) {
            Scores stage = {};
#pragma unroll
            for (int i = start; i < start + STAGE; ++i) add(i, column ? column[min(i, n - 1)] : 1, stage);
#pragma unroll
            for (int j = 0; j < TILE; ++j) totals[j].add(stage.at[j]);
        }
    }
};

// `weights` is (B, 2, n - 1). `basis`, for the regressed tiles, is (B, 2, n): each column and its
// running sums. For hat, `levels` is tiled as the scores are and holds their running sums, and alpha is
// shaped as the draws. `floors` has a value for each place of each tile.
//
// The totals and the running sums round alike, stage by stage. So what rounding adds at a steady
// rate leaves with the straight line, and equal statistics of discrete data stay equal to about 1e-6.
extern "C" __global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_scores(const Real* __restrict__ scores, const Real* __restrict__ levels,
             const Draw* __restrict__ draws, const Real* __restrict__ alpha, int hat,
             int drawn_samples, const Real* __restrict__ weights, const Real* __restrict__ basis,
             int regressed_tiles, const Real* __restrict__ floors, Real leak, int form, int n,
             int first_tile, int slabs, int width, Real* __restrict__ profiles) {
    __shared__ Meeting meeting;
    const Place me(slabs, width);
    const int tile = first_tile + me.tile_of_sample(slabs);
    const bool regresses = tile < regressed_tiles;
    const Index drawn = me.s % drawn_samples * n * width + me.r;
    const Terms terms{scores + me.tile * n * TILE, draws + drawn, n, width};
    const Scores floor = Scores::of(floors + tile * TILE);
    weights += (me.s * 2 + !regresses) * (n - 1);
    profiles += me.slab * (n - 1) * width + me.r;
    if (hat) levels += me.tile * n * TILE, alpha += drawn;
    if (regresses) basis += me.s * 2 * n;

    Scores removed = {};  // times a factor for each k: the sums along the column, or hat's levels
    if (regresses) {
        Sum<Real> along[TILE];
        terms.add_all(basis, along);
#pragma unroll
        for (int j = 0; j < TILE; ++j) removed.at[j] = along[j].value();
    }
    Sum<Real> total[TILE], so_far[TILE];
    terms.add_all(nullptr, total);

    const Real step = 1 / Real(n);
#pragma unroll 1
    for (int start = 0; start < n - 1; start += STAGE) {
        const Real t = Real(start) * step, t_low = fma(-t, Real(n), Real(start)) * step;
        Scores bridge, stage = {};  // the bridge so far, and the sums since then
#pragma unroll
        for (int j = 0; j < TILE; ++j) {
            const Real low = fma(-t_low, total[j].high, fma(-t, total[j].low, so_far[j].low));
            bridge.at[j] = fma(-t, total[j].high, so_far[j].high) + low;
        }
#pragma unroll ROWS_UNROLLED
        for (int row = 0; row < STAGE; ++row) {
            const int split = min(start + row, n - 2);
            terms.add(start + row, 1, stage);
            if (hat) removed = Scores::of(levels + split * TILE);
            const Real factor = hat ? alpha[Index(split) * width] : regresses ? basis[n + split] : 0;
            const Real since = Real(row + 1) * step, weight = weights[split];
            Real squares = 0, peak = 0, sum = 0;
#pragma unroll
            for (int j = TILE - 1; j >= 0; --j) {
                sum = fma(-since, total[j].high, stage.at[j]) + bridge.at[j];
                sum = fma(-factor, removed.at[j], sum) * weight;
                squares += fmax(fma(sum, sum, -floor.at[j]), leak * sum * sum);
                peak = fmax(peak, fabs(sum));
            }
            meeting[me.warp][row][me.lane] = form == RANGE ? sum : form == PEAK ? peak : squares;
        }
#pragma unroll
        for (int j = 0; j < TILE; ++j) so_far[j].add(stage.at[j]);
        meet(meeting, me, form, start, n, first_tile, width, profiles);
    }
}
