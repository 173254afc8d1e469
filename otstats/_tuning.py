"""The constants on which Python's and R's decisions rest. R/tuning.R holds the same values."""

# Input.
MAX_DRAWS = 100_000_000  # Every draw is kept, and this many already take gigabytes.
FEWEST_PVALUES = 4  # So many null z-scores all fall between 0 and 1 once in 74 times.
ROUNDING_STEPS = 2  # Units of the last place that a few operations lose; less than a 15th digit.
FIT_ERROR = 1e-13  # What a long sum or a fit loses, as a share of the range of the values.

# Resampling.
RESAMPLES = 9999
COSTLY_RESAMPLES = 1999  # Still resolves p = 0.001.
COSTLY_DRAW = 30_000  # Numbers touched by a draw, beyond which RESAMPLES would take seconds.
STOP_HITS = 100  # A run stops at this hit (Besag and Clifford, 1991), with p known to 10%.
TIE = 1e-8  # Statistics this close are the same arrangement, summed in another order.
RESIDUAL_FLOOR = 1e-6  # A sum of squares found by subtraction is noise below this share.
STOREY_SLACK = 1e-9  # Keeps ties and exact integers from being decided by rounding.

# The ANOVA law.
LAW_GROUPS = 20  # With fewer groups its beta approximation is too coarse, and it is simulated.
FEW_GROUPS_DRAWS = 100_000
FEW_GROUPS_ERROR = 0.02  # Past this relative error, importance sampling is tried.

# The adaptive k. Inner values of k borrow power from their neighbours; the two ends cannot.
FIRST_K_WEIGHT = 0.25
LAST_K_WEIGHT = 0.42
ADAPTIVE_DRAWS = 20_000
ADAPTIVE_LAST_RANK = 100  # The price of the search changes slowly past the draw of this rank.
ADAPTIVE_DIRECT_GROUPS = 64  # Above this, the grand mean no longer moves the ranks.

# The residuals' shape. Shifts are of the statistic, in null standard deviations.
KURTOSIS_SHIFT = 0.15  # Per unit of excess kurtosis and of sqrt(a) mean(1 / n), by Edgeworth.
SKEW_AS_KURTOSIS = 5 / 3  # Per unit of squared skewness, likewise.
SHIFT_LIMIT = 0.02  # A smaller shift moves a level of 0.05 by about 0.002.
DOUBT_LIMIT = 0.2  # The largest standard error of the shift that still rules one out.
SHAPE_DF = 30  # Fewer residuals show no shape.
MAX_DISTINCT = 20  # A response with no more values is discrete,
COARSE_LATTICE = 0.02  # if mean(1 / n) is at least this, so that its means are too.
UNTIED_SHARE = 0.95  # Normal scores with this share of distinct values are normal.
# Evidence, as z-scores. Heavy tails do the most harm, and a false alarm costs only time.
HEAVY_TAILS_EVIDENCE = 1.5
LIGHT_TAILS_EVIDENCE = 1.75
SKEW_EVIDENCE = 2.33
CLEAR_EVIDENCE = 4  # For a warning.

# Leaving the paper's test for the robust one costs power, so use_var="auto" asks for more. Light
# tails only make the paper's test conservative.
AUTO_HEAVY_TAILS_EVIDENCE = 1.9
AUTO_LIGHT_TAILS_EVIDENCE = 3
AUTO_SKEW_EVIDENCE = 2.58
# Bartlett's test runs at the first level plus the second over the number of groups, up to the
# third: few groups show least, and lose least by the robust test.
BARTLETT_LEVEL = 0.02
BARTLETT_FEW_GROUPS = 2.2
BARTLETT_MAX_LEVEL = 0.24
CHECKABLE_DF = 3  # Summaries with fewer df a group, and no higher moments, cannot be checked.

# The robust test. The allowances were set by simulation.
POOLED_DF = 4  # The weight of the pooled variance in a group's own.
MAX_POWER = 0.8  # Of a group's variance, by which its squared score is divided.
MIN_POWER = 0.1  # A lower one gains next to nothing, and 0 is quicker.
SKEW_ALLOWANCE = 4.7  # That power is at most this over skewness times the cube root of a,
POWER_SIZE = 20  # and grows with the root of a group's size beyond this.
ASSUMED_SKEW = 3  # For summaries that give none: about that of costs and waiting times.
PAIR_ALLOWANCE = 0.05  # Over n^2, added to the draws' variance; pairs have the least symmetry.
ROUNDING_ALLOWANCE = 1.5  # Rows' worth of rounding error that is added to each drawn sum.
MAX_ROUNDING_VARIANCE = 0.1  # More ties than this implies come from a spike, not from rounding.
FAR_GROUP_DF = 4  # A far group's t test has no more, so that skew cannot fool it.
FAR_GROUP_SHARE = 0.1  # Of the level, for those tests; the draws get the rest.

# The warning that variances differ.
SPREAD_LEVEL = 0.002  # For each of up to three checks.
SPREAD_GROUPS = 15  # The t tests across groups need this many.
SPREAD_PAIRINGS = 6  # Averaging over pairings of the rows gains little beyond this.
