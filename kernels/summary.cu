// From the squares and the peaks of the slabs, each (B, its slabs, n - 1, width), to the statistics of
// the first `used` replicates. Macro: Real. If `narrow`, the statistics are rounded to float32.
//
// The grid is (B, width / 32), flattened. A lane is a replicate, and the 8 warps of a block share
// out the k. Then warp j finishes statistic j of Plan.slots, whose entries are the bytes of `slots`
// less one. It goes to out (B, n_slots, used); or if `counting`, the replicates that reach their
// thresholds (B, n_slots) are added to counts (B, n_slots), and nothing else leaves the device.

constexpr int WARPS = 8;

extern "C" __global__ void
summarise(const Real* squares, const Real* peaks, int square_slabs, int peak_slabs,
          const Real* weights, int n, int width, int used, int slots, int n_slots, int narrow,
          int counting, const double* thresholds, int* counts, Real* out) {
    __shared__ Real found[4][WARPS][WARP];
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, groups = width / WARP;
    const Index s = blockIdx.x / groups, r = blockIdx.x % groups * WARP + lane;
    for (int of_peaks = 0; of_peaks < 2; ++of_peaks) {
        if (!(slots >> 16 * of_peaks & 0xffff)) continue;
        const int slabs = of_peaks ? peak_slabs : square_slabs;
        const Real* profiles = (of_peaks ? peaks : squares) + s * slabs * (n - 1) * width + r;
        Real largest = 0;
        Sum<Real> total;
#pragma unroll 1
        for (int k = warp; k < n - 1; k += WARPS) {
            Real value = profiles[Index(k) * width];
#pragma unroll 4
            for (int slab = 1; slab < slabs; ++slab) {
                const Real part = profiles[(Index(slab) * (n - 1) + k) * width];
                value = of_peaks ? fmax(value, part) : value + part;
            }
            const Real weighted = value * weights[of_peaks * (n - 1) + k];
            largest = fmax(largest, weighted);
            total.add(weighted);
        }
        found[2 * of_peaks][warp][lane] = largest;
        found[2 * of_peaks + 1][warp][lane] = total.value();
    }
    __syncthreads();
    const int slot = warp < 4 ? (slots >> 8 * warp & 0xff) - 1 : -1, is_mean = warp % 2;
    if (slot < 0) return;
    Real value = 0;
    for (int other = 0; other < WARPS; ++other) {
        const Real part = found[warp][other][lane];
        value = is_mean ? value + part : fmax(value, part);
    }
    const int divisor = is_mean ? n : 1;
    const Real statistic = narrow ? float(value) / float(divisor) : value / Real(divisor);
    const Index row = s * n_slots + slot;
    if (counting) {
        const unsigned reaching = __ballot_sync(ALL_LANES, r < used && statistic >= thresholds[row]);
        if (lane == 0) atomicAdd(counts + row, __popc(reaching));
    } else if (r < used) {
        out[row * used + r] = statistic;
    }
}
