"""Every tuned constant of the search. Penalties are in units of twice the log of a likelihood.

`benchmarks/rates/examine_rules.py` shows what each rule is worth.
"""

# Preparing a column

OUTLIER = 3.0
"""A value is an outlier if it lies so many typical differences from the median of five rows."""
MANY_OUTLIERS = 0.04
"""Noise with this share of outliers has long tails. Derived series clip the same share."""
NEIGHBOURS = 21
"""The number of rows in the running median toward which long tails are pulled."""
MOST_HARMONICS = 12
"""The most harmonics in one cycle. A free level for each of 365 days would absorb a step."""
FEWEST_CYCLES = 1.4
"""A cycle of the calendar is fitted only if the record covers it so many times."""
TIED = 0.1
"""If one value has this share of the rows, as with counts or rain, medians say little."""

# Comparing candidate models

HIGHEST_DEGREE = 7
"""The highest degree of the polynomial that stands for growth and other curves."""
MEMORIES = (0.0, 0.6, 0.8, 0.95)
"""The share of itself that a running mean of earlier rows keeps at each row. Zero gives AR(2)."""
SLOW_PENALTY = 2.6
"""Times (1 - rho) log n, for noise with a long memory. In weak noise that can imitate steps."""
PERSISTENT = 0.3
"""From this autocorrelation on, a large innovation looks like a step, and so may be a flood."""
WANDERS = 0.9
"""From this autocorrelation on, a series is said to wander."""
CROWDING = 300.0
"""Divided by n, the penalty of each break after the first. A short record is easily overfitted."""
WANDER_PENALTY = 14.0
"""Times the log of how much is left to the noise's autocorrelation, which can imitate anything."""
WANDER_FLOOR = 0.1
"""Below this share of a record's sum of squares, that penalty is next to nothing."""
SAWTOOTH_PENALTY = 10.0
"""For jumps that all go against the slope, if one is slight. They imitate a wavering level."""
SLIGHT = 2.5
"""The largest jump that is slight, in standard deviations of the innovations."""
BEND_PENALTY = 7.0
"""For a curve, a change of slope, or a jump in wandering noise. Random walks show all three."""
FEATURE_PENALTY = 3.0
"""For a break in anything but the level, which is rarer. It is doubled for averages and drifts."""
CAUTION = 1.5
"""This is subtracted from every test statistic, since the model was chosen from the same data."""
CLOSE = 6.8
"""An account within this of the best one fits about as well. It is a Bayes factor of 30."""

# Checking the noise

CHECK_LEVEL = 0.005
"""The level of the tests that the innovations, and their sizes, are not autocorrelated."""
STORMY = 8.0
"""Above this z score for bursts, the rows are averaged before any model is fitted, to save time."""
SPELL = 50
"""Bursts are judged within so many rows, so that a change of spread is not taken for one."""
COARSER = 8
"""Without a calendar, each round of averaging joins so many rows."""
FEWEST_BLOCKS = 36
"""No record is reduced to fewer averages than this."""

# Regimes

BRIEF = 20
"""A regime of fewer rows is brief, and none has fewer than half as many."""
MOST_BRIEF = 0.15
"""The largest share of a record's regimes that may be brief."""
FEWEST_SWITCHES = 4
"""Regimes are another account only with so many more changes, and with half as many again."""
SKEWED = 0.7
"""With more skewed innovations, regimes may be floods. With three times as much, they are."""
STORM_MEMORIES = (0.7, 0.85, 0.93)
"""The share of itself that a running variance keeps at each row."""
