// What the two sweeps share. Each gives the replicates of the process, at every k and point,
// reduced over the points. Macros: Real, SQUARES and PEAKS (which reductions), and STAGE.
//
// A tile has `points` points (see indicators.cu), and slabs.cuh says how tiles go to warps. Each
// thread keeps a value for each point in registers while k advances.
//
// Shared memory is dynamic, so that small blocks leave room for many others. It is a list of
// stages: the block's own, then an equal number for each warp. programs.py counts them.

// A tile has 32 points. In float64 it may have a smaller power of two, so that a warp can walk the
// longest series within a watchdog's time. Unrolled loops over the points stop where this says.
__device__ inline bool tile_ends(int q, int points) {
    return sizeof(Real) == 8 && q > 1 && !(q & (q - 1)) && q == points;
}

struct alignas(16) Row { Real at[WARP]; };
typedef Row Staged[STAGE];

__device__ inline Staged* shared_stages() {
    extern __shared__ Staged stages[];
    return stages;
}

// One thread's sum of squares and peak at one k.
struct Reduction {
    Real square = 0, peak = 0;

    __device__ void add(Real process) {
        square = fma(process, process, square);
        peak = fmax(peak, fabs(process));
    }
};

// Where the warps meet: in the last one or two of each warp's STAGES, which begin at `first_warp`.
template <int STAGES>
struct Meeting {
    Staged* first_warp;

    __device__ Staged* of(int warp) const { return first_warp + warp * STAGES; }
    __device__ Row* squares(int warp) const { return of(warp)[STAGES - 1 - PEAKS]; }
    __device__ Row* peaks(int warp) const { return of(warp)[STAGES - 1]; }

    __device__ void put(const Place& me, int row, const Reduction& mine) const {
        if (SQUARES) squares(me.warp)[row].at[me.lane] = mine.square;
        if (PEAKS) peaks(me.warp)[row].at[me.lane] = mine.peak;
    }

    // Call between two barriers. The first launch writes, and later ones add.
    __device__ void flush(const Place& me, int start, int n, int width, bool first,
                          Real* all_squares, Real* all_peaks) const {
#pragma unroll 1
        for (int row = me.warp; row < STAGE && start + row < n - 1; row += me.warps) {
            const Index to = (me.slab * (n - 1) + start + row) * width + me.r;
            const Real earlier = SQUARES && !first ? all_squares[to] : 0;
            Real square = 0, peak = PEAKS && !first ? all_peaks[to] : 0;
#pragma unroll
            for (int warp = 0; warp < MAX_WARPS; ++warp) {
                if (SQUARES && warp < me.warps) square += squares(warp)[row].at[me.lane];
                if (PEAKS && warp < me.warps) peak = fmax(peak, peaks(warp)[row].at[me.lane]);
            }
            if (SQUARES) all_squares[to] = earlier + square;
            if (PEAKS) all_peaks[to] = peak;
        }
    }
};
