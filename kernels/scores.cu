// The replicates of a ScorePlan (see _backends/base.py). Macros: Real, the type of the multipliers
// and of the replicates, and PERMUTES.
//
// One thread for each of (B, width), so neighbouring threads read neighbouring draws and the same
// score. A launch takes the TILE scores from `first` on, of scores (B, n, n_scores), and keeps their
// sums in registers. If there are more, the launches add up their totals in earlier (B, n - 1,
// width), and the last writes the first `used` replicates to out (B, used).
//
// Draws are (drawn_samples, n, width): multipliers, or with PERMUTES rows.

constexpr int TILE = 8;
constexpr double LEAK = 0.1;

#if PERMUTES
typedef int Draw;
#else
typedef Real Draw;
#endif

extern "C" __global__ void
sweep_scores(const double* __restrict__ scores, const Draw* __restrict__ draws, int drawn_samples,
             const double* __restrict__ weights, const double* __restrict__ floors, Index count,
             int n, int n_scores, int first, int width, int used, int takes_range, double* earlier,
             Real* out) {
    const Index at = global_thread(), s = at / width;
    const int r = int(at % width), here = min(TILE, n_scores - first);
    if (at >= count || r >= used) return;
    scores += s * n * n_scores + first;
    draws += s % drawn_samples * n * width + r;
    const bool last = first + here == n_scores;

    double so_far[TILE] = {}, everywhere[TILE] = {};
    auto add_row = [&](int i, double* sums) {
        const Draw draw = draws[Index(i) * width];
        const double* row = scores + Index(PERMUTES ? int(draw) : i) * n_scores;
#pragma unroll
        for (int j = 0; j < TILE; ++j) {
            if (j < here) sums[j] = fma(row[j], PERMUTES ? 1.0 : double(draw), sums[j]);
        }
    };
    if (!PERMUTES) {  // permuted scores add up to zero
        for (int i = 0; i < n; ++i) add_row(i, everywhere);
    }

    const double step = 1.0 / n;
    double highest = 0, lowest = 0;
    for (int k = 0; k < n - 1; ++k) {
        add_row(k, so_far);
        const Index place = (s * (n - 1) + k) * width + r;
        double total = first ? earlier[place] : 0;
#pragma unroll
        for (int j = 0; j < TILE; ++j) {
            if (j < here) {
                const double sum = fma(everywhere[j], -(k + 1) * step, so_far[j]) * weights[k];
                total += takes_range ? sum : fmax(sum * sum - floors[first + j], sum * sum * LEAK);
            }
        }
        if (!last) earlier[place] = total;
        highest = fmax(highest, total);
        if (takes_range) lowest = fmax(lowest, -total);
    }
    if (last) out[s * used + r] = Real(highest + lowest);
}
