// The replicates of a ScorePlan (see _backends/base.py). Macros: Real, the type of the multipliers
// and of the replicates, and PERMUTES.
//
// One thread for each of (B, width), so neighbouring threads read neighbouring draws and the same
// score. A launch takes the TILE scores from `first` on, of scores (B, n, n_scores), and keeps their
// sums in registers. If there are more, the launches gather their totals in earlier (B, n - 1,
// width), and the last writes the first `used` replicates to out (B, used).
//
// Draws are (drawn_samples, n, width): multipliers, or with PERMUTES rows. So is alpha, which is
// read only for `hat`. weights is (B, 2, n - 1), and ramps, read only for the `tilted` scores, (B, n).

constexpr int TILE = 8;
constexpr double LEAK = 0.1;
constexpr int PEAK = 1, RANGE = 2;

#if PERMUTES
typedef int Draw;
#else
typedef Real Draw;
#endif

extern "C" __global__ void __launch_bounds__(256, sizeof(Real) == 4 ? 2 : 1)
sweep_scores(const double* __restrict__ scores, const Draw* __restrict__ draws,
             const Real* __restrict__ alpha, int hat, int drawn_samples,
             const double* __restrict__ weights, const double* __restrict__ ramps, int tilted,
             const double* __restrict__ floors, Index count, int n, int n_scores, int first,
             int width, int used, int form, int averages, double* earlier, Real* out) {
    const Index at = global_thread(), s = at / width;
    const int r = int(at % width), here = min(TILE, n_scores - first);
    if (at >= count || r >= used) return;
    const Index drawn = s % drawn_samples * n * width + r;
    scores += s * n * n_scores + first;
    draws += drawn;
    weights += s * 2 * (n - 1);
    const bool tilts = first < tilted;
    if (hat) alpha += drawn;
    if (tilts) ramps += s * n;
    const bool last = first + here == n_scores;

    // `extra` is the sum that the ramp weighs, or for hat that of the scores so far.
    double so_far[TILE] = {}, everywhere[TILE] = {}, extra[TILE] = {};
    auto add = [&](const double* row, double factor, double* sums) {
#pragma unroll
        for (int j = 0; j < TILE; ++j) {
            if (j < here) sums[j] = fma(row[j], factor, sums[j]);
        }
    };
    auto add_row = [&](int i, double factor, double* sums) {
        const Draw draw = draws[Index(i) * width];
        add(scores + Index(PERMUTES ? int(draw) : i) * n_scores, PERMUTES ? factor : factor * draw,
            sums);
    };
    if (!PERMUTES) {  // permuted scores add up to zero
        for (int i = 0; i < n; ++i) add_row(i, 1, everywhere);
    }
    if (tilts) {
        for (int i = 0; i < n; ++i) add_row(i, ramps[i], extra);
    }

    const double step = 1.0 / n;
    double highest = 0, lowest = 0, summed = 0, factor = 0;
    for (int k = 0; k < n - 1; ++k) {
        add_row(k, 1, so_far);
        if (tilts) factor -= ramps[k];
        if (hat) {
            add(scores + Index(k) * n_scores, 1, extra);
            factor = -alpha[Index(k) * width];
        }
        const Index place = (s * (n - 1) + k) * width + r;
        double total = first ? earlier[place] : 0;
#pragma unroll
        for (int j = 0; j < TILE; ++j) {
            if (j < here) {
                const double bridge = fma(everywhere[j], -(k + 1) * step, so_far[j]);
                const bool own = first + j < tilted;
                const double sum = (own || hat ? fma(extra[j], factor, bridge) : bridge) *
                                   weights[own ? k : n - 1 + k];
                if (form == PEAK) total = fmax(total, fabs(sum));
                else if (form == RANGE) total = sum;
                else total += fmax(sum * sum - floors[first + j], sum * sum * LEAK);
            }
        }
        if (!last) earlier[place] = total;
        highest = fmax(highest, total);
        lowest = fmax(lowest, -total);
        summed += total;
    }
    if (last) out[s * used + r] = Real(averages ? summed / n : highest + lowest);
}
