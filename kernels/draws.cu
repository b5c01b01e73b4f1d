// Multipliers and permutations, bit for bit those of _backends/philox.py, which explains them.
// Arrays are (B, rows, width), and neighbouring threads take neighbouring replicates. Macro: Real.

struct Words { unsigned w[4]; };

__device__ inline Words philox(unsigned block, unsigned replicate, unsigned stream,
                               unsigned purpose, unsigned key0, unsigned key1) {
    Words c = {{block, replicate, stream, purpose}};
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const unsigned long long first = 0xD2511F53ull * c.w[0], second = 0xCD9E8D57ull * c.w[2];
        c = {{unsigned(second >> 32) ^ c.w[1] ^ key0, unsigned(second),
              unsigned(first >> 32) ^ c.w[3] ^ key1, unsigned(first)}};
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return c;
}

__device__ inline void normal_pair(unsigned first, unsigned second, float* z) {
    const int bits = __float_as_int(float(int(first >> 1)) + 0.5f) - 0x3F3504F3;
    const float exponent = float((bits >> 23) - 31);
    const float mantissa = __int_as_float((bits & 0x7FFFFF) + 0x3F3504F3);
    const float s = __fdiv_rn(mantissa - 1.0f, mantissa + 1.0f), s2 = s * s;
    const float series =
        (((s2 * float(4. / 9) + float(4. / 7)) * s2 + float(4. / 5)) * s2 + float(4. / 3)) * s2 + 4.f;
    const float radius = __fsqrt_rn(exponent * float(-1.3862943611198906) - s * series);

    const float x = (float(int(second) >> 9) + 0.5f) * float(1.5707963267948966 / 8388608);
    const float x2 = x * x;
    const float sine = ((((x2 * float(1. / 362880) - float(1. / 5040)) * x2 + float(1. / 120)) * x2 -
                         float(1. / 6)) * x2 + 1.0f) * x;
    const float cosine =
        (((x2 * float(1. / 40320) - float(1. / 720)) * x2 + float(1. / 24)) * x2 - 0.5f) * x2 + 1.0f;
    const float along = __int_as_float(__float_as_int(cosine * radius) ^ int(second << 31));
    const float across = sine * radius;
    z[0] = second & 2 ? across : along;
    z[1] = second & 2 ? along : across;
}

// One thread for each of (B, blocks, width), where a block is the four rows of one counter.
// `addresses` (B, 2) holds each sample's stream and first row.
extern "C" __global__ void
draw_multipliers(unsigned key0, unsigned key1, const long long* addresses, int first_replicate,
                 int normal, Index count, int blocks, int rows, int width, Real* out) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width / blocks, stream = addresses[2 * s], first_row = addresses[2 * s + 1];
    const Index block = first_row / 4 + at / width % blocks;
    const int r = int(at % width);
    const Words words =
        philox(unsigned(block), first_replicate + r, unsigned(stream), 0, key0, key1);
    float z[4];
    if (normal) {
        normal_pair(words.w[0], words.w[1], z);
        normal_pair(words.w[2], words.w[3], z + 2);
    }
#pragma unroll
    for (int j = 0; j < 4; ++j) {
        const Index row = 4 * block + j - first_row;
        const float value = normal ? z[j] : words.w[j] >> 31 ? 1.0f : -1.0f;
        if (row >= 0 && row < rows) out[(s * rows + row) * width + r] = value;
    }
}

// draws (B or 1, n + W - 1, width), taps (B, W) -> `rows` rows of xi (B, n, width), from `first` on.
// One thread a multiplier.
extern "C" __global__ void
smooth(const double* draws, int drawn_samples, const double* taps, int n_taps, Index count, int n,
       int first, int rows, int width, Real* xi) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width / rows, i = at / width % rows + first, r = at % width;
    draws += (s % drawn_samples * (n + n_taps - 1) + i) * width + r;
    double total = 0;
    for (int j = 0; j < n_taps; ++j, draws += width) total = fma(taps[s * n_taps + j], *draws, total);
    xi[(s * n + i) * width + r] = Real(total);
}

// xi -> sums (B, width) and, for hat, alpha (B, n, width). One thread a replicate.
extern "C" __global__ void
sum_multipliers(const Real* __restrict__ xi, Index count, int n, int width, int hat,
                Real* __restrict__ sums, Real* __restrict__ alpha) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index first = at / width * n * width + at % width;
    Sum<Real> total, before;
#pragma unroll 8
    for (int i = 0; i < n; ++i) total.add(xi[first + Index(i) * width]);
    sums[at] = total.value();
    if (!hat) return;
#pragma unroll 4
    for (int k = 1; k < n; ++k) {
        const Index row = first + Index(k - 1) * width;
        const Real head = Real(k), tail = Real(n - k);
        before.add(xi[row]);
        alpha[row] = (before.value() * (tail * tail) + total.minus(before) * (head * head)) /
                     (head * tail * Real(n));
    }
}

// The inside-out Fisher-Yates shuffle, if `stratified` within the seasons of strata (B, 3, n), which
// Draws describes. One thread a replicate.
extern "C" __global__ void
draw_permutations(unsigned key0, unsigned key1, const long long* streams, int first_replicate,
                  const int* strata, int stratified, Index count, int n, int width, int* out) {
    const Index at = global_thread();
    if (at >= count) return;
    int* rows = out + at / width * n * width + at % width;
    if (stratified) strata += at / width * 3 * n;
    for (int start = 0; start < n; start += 2) {
        const Words words = philox(start / 2, first_replicate + int(at % width),
                                   unsigned(streams[at / width]), 1, key0, key1);
#pragma unroll
        for (int j = 0; j < 2; ++j) {
            const Index i = start + j;
            if (i == n) break;
            const unsigned long long bound = (stratified ? strata[2 * n + i] : i) + 1;
            Index pick = (words.w[2 * j] * bound + (words.w[2 * j + 1] * bound >> 32)) >> 32;
            if (stratified) pick = strata[strata[n + i] + pick];
            if (pick != i) rows[i * width] = rows[pick * width];
            rows[pick * width] = int(i);
        }
    }
}

// normals (B, n, width) -> the series that Draws.coefficients describes, (B, width, n), ready to be
// sorted. `coefficients` is (B, choices), and `basis` (B, n, p). One thread a replicate.
extern "C" __global__ void
autoregress(const float* __restrict__ normals, const double* coefficients, int choices,
            int first_replicate, const double* __restrict__ basis, int p,
            const int* __restrict__ strata, int stratified, Index count, int n, int width,
            double* __restrict__ series) {
    constexpr double SEASONS_APART = 64;
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / width, r = at % width;
    const double coefficient = coefficients[s * choices + (first_replicate + r) % choices];
    const double size = sqrt(1 - coefficient * coefficient);
    normals += s * n * width + r;
    series += at * n;
    double value = 0, along = 0;
#pragma unroll 4
    for (int i = 0; i < n; ++i) {
        const double normal = normals[Index(i) * width];
        value = i ? normal * size + coefficient * value : normal;
        series[i] = value;
        if (p) along += basis[(s * n + i) * p] * value;
    }
    int last = 0;
#pragma unroll 1
    for (; last + 1 < p; ++last) {
        double along_next = 0;
#pragma unroll 1
        for (int i = 0; i < n; ++i) {
            series[i] -= along * basis[(s * n + i) * p + last];
            along_next += basis[(s * n + i) * p + last + 1] * series[i];
        }
        along = along_next;
    }
#pragma unroll 4
    for (int i = 0; i < n; ++i) {
        const double rest = p ? series[i] - along * basis[(s * n + i) * p + last] : series[i];
        series[i] = stratified ? rest + SEASONS_APART * strata[(3 * s + 1) * n + i] : rest;
    }
}

// The order that sorts each series, (B, width, n) -> row numbers (B, n, width). One thread a place.
extern "C" __global__ void
place_rows(const int* order, const int* strata, int stratified, Index count, int n, int width,
           int* rows) {
    const Index at = global_thread();
    if (at >= count) return;
    const Index s = at / n / width, r = at / n % width, place = at % n;
    rows[(s * n + order[at]) * width + r] = stratified ? strata[3 * s * n + place] : int(place);
}
