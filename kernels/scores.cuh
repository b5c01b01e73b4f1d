// What the sweeps of scores share: the forms of a ScorePlan (see _backends/base.py), and the meeting
// at which the warps of a block join their scores into its profile. Macros: Real and PERMUTES.

constexpr int STAGE = 8;
constexpr int PEAK = 1, RANGE = 2;
#if PERMUTES
typedef int Draw;
#else
typedef Real Draw;
#endif

typedef Real Meeting[MAX_WARPS][STAGE][WARP];

// Each warp has put its part for the STAGE splits from `start` on in the meeting.
__device__ inline void meet(const Meeting& meeting, const Place& me, int form, int start, int n,
                            int first_tile, int width, Real* profiles) {
    __syncthreads();
#pragma unroll 1
    for (int row = me.warp; row < STAGE && start + row < n - 1; row += me.warps) {
        Real& profile = profiles[Index(start + row) * width];
        Real value = first_tile == 0 ? 0 : profile;
#pragma unroll 1
        for (int warp = 0; warp < me.warps; ++warp) {
            const Real part = meeting[warp][row][me.lane];
            value = form == PEAK ? fmax(value, part) : value + part;
        }
        profile = value;
    }
    __syncthreads();
}
