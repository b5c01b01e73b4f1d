// From the profiles of the slabs, (B, slabs, n - 1, width), to the weighted maximum and sum over k,
// (2, B, width). The grid is (B, width / 32), flattened. A lane is a replicate, and the 8 warps of
// a block share out the k.

constexpr int WARPS = 8;

template <typename Real, bool PEAKS>
__global__ void summarise(const Real* profiles, const double* weights, int n, int slabs, int width,
                          double* out) {
    __shared__ double largest_of[WARPS][WARP], total_of[WARPS][WARP];
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, groups = width / WARP;
    const Index s = blockIdx.x / groups, r = blockIdx.x % groups * WARP + lane;
    double largest = 0, total = 0;
    for (int k = warp; k < n - 1; k += WARPS) {
        Real value = 0;
        for (int slab = 0; slab < slabs; ++slab) {
            const Real part = profiles[((s * slabs + slab) * (n - 1) + k) * width + r];
            value = PEAKS ? fmax(value, part) : value + part;
        }
        const double weighted = value * weights[k];
        largest = fmax(largest, weighted);
        total += weighted;
    }
    largest_of[warp][lane] = largest;
    total_of[warp][lane] = total;
    __syncthreads();
    if (warp) return;
    for (int other = 1; other < WARPS; ++other) {
        largest = fmax(largest, largest_of[other][lane]);
        total += total_of[other][lane];
    }
    out[s * width + r] = largest;
    out[(gridDim.x / groups + s) * width + r] = total;
}
