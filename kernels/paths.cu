// The null paths of monitoring. Macros: Real and PERMUTES. `_maths/detectors/closed_end.py` has the formulas.
//
// One thread follows one path, through the rows from `first` up to `stop`. What it needs in the next
// launch stays in arrays whose last axis is the path. There are m learning rows among n.
// `drawn` (n, width) holds multipliers, or random ranks; with ranks, the arrays of `Learned` are not
// read. `weights` is (3, n - m). `out` (steps, width) gathers the largest value of each step.

#if PERMUTES
typedef int Drawn;
constexpr int AT_ONCE = 8;
#else
typedef Real Drawn;
#endif

// Walks the rows for the point k. It adds up C_j(k), and the sum of xi_i G_ik over the rows i <= j.
struct Walk {
#if PERMUTES
    // G_ik is the count of points above the higher of the two rows.
    int point, lower = 0, higher = 0;

    __device__ void add(int rank, int above) {
        lower += rank <= point;
        higher += rank <= point ? 0 : above;
    }
    __device__ double count() const { return lower; }
    __device__ double shared(double own_product) const { return fma(own_product, count(), double(higher)); }
#else
    double share, counted = 0, summed = 0;

    __device__ void add(double xi, unsigned char below, double product) {
        counted = fma(xi, below ? 1 - share : -share, counted);
        summed = fma(xi, product, summed);
    }
    __device__ double count() const { return counted; }
    __device__ double shared(double) const { return summed; }
#endif
};

// T, S or Q. `sums` (1 + 2 splits, width) holds A_k, then each A_j and B_j. `points_above` is
// (n, width), and is only used with ranks. They must start as zeros, as `out` must.
extern "C" __global__ void
walk_squares(const Drawn* __restrict__ drawn, const unsigned char* __restrict__ below,
             const double* __restrict__ shares, const double* __restrict__ gram,
             const double* __restrict__ weights, const int* __restrict__ steps, Index width, int n,
             int m, int splits, int adds_splits, int first, int stop, double* __restrict__ sums,
             int* __restrict__ points_above, double* __restrict__ out) {
    const Index path = global_thread();
    if (path >= width) return;
    drawn += path, sums += path, out += path;
    double whole = sums[0];
#pragma unroll 1
    for (int row = first; row < stop; ++row) {
        const int k = row + 1, added = k - m;
#if PERMUTES
        Walk all{drawn[row * width]};
        int* above = points_above + path;
        const auto add = [&](Walk& walk, int i) { walk.add(drawn[i * width], above[i * width]); };
        // A load cannot pass a store to the same array, so several rows are loaded before any is stored.
        const auto count_in = [&](int begin, int end) {
#pragma unroll 1
            for (int i = begin; i < end; i += AT_ONCE) {
                int ranks[AT_ONCE], counts[AT_ONCE];
#pragma unroll
                for (int j = 0; j < AT_ONCE; ++j) {
                    const Index at = min(i + j, end - 1) * width;
                    ranks[j] = drawn[at], counts[j] = above[at];
                }
#pragma unroll
                for (int j = 0; j < AT_ONCE; ++j) {
                    if (i + j >= end) continue;
                    all.add(ranks[j], counts[j]);
                    above[(i + j) * width] = counts[j] + (ranks[j] <= all.point);
                }
            }
        };
#else
        Walk all{shares[row]};
        const unsigned char* flags = below + Index(row) * n;
        const double* products = gram + Index(max(added - 1, 0)) * n;
        const auto add = [&](Walk& walk, int i) { walk.add(drawn[i * width], flags[i], products[i]); };
        const auto count_in = [&](int begin, int end) {
#pragma unroll 8
            for (int i = begin; i < end; ++i) add(all, i);
        };
#endif
        count_in(0, m);
        Walk before = all;
        count_in(m, k);
        const double total = all.count();
        if (added <= 0) {
            whole = fma(total, total, whole);
            continue;
        }
        if (added <= splits) sums[(2 * added - 1) * width] = sums[2 * added * width] = whole;
#if PERMUTES
        const double factor = 1, last_term = k - total;
        above[row * width] = k - all.lower + 1;
#else
        const double factor = drawn[row * width], last_term = factor * products[row];
#endif
        whole += factor * (2 * all.shared(last_term) - last_term) + total * total;
        const double rows = k;
        double found = 0, j = m;
#pragma unroll 4
        for (int split = 0; split < min(added, splits); ++split, ++j) {
            double* pair = sums + (2 * split + 1) * width;
            const double count = before.count(), own = fma(count, count, pair[0]);
            const double crossed = fma(count, total, fma(factor, before.shared(last_term), pair[width]));
            pair[0] = own, pair[width] = crossed;
            const double value = fma(own, rows * rows, j * fma(crossed, -2 * rows, whole * j)) *
                                 (weights[split] * weights[n - m + added - 1 - split]);
            found = adds_splits ? found + value : fmax(value, found);
            add(before, m + split);
        }
        double& largest = out[steps[added - 1] * width];
        largest = fmax(found * weights[2 * (n - m) + added - 1], largest);
    }
    sums[0] = whole;
}

// R or P, for the points from `first` up to `stop`. D is j k times C_j / j - C_k / k, and `weights`
// has these factors j and k in its first and last rows. `means` (n - m + 1, width) is scratch space.
extern "C" __global__ void
walk_peaks(const Drawn* __restrict__ drawn, const unsigned char* __restrict__ below,
           const double* __restrict__ shares, const Real* __restrict__ weights,
           const int* __restrict__ steps, Index width, int n, int m, int splits, int first, int stop,
           Real* __restrict__ means, double* __restrict__ out) {
    const Index path = global_thread();
    if (path >= width) return;
    drawn += path, means += path, out += path;
#pragma unroll 1
    for (int point = first; point < stop; ++point) {
#if PERMUTES
        Walk walk{drawn[point * width]};
        const double centre = double(walk.point) / n;  // keeps the digits of the differences
        const auto add = [&](int i) { walk.add(drawn[i * width], 0); };
#else
        Walk walk{shares[point]};
        const double centre = 0;
        const auto add = [&](int i) { walk.add(drawn[i * width], below[Index(point) * n + i], 0); };
#endif
#pragma unroll 8
        for (int i = 0; i < m - 1; ++i) add(i);
#pragma unroll 4
        for (int j = m; j <= n; ++j) {
            add(j - 1);
            means[(j - m) * width] = Real(fma(-centre, double(j), walk.count())) / Real(j);
        }
#pragma unroll 1
        for (int added = max(point - m, 0); added < n - m; ++added) {
            const Real last = means[(added + 1) * width];
            Real found = 0;
#pragma unroll 8
            for (int split = 0; split < min(added + 1, splits); ++split) {
                const Real weight = weights[split] * weights[n - m + added - split];
                found = fmax(fabs(means[split * width] - last) * weight, found);
            }
            double& largest = out[steps[added] * width];
            largest = fmax(double(found * weights[2 * (n - m) + added]), largest);
        }
    }
}
