// The sweep for permutations (see sweep.cuh). With c[i, q] the indicator less its mean over the
// rows, adding up n c[i, q] over the permuted rows gives the integer n sqrt(n) D.

extern "C" __global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_permutations(const unsigned* __restrict__ words, const int* __restrict__ counts,
                   const int* __restrict__ rows, int drawn_samples, int n, int points,
                   int first_tile, int slabs, int width, Real* squares, Real* peaks) {
    const Place me(slabs, width);
    const Meeting<1 + SQUARES + PEAKS> meeting{shared_stages()};
    unsigned* permuted = reinterpret_cast<unsigned*>(meeting.of(me.warp)) + me.lane;
    words += me.tile * n;
    rows += me.s % drawn_samples * n * width + me.r;
    Real count[WARP], process[WARP] = {};
#pragma unroll
    for (int q = 0; q < WARP; ++q) count[q] = Real(counts[me.tile * WARP + q]);

    for (int start = 0; start < n - 1; start += STAGE) {
#pragma unroll
        for (int row = 0; row < STAGE; ++row) {
            permuted[row * WARP] = words[rows[Index(min(start + row, n - 1)) * width]];
        }
        __syncthreads();
#pragma unroll 1
        for (int row = 0; row < STAGE; ++row) {
            const unsigned word = permuted[row * WARP];
            Reduction mine;
#pragma unroll
            for (int q = 0; q < WARP; ++q) {
                if (tile_ends(q, points)) break;
                process[q] -= count[q];
                if (word & 1u << q) process[q] += Real(n);
                mine.add(process[q]);
            }
            meeting.put(me, row, mine);
        }
        __syncthreads();
        meeting.flush(me, start, n, width, first_tile == 0, squares, peaks);
    }
}
