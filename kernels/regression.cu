// The profiles of the replicates of a ScorePlan that has loadings, or a basis of several columns.
// Macros: Real and PERMUTES. A tile is one score, and slabs.cuh says how tiles go to warps.
//
// A thread walks the rows twice. First it regresses its terms a_i on the p columns of the basis,
// and keeps the coefficients in registers. Then it sums the residuals, each times its loading.
//
// scores is (B, n, n_scores). basis is (B, p, padded), and loadings and weights are
// (B, n_channels, padded), where `padded` is n rounded up to whole stages, and the padding is zero.
// `channels` and `floors` have an entry for each score.

constexpr int MAX_BASIS = 21;

typedef Pack<Real, STAGE> Stage;

// Returns the terms of the rows from `start` on. Those from n on are zero.
__device__ inline Stage terms_of(const Real* scores, int n_scores, const Draw* draws, int width,
                                 int start, int n) {
    Stage terms;
#pragma unroll
    for (int row = 0; row < STAGE; ++row) {
        const int i = min(start + row, n - 1);
        const Draw draw = draws[Index(i) * width];
        const Real score = scores[Index(PERMUTES ? int(draw) : i) * n_scores];
        terms.at[row] = start + row >= n ? 0 : PERMUTES ? score : score * draw;
    }
    return terms;
}

extern "C" __global__ void __launch_bounds__(MAX_WARPS * WARP, sizeof(Real) == 4 ? 2 : 1)
sweep_residuals(const Real* __restrict__ scores, int n_scores, const Draw* __restrict__ draws,
                int drawn_samples, const Real* __restrict__ basis, int p, int regressed,
                const Real* __restrict__ loadings, const Real* __restrict__ weights,
                const int* __restrict__ channels, int n_channels, const Real* __restrict__ floors,
                Real leak, int form, int n, int first_tile, int slabs, int width,
                Real* __restrict__ profiles) {
    __shared__ Meeting meeting;
    const Place me(slabs, width);
    const int tile = first_tile + me.tile_of_sample(slabs);
    const int j = min(tile, n_scores - 1);  // a warp beyond the last score adds nothing
    const int columns = j < regressed ? p : 0;
    const int padded = (n + STAGE - 1) / STAGE * STAGE;
    const Index channel = (me.s * n_channels + channels[j]) * padded;
    const Real floor = floors[j];
    scores += me.s * n * n_scores + j;
    draws += me.s % drawn_samples * n * width + me.r;
    basis += me.s * p * padded;
    profiles += me.slab * (n - 1) * width + me.r;

    Sum<Real> total, along[MAX_BASIS];
#pragma unroll 1
    for (int start = 0; start < n; start += STAGE) {
        const Stage terms = terms_of(scores, n_scores, draws, width, start, n);
        Real stage = 0;
#pragma unroll
        for (int row = 0; row < STAGE; ++row) stage += terms.at[row];
        total.add(stage);
#pragma unroll
        for (int l = 0; l < MAX_BASIS; ++l) {
            if (l >= columns) break;
            const Stage column = Stage::of(basis + l * padded + start);
            Real product = 0;
#pragma unroll
            for (int row = 0; row < STAGE; ++row) product = fma(column.at[row], terms.at[row], product);
            along[l].add(product);
        }
    }
    const Real mean = total.value() / Real(n);
    Real coefficients[MAX_BASIS];
#pragma unroll
    for (int l = 0; l < MAX_BASIS; ++l) coefficients[l] = along[l].value();

    Sum<Real> so_far;
#pragma unroll 1
    for (int start = 0; start < n - 1; start += STAGE) {
        const Stage terms = terms_of(scores, n_scores, draws, width, start, n);
        Stage fit = {};  // far smaller than the terms, so it is summed apart from them
#pragma unroll
        for (int l = 0; l < MAX_BASIS; ++l) {
            if (l >= columns) break;
            const Stage column = Stage::of(basis + l * padded + start);
#pragma unroll
            for (int row = 0; row < STAGE; ++row)
                fit.at[row] = fma(coefficients[l], column.at[row], fit.at[row]);
        }
        const Stage loading = Stage::of(loadings + channel + start);
        const Stage weight = Stage::of(weights + channel + start);
        Real stage = 0;
#pragma unroll
        for (int row = 0; row < STAGE; ++row) {
            stage = fma(loading.at[row], terms.at[row] - (fit.at[row] + mean), stage);
            const Real sum = tile == j ? (so_far.high + (so_far.low + stage)) * weight.at[row] : 0;
            const Real square = fmax(fma(sum, sum, -floor), leak * sum * sum);
            meeting[me.warp][row][me.lane] = form == RANGE ? sum : form == PEAK ? fabs(sum) : square;
        }
        so_far.add(stage);
        meet(meeting, me, form, start, n, first_tile, width, profiles);
    }
}
