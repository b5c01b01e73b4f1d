// The Gram matrix of the centred indicators, G_ij = sum_q c[i, q] c[j, q]. Macro: Real.
//
// In one ranking, let a_i count the points at or above row i, let h_i be the sum of their ranks, and
// let H be the sum of all squared ranks. Then
//
//     G_ij = min(a_i, a_j) + o_i + o_j,  with the offset o_i = (H - 2 n h_i) / (2 n^2).
//
// The rankings add up. With many ties the terms nearly cancel, so their whole parts meet as integers.

constexpr int ROWS = 8;

// ranks and order -> a and 2 n^2 o, all (count, n). One thread a ranking.
extern "C" __global__ void
count_above(const int* __restrict__ ranks, const int* __restrict__ order, Index count, int n,
            int* __restrict__ above, double* __restrict__ offsets) {
    if (global_thread() >= count) return;
    const Index ranking = global_thread() * n;
    long long remaining = 0, squares = 0;
#pragma unroll 8
    for (int i = 0; i < n; ++i) {
        const long long rank = ranks[ranking + i];
        remaining += rank;
        squares += rank * rank;
    }
    int below = 0, tied_with = 0;
#pragma unroll 8
    for (int place = 0; place < n; ++place) {
        const Index row = ranking + order[ranking + place];
        if (place == tied_with) {
            remaining -= (long long)tied_with * (place - below);
            below = place;
        }
        tied_with = ranks[row];
        above[row] = n - below;
        offsets[row] = double(squares - 2 * remaining * n);
    }
}

// Sums the offsets (B, m, n) over the rankings, into a whole part and a fraction, each (B, n).
extern "C" __global__ void
add_offsets(const double* offsets, Index count, int n, int m, int* wholes, Real* fractions) {
    const Index at = global_thread();
    if (at >= count) return;
    double total = 0;
    for (int l = 0; l < m; ++l) total += offsets[(at / n * m + l) * n + at % n];
    total /= 2.0 * n * n;
    wholes[at] = int(total);
    fractions[at] = Real(total - int(total));
}

// The strip of G for `rows` rows i from `first` on, as (B, n, rows). A row past the last repeats it.
// One thread for each i and each ROWS rows j.
extern "C" __global__ void
gram_of_ranks(const int* __restrict__ above, const int* __restrict__ wholes,
              const Real* __restrict__ fractions, Index count, int n, int m, int first, int rows,
              Real* __restrict__ gram) {
    const Index at = global_thread();
    if (at >= count) return;
    const unsigned warp = unsigned(at / WARP), tiles = rows / WARP, parts = (n + ROWS - 1) / ROWS;
    const Index s = warp / tiles / parts;
    const int column = warp % tiles * WARP + at % WARP, start = warp / tiles % parts * ROWS;
    const int i = min(column + first, n - 1), used = min(ROWS, n - start);
    int shared[ROWS] = {};
    above += s * m * n;
#pragma unroll 2
    for (int l = 0; l < m; ++l, above += n) {
#pragma unroll
        for (int j = 0; j < ROWS; ++j) {
            if (j < used) shared[j] += min(above[i], above[start + j]);
        }
    }
    wholes += s * n;
    fractions += s * n;
#pragma unroll
    for (int j = 0; j < ROWS; ++j) {
        if (j == used) break;
        const Real whole = Real(shared[j] + wholes[i] + wholes[start + j]);
        gram[(s * n + start + j) * rows + column] = whole + (fractions[i] + fractions[start + j]);
    }
}

// Orthants have no such formula, so their G is the product of c with itself. This makes c, as
// (B, 32 tiles, rows), from all the tiles of indicators.cu. Rows past the last are zero.
// One thread for each row of a tile.
extern "C" __global__ void
centre_indicators(const unsigned* __restrict__ words, const int* __restrict__ counts, Index count,
                  int n, int rows, Real* __restrict__ centred) {
    const Index at = global_thread(), tile = at / rows;
    if (at >= count) return;
    const int i = int(at % rows);
    const unsigned word = i < n ? words[tile * n + i] : 0;
    const Real step = i < n ? 1 / Real(n) : 0;
    for (int q = 0; q < WARP; ++q) {
        const Index point = tile * WARP + q;
        centred[point * rows + i] = Real(int(word >> q & 1) * n - counts[point]) * step;
    }
}
