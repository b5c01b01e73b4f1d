// Products of a matrix with the multipliers, and the quadratic form. Macro: Real.
//
// A thread sums 8 rows by 4 columns of a product, so it does 32 multiplications for each 3 loads,
// and a warp covers 32 by 32. The left matrix is stored transposed, as (depth, rows).

constexpr int ROWS = 8, COLUMNS = 4;

typedef Pack<Real, ROWS> Left;
typedef Pack<Real, COLUMNS> Right;

// A thread's first row and column, in a product of (B, rows, width). Both are multiples of 32.
// The warps of a block have the same columns, so they share the multipliers in the cache.
struct Corner {
    Index s;
    int row, column;

    __device__ Corner(Index at, int rows, int width) {
        const unsigned warp = unsigned(at / WARP), lane = at % WARP, tiles = rows / WARP;
        s = warp / tiles / (width / WARP);
        row = warp % tiles * WARP + lane / (WARP / COLUMNS) * ROWS;
        column = warp / tiles % (width / WARP) * WARP + lane % (WARP / COLUMNS) * COLUMNS;
    }
};

struct Product {
    Right at[ROWS] = {};

    __device__ void add(int row, Real factor, const Right& values) {
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) at[row].at[c] = fma(factor, values.at[c], at[row].at[c]);
    }

    // Adds the terms from `start` to `stop`. The steps lead from one term's factors to the next's.
    __device__ void add_terms(const Real* left, int left_step, const Real* right, int right_step,
                              int start, int stop) {
        left += Index(start) * left_step;
        right += Index(start) * right_step;
#pragma unroll 4
        for (int j = start; j < stop; ++j, left += left_step, right += right_step) {
            const Left factors = Left::of(left);
            const Right values = Right::of(right);
#pragma unroll
            for (int row = 0; row < ROWS; ++row) add(row, factors.at[row], values);
        }
    }
};

// left (B, depth, rows) and right (right_samples, depth, all_width) -> out (B, rows, width), for the
// columns of `right` from `first` on. right_samples is B, or 1 if all samples share it.
extern "C" __global__ void __launch_bounds__(256, sizeof(Real) == 4 ? 2 : 1)
multiply(const Real* __restrict__ left, const Real* __restrict__ right, int right_samples,
         Index count, int depth, int rows, int all_width, int first, int width,
         Real* __restrict__ out) {
    if (global_thread() >= count) return;
    const Corner me(global_thread(), rows, width);
    right += me.s % right_samples * depth * all_width + first + me.column;
    Product sums;
    sums.add_terms(left + me.s * depth * rows + me.row, rows, right, all_width, 0, depth);
#pragma unroll
    for (int row = 0; row < ROWS; ++row) {
        sums.at[row].store(out + (me.s * rows + me.row + row) * width + me.column);
    }
}

// products (B, splits, points, width) -> the sums of their squares over the points, for the splits
// of profiles (B, n - 1, width) from `first` on. One thread for each of (B, splits, width).
extern "C" __global__ void
add_squares(const Real* __restrict__ products, Index count, int n, int first, int splits,
            int points, int width, Real* __restrict__ profiles) {
    const Index at = global_thread();
    const unsigned warp = unsigned(at / WARP), groups = width / WARP, row = warp / groups;
    const int split = row % splits + first, r = warp % groups * WARP + at % WARP;
    if (at >= count || split >= n - 1) return;
    products += Index(row) * points * width + r;
    Sum<Real> squares;
#pragma unroll 8
    for (int q = 0; q < points; ++q, products += width) squares.add(*products * *products);
    profiles[(Index(row / splits) * (n - 1) + split) * width + r] = squares.value();
}

// The two triangles of the quadratic form, for `rows` rows i from `first` on. With G their strip of
// the Gram matrix, (B, height, rows), where `height` is n or more, both outputs are (B, n, width):
//
//     earlier[i] = xi_i (sum_{j<i} G_ij xi_j + G_ii xi_i / 2),  and later[i] the same over j > i.
extern "C" __global__ void __launch_bounds__(256, sizeof(Real) == 4 ? 2 : 1)
quadratic_form(const Real* __restrict__ gram, const Real* __restrict__ xi, int drawn_samples,
               Index count, int n, int height, int first, int rows, int width,
               Real* __restrict__ earlier, Real* __restrict__ later) {
    if (global_thread() >= count) return;
    const Corner me(global_thread(), rows, width);
    const int own = me.row + first, used = min(ROWS, n - own);
    if (used < 1) return;
    gram += me.s * height * rows + me.row;
    xi += me.s % drawn_samples * n * width + me.column;
#pragma unroll
    for (int side = 0; side < 2; ++side) {
        Product sums;
        sums.add_terms(gram, rows, xi, width, side ? own + used : 0, side ? n : own);
#pragma unroll
        for (int j = 0; j < ROWS; ++j) {
            if (j == used) break;
            const Left factors = Left::of(gram + Index(own + j) * rows);
            const Right values = Right::of(xi + Index(own + j) * width);
#pragma unroll
            for (int row = 0; row < ROWS; ++row) {
                if (side ? row > j : row < j) continue;
                sums.add(row, row == j ? factors.at[row] / 2 : factors.at[row], values);
            }
        }
#pragma unroll
        for (int row = 0; row < ROWS; ++row) {
            if (row == used) break;
            Right values = Right::of(xi + Index(own + row) * width);
#pragma unroll
            for (int c = 0; c < COLUMNS; ++c) values.at[c] *= sums.at[row].at[c];
            values.store((side ? later : earlier) + (me.s * n + own + row) * width + me.column);
        }
    }
}

// From the triangles to the profiles (B, n - 1, width), times weights (B, n - 1) if `weighted`.
// With L, R and W the squared norms of the sums before a split, after it and over the whole sample,
// the square of the bridge is (1 - t) L + t R - t (1 - t) W. Near either end every term is small, so
// none cancels another there. One thread a replicate.
extern "C" __global__ void
join_triangles(const Real* __restrict__ earlier, const Real* __restrict__ later,
               const Real* __restrict__ weights, int weighted, Index count, int n, int width,
               Real* __restrict__ profiles) {
    const Index at = global_thread(), s = at / width, r = at % width;
    if (at >= count) return;
    earlier += s * n * width + r;
    later += s * n * width + r;
    profiles += s * (n - 1) * width + r;
    Sum<Real> whole, before, passed;
#pragma unroll 8
    for (int i = 0; i < n; ++i) whole.add(later[Index(i) * width]);
    const Real step = 1 / Real(n);
#pragma unroll 8
    for (int k = 1; k < n; ++k, earlier += width, later += width, profiles += width) {
        before.add(*earlier);
        passed.add(*later);
        const Real t = Real(k) * step, rest = Real(n - k) * step;
        const Real half = fma(rest, fma(-t, whole.value(), before.value()), t * whole.minus(passed));
        *profiles = fmax(half, Real(0)) * (weighted ? 2 * weights[s * (n - 1) + k - 1] : 2);
    }
}
