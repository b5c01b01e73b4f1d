// The sweep for multipliers (see sweep.cuh). Further macros: JOINT and HAT.
//
// With c[i, q] the indicator less its mean over the rows and t = k / n,
//
//     sqrt(n) D(k, q) = sum_{i<=k} xi_i c[i, q] - t sum_i xi_i c[i, q] - alpha_k sum_{i<=k} c[i, q],
//
// where alpha is zero except for hat.

// The block copies a few rows of per-replicate values, times `factor`. Rows from `rows` on are zero.
__device__ inline void stage_draws(const Place& me, const Real* draws, Real factor, int start,
                                   int rows, int width, Staged& to) {
#pragma unroll 1
    for (int row = me.warp; row < STAGE; row += me.warps) {
        to[row].at[me.lane] = start + row < rows ? factor * draws[Index(start + row) * width] : 0;
    }
}

// Each lane works out the integers n c for one point of its warp's tile.
__device__ inline void stage_centred(const Place& me, const unsigned* words, int start, int n,
                                     Real up, Real down, Staged& to) {
    const unsigned word = words[min(start + me.lane % STAGE, n - 1)];
#pragma unroll
    for (int row = 0; row < STAGE; ++row) {
        to[row].at[me.lane] = __shfl_sync(ALL_LANES, word, row) & 1u << me.lane ? up : down;
    }
}

// JOINT is for orthants in two or more dimensions. Otherwise `order` (B, m, n) sorts the rows, and
// `sums` (drawn_samples, width) holds the sums of xi, which spares a pass over all the cells.
extern "C" __global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_multipliers(const unsigned* __restrict__ words, const int* __restrict__ counts,
                  const int* __restrict__ order, const Real* __restrict__ xi,
                  const Real* __restrict__ sums, const Real* __restrict__ alpha, int drawn_samples,
                  int n, int m, int points, int first_tile, int slabs, int width, Real* squares,
                  Real* peaks) {
    const Place me(slabs, width);
    const Meeting<1 + HAT + SQUARES + PEAKS> meeting{shared_stages() + 1 + HAT};
    Staged &staged_xi = shared_stages()[0], &staged_alpha = shared_stages()[HAT];
    Staged &centred = meeting.of(me.warp)[0], &observed = meeting.of(me.warp)[HAT];
    const Index drawn = me.s % drawn_samples;
    words += me.tile * n;
    counts += me.tile * WARP;
    xi += drawn * n * width + me.r;
    if (HAT) alpha += drawn * n * width + me.r;
    const int count = counts[me.lane];
    const Real up = Real(n - count), down = Real(-count), step = 1 / Real(n);

    Real total[WARP] = {}, partial[WARP] = {};
    if (JOINT) {
        for (int start = 0; start < n; start += STAGE) {
            stage_draws(me, xi, step, start, n, width, staged_xi);
            stage_centred(me, words, start, n, up, down, centred);
            __syncthreads();
#pragma unroll
            for (int row = 0; row < STAGE; ++row) {
                const Real multiplier = staged_xi[row].at[me.lane];
#pragma unroll
                for (int q = 0; q < WARP; ++q) {
                    if (tile_ends(q, points)) break;
                    total[q] = fma(centred[row].at[q], multiplier, total[q]);
                }
            }
            __syncthreads();
        }
    } else {
        const int tile = first_tile + me.tile_of_sample(slabs);
        order += (me.s * m + min(m - 1, tile / ((n + points - 1) / points))) * n;
        const Real mean = sums[drawn * width + me.r] * step;
        Real below = 0;
        int place = 0;
#pragma unroll 8
        for (const int end = counts[0]; place < end; ++place) below += xi[Index(order[place]) * width];
#pragma unroll
        for (int q = 0; q < WARP; ++q) {
            if (tile_ends(q, points)) break;
            const int end = counts[q];
#pragma unroll 1
            for (; place < end; ++place) below += xi[Index(order[place]) * width];
            total[q] = end ? fma(-mean, Real(end), below) : 0;
        }
    }

    long long so_far = 0;  // n times the sum of c, for this lane's point
    for (int start = 0; start < n - 1; start += STAGE) {
        stage_draws(me, xi, step, start, n, width, staged_xi);
        stage_centred(me, words, start, n, up, down, centred);
        if (HAT) {
            stage_draws(me, alpha, step, start, n - 1, width, staged_alpha);
            for (int row = 0; row < STAGE; ++row) {
                so_far += int(centred[row].at[me.lane]);
                observed[row].at[me.lane] = Real(so_far);
            }
        }
        __syncthreads();
#pragma unroll(sizeof(Real) == 4 ? 2 : 1)
        for (int row = 0; row < STAGE; ++row) {
            const Real multiplier = staged_xi[row].at[me.lane], t = Real(start + row + 1) * step;
            Reduction mine;
#pragma unroll
            for (int q = 0; q < WARP; ++q) {
                if (tile_ends(q, points)) break;
                partial[q] = fma(centred[row].at[q], multiplier, partial[q]);
                Real process = fma(total[q], -t, partial[q]);
                if (HAT) {
                    process = fma(observed[row].at[q], -staged_alpha[row].at[me.lane], process);
                }
                mine.add(process);
            }
            meeting.put(me, row, mine);
        }
        __syncthreads();
        meeting.flush(me, start, n, width, first_tile == 0, squares, peaks);
    }
}
