// Backend.autocorrelations, as in _backends/host.py: ranks (count, n) -> out (count, 1 + lags).
// One thread for each ranking and lag. The thread of lag one also gives the standard error.

extern "C" __global__ void
autocorrelations(const int* ranks, Index count, int n, int lags, double* out) {
    const Index at = global_thread();
    if (at >= count) return;
    const int lag = int(at % lags) + 1;
    ranks += at / lags * n;
    out += at / lags * (1 + lags);

    Index total = 0;
    for (int i = 0; i < n; ++i) total += ranks[i];
    auto centred = [&](int i) { return double(Index(n) * ranks[i] - total); };
    double sum = 0, best = -1, step = 0;
    int split = 1;
    for (int k = 1; k < n; ++k) {
        sum += centred(k - 1);
        const double gain = sum * sum / double(Index(k) * (n - k));
        if (gain > best) best = gain, step = sum, split = k;
    }
    const double before = step / split, after = step / (split - n);
    auto residual = [&](int i) { return centred(i) - (i < split ? before : after); };

    double squares = 0, products = 0, squared_products = 0;
    for (int i = 0; i < n; ++i) {
        const double here = residual(i), product = i < lag ? 0.0 : here * residual(i - lag);
        squares += here * here;
        products += product;
        squared_products += product * product;
    }
    squares = fmax(squares, 0.25 * n * n);
    out[lag] = products / squares;
    if (lag == 1) out[0] = fmax(sqrt(squared_products) / squares, 1 / sqrt(double(n)));
}
