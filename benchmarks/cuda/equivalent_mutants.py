"""The mutants that no test can tell from the original, by reason. `mutants.py` skips them."""

REASONS = {
    "It changes a row of padding, whose entries of the Gram matrix are not read": [
        "gram.cu: const Real step = [i < n ? => i <= n ?] 1 / Real(n) : 0",
    ],
    "It reads one of the column's running sums, for a row that adds nothing": [
        "scores.cu: add(i, column ? column[[min(i, n - 1) => (i)]] : 1, stage);",
        "scores.cu: column ? column[min(i, n[ - 1 => ])] : 1, stage);",
    ],
    "No tile has one point, and the places beyond a narrow tile add only zeros": [
        "sweep.cuh: n sizeof(Real) == 8 && q[ >  =>  >= ]1 && !(q & (q -",
        "sweep.cuh: = 8 && q > 1 && !(q & (q[ - 1 => ])) && q == point",
    ],
    "An offset within one sample, and no array has 2**31 values (see test_launches.py)": [
        "draws.cu: i) total.add(xi[first + [Index( => int(]i) * width]);",
        "draws.cu: double normal = normals[[Index( => int(]i) * width];",
        "draws.cu: nst Index row = first + [Index( => int(]k - 1) * width;",
        "episodes.cu: so_far.add(scores[[Index( => int(]rows[Index(i) *",
        "episodes.cu: r.add(scores[Index(rows[[Index( => int(]i) * width]) * n",
        "episodes.cu: sums[[Index( => int(]i + 1) * width]",
        "episodes.cu: ; ++i) along.add(scores[[Index( => int(]rows[Index(i) *",
        "episodes.cu: g.add(scores[Index(rows[[Index( => int(]i) * width]) * n",
        "episodes.cu: Real& sum = sums[[Index( => int(]i + 1) * width];",
        "episodes.cu: dth / splits, a_score = [Index( => int(]n + 1) * width;",
        "episodes.cu: * n_scores * a_score + [Index( => int(]k) * width + at",
        "episodes.cu: const Index ahead = [Index( => int(]lengths[l]) * wi",
        "episodes.cu: const [Index => int] ahead = Index(l",
        "estimates.cu: const Index plane = [Index( => int(]n) * splits;",
        "permuted.cu: ow * WARP] = words[rows[[Index( => int(]min(start + row,",
        "products.cu: left += [Index( => int(]start) * left_st",
        "products.cu: right += [Index( => int(]start) * right_s",
        "products.cu: ctors = Left::of(gram + [Index( => int(]own + j) * rows)",
        "products.cu: values = Right::of(xi + [Index( => int(]own + j) * width",
        "products.cu: values = Right::of(xi + [Index( => int(]own + row) * wid",
        "products.cu: n; ++i) whole.add(later[[Index( => int(]i) * width]);",
        "scores.cu: const Draw draw = draws[[Index( => int(]row) * width];",
        "scores.cu: al factor = hat ? alpha[[Index( => int(]split) * width]",
        "scores.cuh: eal& profile = profiles[[Index( => int(]start + row) * w",
        "regression.cu: const Draw draw = draws[[Index( => int(]i) * width];",
        "summary.cu: Real value = profiles[[Index( => int(]k) * width];",
        "summary.cu: t Real part = profiles[([Index( => int(]slab) * (n - 1)",
        "sweep.cu: < rows ? factor * draws[[Index( => int(]start + row) * w",
        "sweep.cu: d; ++place) below += xi[[Index( => int(]order[place]) *",
        "sweep.cu: d; ++place) below += xi[[Index( => int(]order[place]) * #2",
        "estimates.cu: const [Index => int] plane = Index(n",
        "estimates.cu: uble* mine = x + orders[[Index( => int(]place) * width]",
        "estimates.cu: irst ? earlier : later)[[Index( => int(]place) * width];",
        "estimates.cu: const Index place = [Index( => int(]k - 1) * width;",
        "estimates.cu: const [Index => int] place = Index(k",
        "tensors.cu: const [Index => int] at = global_thr",
        "paths.cu: d char* flags = below + [Index( => int(]row) * n;",
        "paths.cu: uble* products = gram + [Index( => int(]max(added - 1, 0",
        "paths.cu: drawn[i * width], below[[Index( => int(]point) * n + i],",
        "paths.cu: const [Index => int] path = global_t",
        "paths.cu: const [Index => int] path = global_t #2",
        "paths.cu: const [Index => int] at = min(i + j,",
    ],
    "A row, or a place in one sample, which the size limits keep below 2**31": [
        "draws.cu: const [Index => int] row = 4 * block",
        "draws.cu: const [Index => int] i = start + j;",
        "indicators.cu: umn = ranks + ranking + [Index( => int(]j) * n;",
    ],
    "Only the point's own row has its rank, and no point is above that row yet": [
        "paths.cu: higher += rank[ <=  =>  < ]point ? 0 : abov",
    ],
    "It reads a row that exists, for a lane whose result is not kept": [
        "indicators.cu: const unsigned word = [k < n ? => k <= n ?] words[tile * n",
    ],
    "The one thread more would start a ranking, and so returns all the same": [
        "ranks.cu: if (at [>= count => > count] || at % n == 0)",
    ],
    "The loop that follows adds the row that this one leaves": [
        "sweep.cu: st int end = counts[0]; [place < end => place < end - 1]; ++place) below",
    ],
    "The last row has no later ones, so its sum with them is zero": [
        "estimates.cu: for (int place = 0; [place < n => place < n - 1]; ++place) {",
    ],
    "It is added to only as a Sum, in add_all, which has a mutant of its own": [
        "scores.cu: [Sum<Real> => Plain<Real>] along[TILE];",
    ],
    "A column of the basis adds up to zero, so it takes nothing from the sum of all the rows": [
        "episodes.cu: for (int i = 0; [i < n => i < n - 1]; ++i) { #2",
    ],
    "A reduced tensor has at most three axes, so the one thread more repeats the first": [
        "tensors.cu: if (global_thread() [>= count => > count]) return; #2",
    ],
    "Two values that are equal have the same maximum, but for the sign of a zero": [
        "tensors.cu: case MAXIMUM: return a[ >  =>  >= ]b || a != a ? a",
    ],
    "Only a tile of padding gets another pointer, and it reads nothing": [
        "sweep.cu: order += (me.s * m + [min(m - 1,  => min(m - 1 + 1, ]tile / ((n + poi",
    ],
    "The threads' stretches still cover each row once": [
        "ranks.cu: , stretch = (n + threads[ - 1 => ]) / threads;",
        "ranks.cu: const int start = [min(n,  => min(n + 1, ]thread * stretch",
    ],
}
EQUIVALENT = {mutant for mutants in REASONS.values() for mutant in mutants}
