// hat's matrices for the statistics that compare two estimates, as `Estimated.hat_matrices` of
// _maths/features makes them. Macro: Real, the type of the matrices.
//
// A launch covers `splits` splits from `first` on. Matrices are (B, n, splits, points), which is the
// left factor of `multiply`. Only the copula has more than one point. `weights` is (n - 1).
// Two more kernels give the profiles of Gini and Kendall themselves, for any order of the rows.

constexpr int MEAN = 0, GINI = 1, COVARIANCE = 2;  // and 3 is Kendall's tau
constexpr int MOST_COLUMNS = 8;

// The rows on one side of a split: one thread for each of (B, 2, splits, points). The side after the
// split is walked backwards, so that neighbouring threads are at the same row.
struct Stretch {
    Index s;
    int n, split, point, size;
    bool after;
    double factor;  // of the influence values; zero for a split that is not used

    __device__ Stretch(Index at, int n, int first, int splits, int points, const double* weights)
        : s(at / points / splits / 2), n(n), split(int(at / points % splits)),
          point(int(at % points)), after(at / points / splits % 2) {
        const int k = min(n, split + first + 1);
        size = after ? n - k : k;
        factor = k < n ? weights[k - 1] * (after ? size - n : n - size) / n : 0;
    }

    __device__ Index row(int step) const { return after ? n - 1 - step : step; }

    // Writes values less their mean, times `scale`. Both arrays are this split's of (n, splits).
    __device__ void centre(const double* __restrict__ values, double scale, int splits,
                           Real* __restrict__ matrix) const {
        double mean = 0;
#pragma unroll 8
        for (int step = 0; step < size; ++step) mean += values[row(step) * splits];
        mean /= max(size, 1);
        scale *= factor;
#pragma unroll 8
        for (int step = 0; step < size; ++step) {
            matrix[row(step) * splits] = Real((values[row(step) * splits] - mean) * scale);
        }
    }
};

__device__ inline double pair_term(const double* a, const double* b, int d, int kind) {
    if (kind == GINI) return fabs(a[0] - b[0]);
    if (kind == COVARIANCE) return (a[0] - b[0]) * (a[d - 1] - b[d - 1]) / 2;
    bool below = true, above = true;
#pragma unroll 1
    for (int c = 0; c < d; ++c) below &= a[c] < b[c], above &= a[c] > b[c];
    return below || above;
}

// x (B, n, d) -> sums (B, n, splits): each row's terms with the rows on its own side, or for the mean
// its value. `keeping` (B, n, 2) receives its terms with all rows, and with those so far, which the
// next launch takes as `kept`. One thread a row.
extern "C" __global__ void
sum_pairs(const double* __restrict__ x, Index count, int n, int d, int kind, int first, int splits,
          const double* __restrict__ kept, double* __restrict__ keeping, double* __restrict__ sums) {
    const Index at = global_thread();
    if (at >= count) return;
    const double *mine = x + at * d, *all = x + at / n * n * d;
    double total = first ? kept[2 * at] : 0, so_far = first ? kept[2 * at + 1] : 0;
    if (!first && kind != MEAN) {
#pragma unroll 1
        for (int j = 0; j < n; ++j) total += pair_term(mine, all + j * d, d, kind);
    }
#pragma unroll 1
    for (int split = 0; split < splits; ++split) {
        const int j = split + first;
        if (j < n && kind != MEAN) so_far += pair_term(mine, all + j * d, d, kind);
        sums[at * splits + split] = kind == MEAN ? *mine : at % n <= j ? so_far : total - so_far;
    }
    keeping[2 * at] = total;
    keeping[2 * at + 1] = so_far;
}

extern "C" __global__ void
pair_influences(const double* sums, const double* weights, Index count, int n, int kind, int first,
                int splits, Real* matrix) {
    if (global_thread() >= count) return;
    const Stretch side(global_thread(), n, first, splits, 1, weights);
    const Index own = side.s * n * splits + side.split;
    side.centre(sums + own, kind == MEAN ? 1 : 2.0 / max(side.size - 1, 1), splits, matrix + own);
}

// x (B, n, d) and orders (drawn_samples, n, width) -> sums (B, 2, n, width): the terms of the row at
// each place with those at earlier places, and with those at later ones. One thread a place.
extern "C" __global__ void
order_pairs(const double* __restrict__ x, const int* __restrict__ orders, int drawn_samples,
            Index count, int n, int d, int kind, int width, double* __restrict__ sums) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width / n, r = at % width, plane = Index(n) * width;
    const int place = int(at / width % n);
    x += s * n * d;
    orders += s % drawn_samples * plane + r;
    const double* mine = x + orders[Index(place) * width] * d;
    double total = 0;
#pragma unroll 1
    for (int other = 0; other < n; ++other, orders += width) {
        if (other == place) sums[at + s * plane] = total, total = 0;
        total += pair_term(mine, x + *orders * d, d, kind);
    }
    sums[at + (s + 1) * plane] = total;
}

// Those sums -> profiles (B, n - 1, width): the gap between the means over the pairs on each side,
// times `factors` (n - 1), which are zero where a side has no pair. One thread takes a stretch of so
// many splits, for one replicate.
extern "C" __global__ void
pair_profiles(const double* __restrict__ sums, const double* __restrict__ factors, Index count, int n,
              int stretch, int width, Real* __restrict__ profiles) {
    const Index at = global_thread();
    if (at >= count) return;
    const int stretches = (n - 2) / stretch + 1, first = int(at / width % stretches) * stretch;
    const Index s = at / width / stretches;
    const double* earlier = sums + s * 2 * n * width + at % width;
    const double* later = earlier + Index(n) * width;
    profiles += s * (n - 1) * width + at % width;
    double before = 0, after = 0;
#pragma unroll 8
    for (int place = 0; place < n; ++place) {
        const double sum = (place < first ? earlier : later)[Index(place) * width];
        before += place < first ? sum : 0;
        after += place < first ? 0 : sum;
    }
#pragma unroll 1
    for (int k = first + 1; k < min(first + stretch + 1, n); ++k) {
        const Index place = Index(k - 1) * width;
        before += earlier[place];
        after -= later[place];
        const double gap = 2 * before / k / max(k - 1, 1) - 2 * after / (n - k) / max(n - k - 1, 1);
        profiles[place] = Real(fabs(gap) * factors[k - 1]);
    }
}

// ranks (B, d, n), with no ties -> within (B, d, n, splits): each row's rank on its own side.
// One thread a rank.
extern "C" __global__ void
rank_stretches(const int* __restrict__ ranks, Index count, int n, int first, int splits,
               int* __restrict__ within) {
    const Index at = global_thread();
    if (at >= count) return;
    const int i = int(at % n), mine = ranks[at], *all = ranks + (at - i);
    int so_far = 0;
#pragma unroll 8
    for (int j = 0; j < first; ++j) so_far += all[j] <= mine;
#pragma unroll 8
    for (int split = 0; split < splits; ++split) {
        const int j = split + first;
        if (j < n) so_far += all[j] <= mine;
        within[at * splits + split] = i <= j ? so_far : mine - so_far;
    }
}

// `reach` is half the width of the ramp that smooths an indicator. `scratch` is (B, 4, n, splits).
extern "C" __global__ void
spearman_influences(const int* __restrict__ within, const double* weights, double reach, Index count,
                    int n, int d, int first, int splits, double* scratch, Real* matrix) {
    if (global_thread() >= count) return;
    const Stretch side(global_thread(), n, first, splits, 1, weights);
    const Index plane = Index(n) * splits;
    within += side.s * d * plane + side.split;
    double* values = scratch + side.s * 4 * plane + side.split;
    double *all_above = values + plane, *mass = all_above + plane, *moment = mass + plane;
    const double unit = 1.0 / (side.size + 1);
    auto place = [&](int step) { return side.row(step) * splits; };

#pragma unroll 1
    for (int step = 0; step < side.size; ++step) {
        double total = 0, products = 0;
#pragma unroll 1
        for (int c = 0; c < d; ++c) {
            const double above = 1 - within[c * plane + place(step)] * unit;
            products += above * total;
            total += above;
        }
        values[place(step)] = products;
        all_above[place(step)] = total;
    }
    // The sum of the partners, each times how far its own column's rank lies above the cut.
    auto excess = [&](double cut) {
        const int passed = int(cut * (side.size + 1));
        return passed < side.size ? moment[place(passed)] - cut * mass[place(passed)] : 0;
    };
    for (int c = 0; c < d; ++c, within += plane) {
#pragma unroll 1
        for (int step = 0; step < side.size; ++step) {
            const int rank = within[place(step)];
            mass[place(rank - 1)] = all_above[place(step)] - (1 - rank * unit);
        }
        double partners = 0, weighted = 0;
#pragma unroll 1
        for (int rank = side.size; rank; --rank) {
            const double partner = mass[place(rank - 1)];
            mass[place(rank - 1)] = partners += partner;
            moment[place(rank - 1)] = weighted += partner * rank * unit;
        }
#pragma unroll 1
        for (int step = 0; step < side.size; ++step) {
            const double u = within[place(step)] * unit;
            const double low = fmax(u - reach, 0.0), high = min(u + reach, 1.0);
            values[place(step)] -= (excess(low) - excess(high)) / ((high - low) * side.size);
        }
    }
    side.centre(values, 24.0 / (d * (d - 1)), splits, matrix + side.s * plane + side.split);
}

// The points are the n rows of the whole sample, padded with zeros to `points`. d is at most
// MOST_COLUMNS, and n squared fits an int.
extern "C" __global__ void __launch_bounds__(256, sizeof(Real) == 4 ? 2 : 1)
copula_influences(const int* __restrict__ ranks, const int* __restrict__ within,
                  const double* weights, Index count, int n, int d, int first, int splits,
                  int points, Real* __restrict__ matrix) {
    if (global_thread() >= count) return;
    const Stretch side(global_thread(), n, first, splits, points, weights);
    const int size = side.size, plane = n * splits;
    within += side.s * d * plane + side.split;
    matrix += (side.s * plane + side.split) * points + side.point;

    // In each column, the point has `limit` ranks at or below it, and the derivative is taken over
    // the ranks above `lowest` and up to `highest`. Columns from d on hold zeros, and add nothing.
    const double reach = (size + 1) / sqrt(double(size)), per_rank = 1.0 / (n + 1);
    int limit[MOST_COLUMNS] = {}, lowest[MOST_COLUMNS] = {}, highest[MOST_COLUMNS] = {};
    int near[MOST_COLUMNS] = {}, rank[MOST_COLUMNS] = {};
    Real slope[MOST_COLUMNS] = {};
#pragma unroll
    for (int c = 0; c < MOST_COLUMNS; ++c) {
        if (c == d) break;
        const int steps = ranks[(side.s * d + c) * n + min(side.point, n - 1)] * (size + 1);
        const double low = fmax(steps * per_rank - reach, 0.0);
        const double high = min(steps * per_rank + reach, size + 1.0);
        limit[c] = steps / (n + 1), lowest[c] = int(low + 1e-9), highest[c] = int(high + 1e-9);
        slope[c] = Real(size + 1) / (Real(size) * Real(high - low));
    }
    // Loads a row's ranks, and returns a bit for each column in which it is above the point.
    auto misses = [&](int step) {
        const int* row = within + side.row(step) * splits;
        unsigned found = 0;
#pragma unroll
        for (int c = 0; c < MOST_COLUMNS; ++c) {
            if (c < d) rank[c] = row[c * plane];
            found |= unsigned(rank[c] > limit[c]) << c;
        }
        return found;
    };

    int jointly = 0;
#pragma unroll 1
    for (int step = 0; step < size; ++step) {
        const unsigned missed = misses(step);
        jointly += !missed;
#pragma unroll
        for (int c = 0; c < MOST_COLUMNS; ++c) {
            near[c] += !(missed & ~(1u << c)) & (rank[c] > lowest[c]) & (rank[c] <= highest[c]);
        }
    }
    Real mean = Real(jointly);
#pragma unroll
    for (int c = 0; c < MOST_COLUMNS; ++c) {
        slope[c] *= Real(near[c]);
        mean -= slope[c] * Real(limit[c]);
    }
    mean /= Real(size);
    const Real scale = side.point < n ? Real(side.factor / sqrt(double(n))) : 0;
#pragma unroll 1
    for (int step = 0; step < size; ++step) {
        const unsigned missed = misses(step);
        Real value = !missed;
#pragma unroll
        for (int c = 0; c < MOST_COLUMNS; ++c) value -= missed >> c & 1 ? 0 : slope[c];
        matrix[side.row(step) * splits * points] = (value - mean) * scale;
    }
}
