// The replicates of the process, at every k and point, reduced over the points.
//
// With c[i, q] the indicator less its mean over the rows and t = k / n, multipliers give
//
//     sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q]
//
// (alpha is zero except for hat), and a permutation gives the integer n sqrt(n) D by adding up
// n c[i, q] over the permuted rows.
//
// A lane is a replicate, a warp is a tile of 32 points (see indicators.cu), and a block is a slab
// of up to 8 tiles. Each thread keeps its 32 values in registers while k advances. Every few rows
// the warps meet in shared memory, and the block adds to its own slice of squares and peaks,
// (B, slabs, n - 1, width). Nothing is atomic, so results repeat exactly.
//
// The grid is (B, slabs, width / 32), flattened. Draws are (drawn_samples, n, width), where
// drawn_samples is B, or 1 if all samples share them.

constexpr int MAX_WARPS = 8;

template <typename Real>
constexpr int STAGE = 32 / sizeof(Real);  // the rows between two meetings

template <typename Real>
struct alignas(16) Row { Real at[WARP]; };

template <typename Real>
using Staged = Row<Real>[STAGE<Real>];

// Where a thread stands.
struct Place {
    int lane, warp, warps, r;
    Index s, slab, tile;

    __device__ Place(int slabs, int width)
        : lane(threadIdx.x % WARP), warp(threadIdx.x / WARP), warps(blockDim.x / WARP),
          r(blockIdx.x % (width / WARP) * WARP + lane), s(blockIdx.x / (width / WARP) / slabs),
          slab(blockIdx.x / (width / WARP)), tile(slab * warps + warp) {}
};

// One thread's sum of squares and peak at one k.
template <typename Real>
struct Reduction {
    Real square = 0, peak = 0;

    __device__ void add(Real process) {
        square = fma(process, process, square);
        peak = fmax(peak, fabs(process));
    }
};

// Where the warps meet, in shared memory.
template <typename Real, bool SQUARES, bool PEAKS>
struct Meeting {
    Staged<Real> squares[SQUARES ? MAX_WARPS : 1], peaks[PEAKS ? MAX_WARPS : 1];

    __device__ void put(int warp, int lane, int row, const Reduction<Real>& mine) {
        if constexpr (SQUARES) squares[warp][row].at[lane] = mine.square;
        if constexpr (PEAKS) peaks[warp][row].at[lane] = mine.peak;
    }

    // Call before the first barrier: warps that the block does not have count as zero.
    __device__ void clear(const Place& me) {
        for (int warp = me.warps + me.warp; warp < MAX_WARPS; warp += me.warps) {
            for (int row = 0; row < STAGE<Real>; ++row) put(warp, me.lane, row, {});
        }
    }

    // Call between two barriers. The first launch writes, and later ones add.
    __device__ void flush(const Place& me, int start, int n, int width, bool first,
                          Real* all_squares, Real* all_peaks) const {
#pragma unroll 1
        for (int row = me.warp; row < STAGE<Real> && start + row < n - 1; row += me.warps) {
            const Index to = (me.slab * (n - 1) + start + row) * width + me.r;
            const Real earlier = SQUARES && !first ? all_squares[to] : 0;
            Real square = 0, peak = PEAKS && !first ? all_peaks[to] : 0;
#pragma unroll
            for (int warp = 0; warp < MAX_WARPS; ++warp) {
                if constexpr (SQUARES) square += squares[warp][row].at[me.lane];
                if constexpr (PEAKS) peak = fmax(peak, peaks[warp][row].at[me.lane]);
            }
            if (SQUARES) all_squares[to] = earlier + square;
            if (PEAKS) all_peaks[to] = peak;
        }
    }
};

// The block copies a few rows of per-replicate values, times `factor`. Rows from `rows` on are zero.
template <typename Real>
__device__ inline void stage_draws(const Place& me, const Real* draws, Real factor, int start,
                                   int rows, int width, Staged<Real>& to) {
#pragma unroll 1
    for (int row = me.warp; row < STAGE<Real>; row += me.warps) {
        to[row].at[me.lane] = start + row < rows ? factor * draws[Index(start + row) * width] : 0;
    }
}

// Each lane works out the integers n c for one point of its warp's tile.
template <typename Real>
__device__ inline void stage_centred(const Place& me, const unsigned* words, int start, int n,
                                     Real up, Real down, Staged<Real>& to) {
    const unsigned word = words[min(start + me.lane % STAGE<Real>, n - 1)];
#pragma unroll
    for (int row = 0; row < STAGE<Real>; ++row) {
        to[row].at[me.lane] = __shfl_sync(ALL_LANES, word, row) & 1u << me.lane ? up : down;
    }
}

// JOINT is for orthants in two or more dimensions. Otherwise `order` (B, m, n) sorts the rows, and
// `sums` (drawn_samples, width) holds the sums of xi, which spares a pass over all the cells.
template <typename Real, bool JOINT, bool HAT, bool SQUARES, bool PEAKS>
__global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_multipliers(const unsigned* __restrict__ words, const int* __restrict__ counts,
                  const int* __restrict__ order, const Real* __restrict__ xi,
                  const Real* __restrict__ sums, const Real* __restrict__ alpha, int drawn_samples,
                  int n, int m, int first_tile, int slabs, int width, Real* squares, Real* peaks) {
    __shared__ Staged<Real> staged_xi, staged_alpha;
    __shared__ Staged<Real> centred[MAX_WARPS], observed[HAT ? MAX_WARPS : 1];
    __shared__ Meeting<Real, SQUARES, PEAKS> meeting;

    const Place me(slabs, width);
    meeting.clear(me);
    const Index drawn = me.s % drawn_samples;
    words += me.tile * n;
    counts += me.tile * WARP;
    xi += drawn * n * width + me.r;
    if (HAT) alpha += drawn * n * width + me.r;
    const int count = counts[me.lane];
    const Real up = Real(n - count), down = Real(-count), step = 1 / Real(n);

    Real total[WARP] = {}, partial[WARP] = {};
    if constexpr (JOINT) {
        for (int start = 0; start < n; start += STAGE<Real>) {
            stage_draws(me, xi, step, start, n, width, staged_xi);
            stage_centred(me, words, start, n, up, down, centred[me.warp]);
            __syncthreads();
#pragma unroll
            for (int row = 0; row < STAGE<Real>; ++row) {
                const Real multiplier = staged_xi[row].at[me.lane];
#pragma unroll
                for (int q = 0; q < WARP; ++q) {
                    total[q] = fma(centred[me.warp][row].at[q], multiplier, total[q]);
                }
            }
            __syncthreads();
        }
    } else {
        const int tile = first_tile + int(me.tile - me.s * slabs * me.warps);
        order += (me.s * m + min(m - 1, tile / ((n + WARP - 1) / WARP))) * n;
        const Real mean = sums[drawn * width + me.r] * step;
        Real below = 0;
        int place = 0;
#pragma unroll 8
        for (const int end = counts[0]; place < end; ++place) below += xi[Index(order[place]) * width];
#pragma unroll
        for (int q = 0; q < WARP; ++q) {
            const int end = counts[q];
#pragma unroll 1
            for (; place < end; ++place) below += xi[Index(order[place]) * width];
            total[q] = end ? fma(-mean, Real(end), below) : 0;
        }
    }

    long long so_far = 0;  // n times the sum of c, for this lane's point
    for (int start = 0; start < n - 1; start += STAGE<Real>) {
        stage_draws(me, xi, step, start, n, width, staged_xi);
        stage_centred(me, words, start, n, up, down, centred[me.warp]);
        if constexpr (HAT) {
            stage_draws(me, alpha, step, start, n - 1, width, staged_alpha);
            for (int row = 0; row < STAGE<Real>; ++row) {
                so_far += int(centred[me.warp][row].at[me.lane]);
                observed[me.warp][row].at[me.lane] = Real(so_far);
            }
        }
        __syncthreads();
#pragma unroll 2
        for (int row = 0; row < STAGE<Real>; ++row) {
            const Real multiplier = staged_xi[row].at[me.lane], t = Real(start + row + 1) * step;
            Reduction<Real> mine;
#pragma unroll
            for (int q = 0; q < WARP; ++q) {
                partial[q] = fma(centred[me.warp][row].at[q], multiplier, partial[q]);
                Real process = fma(total[q], -t, partial[q]);
                if constexpr (HAT) {
                    process = fma(observed[me.warp][row].at[q], -staged_alpha[row].at[me.lane], process);
                }
                mine.add(process);
            }
            meeting.put(me.warp, me.lane, row, mine);
        }
        __syncthreads();
        meeting.flush(me, start, n, width, first_tile == 0, squares, peaks);
    }
}

template <typename Real, bool SQUARES, bool PEAKS>
__global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_permutations(const unsigned* __restrict__ words, const int* __restrict__ counts,
                   const int* __restrict__ rows, int drawn_samples, int n, int first_tile,
                   int slabs, int width, Real* squares, Real* peaks) {
    __shared__ unsigned permuted[MAX_WARPS][STAGE<Real>][WARP];
    __shared__ Meeting<Real, SQUARES, PEAKS> meeting;

    const Place me(slabs, width);
    meeting.clear(me);
    words += me.tile * n;
    rows += me.s % drawn_samples * n * width + me.r;
    Real count[WARP], process[WARP] = {};
#pragma unroll
    for (int q = 0; q < WARP; ++q) count[q] = Real(counts[me.tile * WARP + q]);

    for (int start = 0; start < n - 1; start += STAGE<Real>) {
#pragma unroll
        for (int row = 0; row < STAGE<Real>; ++row) {
            permuted[me.warp][row][me.lane] = words[rows[Index(min(start + row, n - 1)) * width]];
        }
        __syncthreads();
#pragma unroll 1
        for (int row = 0; row < STAGE<Real>; ++row) {
            const unsigned word = permuted[me.warp][row][me.lane];
            Reduction<Real> mine;
#pragma unroll
            for (int q = 0; q < WARP; ++q) {
                process[q] -= count[q];
                if (word & 1u << q) process[q] += Real(n);
                mine.add(process[q]);
            }
            meeting.put(me.warp, me.lane, row, mine);
        }
        __syncthreads();
        meeting.flush(me, start, n, width, first_tile == 0, squares, peaks);
    }
}
