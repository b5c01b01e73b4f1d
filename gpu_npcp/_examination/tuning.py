"""Every tuned constant of the search. A price is in units of twice the log of a likelihood.

`benchmarks/rates/examine_rules.py` shows what each rule is worth.
"""

OUTLIER = 3.0
"""A value so many usual differences from the median of five rows is an outlier."""
MANY_OUTLIERS = 0.04
"""Noise with this share of outliers has long tails. Features clip as many of the innovations."""
NEIGHBOURS = 21
"""The rows of the running median that tames long tails."""
MOST_HARMONICS = 12
"""Of one cycle. Hundreds of free seasons would swallow a step."""
FEWEST_CYCLES = 1.4
"""A cycle of the calendar is offered to a record that covers it so many times."""
TIED = 0.1
"""If one value has this share of the rows, as with counts or rain, medians say little."""
HIGHEST_DEGREE = 7
"""Of the polynomial that stands for growth and other curves."""
MEMORIES = (0.0, 0.8, 0.95)
"""How much of itself a running mean of the past keeps at each row. Zero makes the noise AR(2)."""
SLOW_PRICE = 2.6
"""Times (1 - rho) log n, of a longer memory. That of weak noise can imitate a few steps."""
PERSISTENT = 0.3
"""From this autocorrelation on, a large innovation looks like a step, and so may be a flood."""
WANDERS = 0.9
"""From this autocorrelation on, a series is said to wander."""
CROWDING = 300.0
"""Each break after the first pays this over n. A short record is easily cut to fit its noise."""
WANDER_PRICE = 14.0
"""Times the log of how much the noise's memory has to explain. It could imitate anything."""
WANDER_FLOOR = 0.1
"""The share of a record's squares below which wandering costs next to nothing."""
SAWTOOTH_PRICE = 10.0
"""Of jumps against the slope, one of them slight. They imitate a level that goes up and down."""
SLIGHT = 2.5
"""The most that is slight, in standard deviations of the innovations."""
BEND_PRICE = 7.0
"""Of a curve, a change of slope, or a jump in wandering noise. Random walks show all three."""
FEATURE_PRICE = 3.0
"""Of a break in anything but the level, which is rarer. It is doubled for blocks and drifts."""
CAUTION = 1.5
"""What every test gives up, since its noise and its form were chosen from the same data."""
CLOSE = 6.8
"""An account within this of the best fits about as well. It is a Bayes factor of 30."""
CHECK_LEVEL = 0.005
"""Of the tests that the innovations, and their sizes, do not cluster."""
STORMY = 8.0
"""A z-score of clustering at which the rows are not even outlined. It saves time."""
SPELL = 50
"""That clustering is judged within so many rows, so that a change of spread is no storm."""
COARSER = 8
"""How many times longer each size of block is than the last, where there is no calendar."""
FEWEST_BLOCKS = 36
"""No record is averaged into fewer."""
