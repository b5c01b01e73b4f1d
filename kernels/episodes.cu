// The profiles of the replicates of a ScorePlan with episodes (see _backends/base.py). Macro: Real.
//
// First each permuted score is summed up to every split, into sums (B, n_scores, n + 1, width). The
// sum over a stretch is then the difference of two of those. Neighbouring threads are replicates.

constexpr int PEAK = 1, SIGNED = 3;

// scores (B, n, n_scores) and rows (drawn_samples, n, width) -> sums. One thread a score of a
// replicate. It is launched once for each column of the basis, and at least once. The first launch
// writes the sums, and each takes its column out of those of the first `regressed` scores.
// `column` is (B, 2, n): the column, and its running sums.
extern "C" __global__ void
sum_permuted(const Real* __restrict__ scores, const int* __restrict__ rows, int drawn_samples,
             const Real* __restrict__ column, int regressed, int is_first, Index count, int n,
             int n_scores, int width, Real* __restrict__ sums) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width / n_scores;
    const int r = int(at % width), j = int(at / width % n_scores);
    scores += s * n * n_scores + j;
    rows += s % drawn_samples * n * width + r;
    sums += at / width * (n + 1) * width + r;
    if (is_first) {
        Sum<Real> so_far;
        sums[0] = 0;
#pragma unroll 8
        for (int i = 0; i < n; ++i) {
            so_far.add(scores[Index(rows[Index(i) * width]) * n_scores]);
            sums[Index(i + 1) * width] = so_far.value();
        }
    }
    if (j >= regressed) return;
    column += s * 2 * n;
    Sum<Real> along;
#pragma unroll 8
    for (int i = 0; i < n; ++i) along.add(scores[Index(rows[Index(i) * width]) * n_scores] * column[i]);
    const Real coefficient = along.value();
#pragma unroll 8
    for (int i = 0; i < n; ++i) {
        Real& sum = sums[Index(i + 1) * width];
        sum = fma(-coefficient, column[n + i], sum);
    }
}

// sums -> profiles (B, 1, n - 1, width): the best episode that starts at each split, or zero outside
// `first` to `last`. The lengths increase. A launch takes so many `splits`, after those `done`, with
// one thread a split of a replicate.
extern "C" __global__ void
scan_episodes(const Real* __restrict__ sums, const int* __restrict__ lengths,
              const Real* __restrict__ factors, int n_lengths, int first, int last,
              const Real* __restrict__ floors, Real leak, int form, int done, int splits,
              Index count, int n, int n_scores, int width, Real* __restrict__ profiles) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width / splits, a_score = Index(n + 1) * width;
    const int k = done + int(at / width % splits) + 1;
    sums += s * n_scores * a_score + Index(k) * width + at % width;
    const int longest = k < first || k > last ? 0 : n - k;
    Real best = 0;
#pragma unroll 1
    for (int l = 0; l < n_lengths && lengths[l] <= longest; ++l) {
        const Index ahead = Index(lengths[l]) * width;
        const Real factor = factors[l];
        Sum<Real> squares;
        Real peak = 0, sum = 0;
#pragma unroll 1
        for (int j = 0; j < n_scores; ++j) {
            sum = (sums[j * a_score + ahead] - sums[j * a_score]) * factor;
            squares.add(fmax(fma(sum, sum, -floors[j]), leak * sum * sum));
            peak = fmax(peak, fabs(sum));
        }
        best = fmax(best, form == SIGNED ? sum : form == PEAK ? peak : squares.value());
    }
    profiles[(s * (n - 1) + k - 1) * width + at % width] = best;
}
