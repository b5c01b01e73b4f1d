// The indicators, and the observed process.
//
// A tile has 32 places, of which the first `points` are used. Each ranking has its points in
// increasing order, and no row is below a place that is left over.
//
// One launch covers `tiles` tiles from `first_tile` on: words (B, tiles, n) has bit q set if row i
// is at or below point q, and counts (B, tiles, 32) says how many rows are.

// One thread a word. d is m for orthants, where a row must be below in every ranking, or else 1.
extern "C" __global__ void
indicator_words(const int* ranks, const int* order, Index count, int n, int m, int d, int points,
                int first_tile, int tiles, unsigned* words) {
    const Index at = global_thread();
    if (at >= count) return;
    const int per_ranking = (n + points - 1) / points, i = int(at % n);
    const int tile = first_tile + int(at / n % tiles), l = tile / per_ranking;
    unsigned word = 0;
    if (l < m / d) {
        const Index ranking = (at / n / tiles * m + l) * n;
        const int start = tile % per_ranking * points, used = min(points, n - start);
        for (int q = 0; q < used; ++q) {
            const int point = order[ranking + start + q];
            bool below = true;
            for (int j = 0; j < d && below; ++j) {
                const int* column = ranks + ranking + Index(j) * n;
                below = column[i] <= column[point];
            }
            word |= unsigned(below) << q;
        }
    }
    words[at] = word;
}

// One warp a tile, one lane a point.
extern "C" __global__ void
count_below(const unsigned* words, Index count, int n, int* counts) {
    const Index at = global_thread();
    if (at >= count) return;
    const unsigned* tile = words + at / WARP * n;
    int below = 0;
    for (int i = 0; i < n; ++i) below += tile[i] >> (at % WARP) & 1;
    counts[at] = below;
}

// Reduces the integer process n sqrt(n) D over each tile, into squares and peaks (B, tiles, n - 1).
// One warp a tile, and its lanes are 32 consecutive k: a ballot gathers one point's indicators.
// Lane q also keeps the counts of point q.
extern "C" __global__ void
observe_tiles(const unsigned* words, const int* counts, Index count, int n, double* squares,
              double* peaks) {
    const Index at = global_thread(), tile = at / WARP;
    if (at >= count) return;
    const int lane = threadIdx.x % WARP, all_rows = counts[at];
    int earlier_rows = 0;
    for (int start = 0; start < n - 1; start += WARP) {
        const int k = start + lane + 1;
        const unsigned word = k < n ? words[tile * n + k - 1] : 0;
        double sum = 0;
        long long peak = 0;
        for (int q = 0; q < WARP; ++q) {
            const unsigned below = __ballot_sync(ALL_LANES, word >> q & 1);
            const int so_far = __shfl_sync(ALL_LANES, earlier_rows, q) + __popc(below << (31 - lane));
            const long long process =
                (long long)n * so_far - (long long)k * __shfl_sync(ALL_LANES, all_rows, q);
            if (lane == q) earlier_rows += __popc(below);
            sum = fma(double(process), double(process), sum);
            peak = max(peak, process < 0 ? -process : process);
        }
        if (k < n) {
            squares[tile * (n - 1) + k - 1] = sum;
            peaks[tile * (n - 1) + k - 1] = double(peak);
        }
    }
}

// Adds the tiles, in order, to the profiles (B, n - 1). One thread an entry.
extern "C" __global__ void
add_tiles(const double* squares, const double* peaks, Index count, int n, int tiles,
          double* all_squares, double* all_peaks) {
    const Index at = global_thread();
    if (at >= count) return;
    double sum = all_squares[at], peak = all_peaks[at];
    for (int tile = 0; tile < tiles; ++tile) {
        const Index from = (at / (n - 1) * tiles + tile) * (n - 1) + at % (n - 1);
        sum += squares[from];
        peak = fmax(peak, peaks[from]);
    }
    all_squares[at] = sum;
    all_peaks[at] = peak;
}
