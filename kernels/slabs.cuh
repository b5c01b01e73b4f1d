// How the sweeps, of indicators and of scores, share out their work.
//
// A lane is a replicate, a warp is a tile of points or of scores, and a block is a slab of up to 8
// tiles. Every few rows the warps meet in shared memory, and the block adds to its own slice of the
// profiles, (B, slabs, n - 1, width). The first launch writes them, and later ones add further
// tiles. Nothing is atomic, so results repeat exactly.
//
// The grid is (B, slabs, width / 32), flattened. Draws are (drawn_samples, n, width), where
// drawn_samples is B, or 1 if all samples share them.

constexpr int MAX_WARPS = 8;

// Where a thread stands. Slabs and tiles are counted through all the samples of the launch.
struct Place {
    int lane, warp, warps, r;
    Index s, slab, tile;

    __device__ Place(int slabs, int width)
        : lane(threadIdx.x % WARP), warp(threadIdx.x / WARP), warps(blockDim.x / WARP),
          r(blockIdx.x % (width / WARP) * WARP + lane), s(blockIdx.x / (width / WARP) / slabs),
          slab(blockIdx.x / (width / WARP)), tile(slab * warps + warp) {}

    __device__ int tile_of_sample(int slabs) const { return int(tile - s * slabs * warps); }
};
