"""The mutants that no test can tell from the original, by reason. `mutants.py` skips them."""

REASONS = {
    "An offset within one sample's draws, which chunks keep below 2**31 (see test_overflow.py)": [
        "draws.cu: ps - 1) * width + at % ([Index( => int(]n) * width);",
        "draws.cu: s[s * n_taps + j], from[[Index( => int(]j) * width], tot",
        "draws.cu: +i) total += xi[first + [Index( => int(]i) * width];",
        "draws.cu: nst Index row = first + [Index( => int(]k - 1) * width;",
        "permuted.cu: ow * WARP] = words[rows[[Index( => int(]min(start + row,",
        "scores.cu: const Draw draw = draws[[Index( => int(]i) * width];",
        "scores.cu: factor = -alpha[[Index( => int(]k) * width];",
        "sweep.cu: < rows ? factor * draws[[Index( => int(]start + row) * w",
        "sweep.cu: d; ++place) below += xi[[Index( => int(]order[place]) *",
        "sweep.cu: d; ++place) below += xi[[Index( => int(]order[place]) * #2",
    ],
    "A row, or a place in one sample, which the size limits keep below 2**31": [
        "draws.cu: const [Index => int] row = 4 * block",
        "draws.cu: const [Index => int] i = start + j;",
        "indicators.cu: umn = ranks + ranking + [Index( => int(]j) * n;",
        "scores.cu: add(scores + [Index( => int(]k) * n_scores, 1",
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
    "Only a tile of padding gets another pointer, and it reads nothing": [
        "sweep.cu: order += (me.s * m + [min(m - 1,  => min(m - 1 + 1, ]tile / ((n + WAR",
    ],
    "The threads' stretches still cover each row once": [
        "ranks.cu: , stretch = (n + threads[ - 1 => ]) / threads;",
        "ranks.cu: const int start = [min(n,  => min(n + 1, ]thread * stretch",
    ],
}
EQUIVALENT = {mutant for mutants in REASONS.values() for mutant in mutants}
