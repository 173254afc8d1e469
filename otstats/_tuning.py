"""The constants on which Python's and R's decisions rest. R/tuning.R holds the same values."""

# Input.
MAX_DRAWS = 100_000_000  # Draws, or numbers in one draw. This many already take gigabytes.
FEWEST_PVALUES = 4  # So many null z-scores all fall between 0 and 1 once in 74 times.
ROUNDING_STEPS = 2  # Units of the last place that a few operations lose; less than a 15th digit.
FIT_ERROR = 1e-13  # What a long sum or a fit loses, as a share of the range of the values.
TOTAL_TOLERANCE = 1e-3  # A row this near to the sum of the others may be their rounded total.
FEWEST_GROUPS_BESIDE_A_TOTAL = 4  # With fewer, one often equals the others' sum by chance.

# Resampling.
RESAMPLES = 9999
COSTLY_RESAMPLES = 1999  # Still resolves p = 0.001.
COSTLY_DRAW = 30_000  # Numbers touched by a draw, beyond which RESAMPLES would take seconds.
STOP_HITS = 100  # A run stops at this hit (Besag and Clifford, 1991), with p known to 10%.
TIE = 1e-8  # Statistics this close are the same arrangement, summed in another order.
RESIDUAL_FLOOR = 1e-6  # A sum of squares found by subtraction is noise below this share.
STOREY_SLACK = 1e-9  # Keeps ties and exact integers from being decided by rounding.

# The ANOVA distribution.
CLOSED_FORM_GROUPS = 20  # With fewer, its beta approximation is too coarse, and it is simulated.
FEW_GROUPS_DRAWS = 100_000
FEW_GROUPS_ERROR = 0.02  # Past this relative error, importance sampling is tried.

# The adaptive k. Inner values of k borrow power from their neighbours; the two ends cannot.
FIRST_K_WEIGHT = 0.25
LAST_K_WEIGHT = 0.42
ADAPTIVE_DRAWS = 20_000
ADAPTIVE_LAST_RANK = 100  # The calibration is held constant past the draw of this rank.
ADAPTIVE_DIRECT_GROUPS = 64  # Above this, the grand mean no longer moves the ranks.

# The residuals' shape. Shifts are of the statistic, in null standard deviations.
KURTOSIS_SHIFT = 0.15  # Per unit of excess kurtosis and of sqrt(a) mean(1 / n), by Edgeworth.
SKEW_AS_KURTOSIS = 5 / 3  # Per unit of squared skewness, likewise.
SHIFT_LIMIT = 0.02  # A smaller shift moves a level of 0.05 by about 0.002.
SHIFT_SE_LIMIT = 0.2  # The largest standard error of the shift that still rules one out.
SHAPE_DF = 30  # Fewer residuals show no shape.
MAX_DISTINCT = 20  # A response with no more values is discrete,
COARSE_LATTICE = 0.02  # if mean(1 / n) is at least this, so that its means are too.
UNTIED_SHARE = 0.95  # Normal scores with this share of distinct values are normal.
# Evidence, as z-scores. Heavy tails do the most harm, and a false alarm costs only time.
HEAVY_TAILS_EVIDENCE = 1.5
LIGHT_TAILS_EVIDENCE = 1.75
SKEW_EVIDENCE = 2.33
CLEAR_EVIDENCE = 4  # For a warning.

# A group's moderated t. An inverse gamma prior's own moments would give 4 and 2 for the first two,
# at which too many groups are named.
LEAST_PRIOR_DF = 3
PRIOR_SHRINKAGE = 1.5  # Of the prior's scale, as the variances differ more.
MANYFOLD_PRIOR = 0.8  # The prior df are at most 1 + this over the squared CV of the sds,
CAPPED_QUANTILE = 0.99  # for which the variances are capped here.
HALF_WEIGHT_DF = 10  # A group then has half of the most weight in the spread of the variances.
SKEW_FREE_WEIGHT = 1 / 3  # Up to this weight of a group's own variance, skew needs no correction.
OWN_SKEW = 1  # A group's skewness may differ so much from the pooled one.

# The robust test.
END_WEIGHT = 0.25  # Of k = 1, and of F. The sums share the rest.
SPREAD_MARGIN = 2.5  # On how much the variances differ, in F's degrees of freedom.
CLEAR_PVALUE = 0.001  # Below this, the closed form needs no sign flips. They also need
FLIPPED_GROUPS = 30  # so many groups,
FLIPPED_ROWS = 5  # so many rows in the median group,
FLIPPED_KURTOSIS = 0.5  # and this excess kurtosis, beyond
KURTOSIS_OF_SKEW = 1.2  # this times the squared skewness. Rare events have 1, and fail under flips.
UNWIDENED_GROUPS = 1000  # With more, the flipped top-k sums are widened for skew.
UNBIASED_SHARE = 0.03  # They grow with the log of this share of the groups over k,
WIDENING_PER_SKEW = 0.075  # times this and the skewness of a group's mean,
MAX_WIDENING_SLOPE = 0.04  # or at most times this.

# A control, under the paper's tests.
CONTROL_SHARE = 0.5  # Of the level at the data-driven k, for the smallest p_fwer.
CONTROL_PASSES = 4  # A draw is centred, measured from the control, scaled and ranked.

# Clusters.
FEWEST_CLUSTERS = 6  # With fewer, no pattern of signs is as rare as 0.05.
SIZE_CLASSES = 6  # The replicates' means are compared between so many classes of size,
SIZE_TREND_LEVEL = 0.05  # at this level.

# The warning that variances differ.
SPREAD_LEVEL = 0.002  # For each of up to three checks.
SPREAD_GROUPS = 15  # The t tests across groups need this many.
SPREAD_PAIRINGS = 6  # Averaging over pairings of the rows gains little beyond this.

# Correlated scores. They take as many plain draws as the adaptive k does.
MAX_SCORES = 10_000
MANY_SCORES = 1000  # Beyond this a draw is costly, and the far tail gets half the particles.
FEWEST_CORRELATED_DRAWS = 100
MAX_KEPT_SUMS = 250_000_000  # Draws times scores; a gigabyte.
COUNTED_HITS = 400  # A count of fewer draws is less precise than the far tail's sampler.
DRAWS_A_PARTICLE = 4
CORR_TOLERANCE = 1e-3  # Of the diagonal and the symmetry, for a matrix saved with few digits.
SILENT_REPAIR = 1e-5  # A change in the correlations that is only rounding.
MAX_REPAIR = 0.05

# Several terms.
MAX_COLUMNS = 5000  # Beside the absorbed factor; their cross-products are a dense square matrix.
CONFOUNDED = 1e-9  # A contrast of which the other terms leave a smaller share is lost in rounding.
MOVED_ALIKE = 1e-7  # Groups can be compared if a direction of confounding moves them so alike.
COMPARABLE_SHARE = 2 / 3  # Of the rows; the groups that can be compared must hold more.
# The one-way distribution stands in while adjustment removes less than this from the expected
# sum of the squared effects, in standard deviations of that sum.
MAX_SHRINKAGE = 0.05
MIN_STRATUM = 20  # Fewer rows allow too few arrangements for one far cell to reach a small p-value.
UNCHANGED_TAILS = 0.99  # A fit that leaves more of the degrees of freedom hardly changes the tails.
MAX_TAIL_EXPONENT = 3  # Higher powers would leave all the variance to a few residuals.
FREEDMAN_LANE_PASSES = 4  # A draw shuffles the rows, fits two models and sums by group.

# Intervals under permutation. The first multiplies a mean's skewness and z^2 - 3.
SHARED_SKEW_ALLOWANCE = 0.08
KURTOSIS_MARGIN = 1.5  # A sample understates a heavy tail.
SKEWED_KURTOSIS = 1.5  # A gamma distribution's excess kurtosis over its squared skewness.

# Outliers.
FEWEST_GROUPS = 6  # With fewer the test is refused,
ENOUGH_GROUPS = 15  # and with fewer than this it loses power.
MOST_OUTLIERS = 0.1  # As a share of the groups.
HUBER_CLIP = 1.5  # No score counts for more in the fit, so a quarter of the groups may be outliers.
MOST_TAU_ERROR = 0.5  # The standard error of tau^2, over the total variance of a precise group.
PLAIN_SKEW = 0.5  # The warning of skewed means needs this skewness,
PLAIN_SKEW_EVIDENCE = 2.5  # as many standard errors,
PLAIN_OCTILE_SKEW = 0.15  # and this skewness of the octiles.

# Counts.
# With fewer events in all, tau cannot be fitted and the draws keep the total.
FEWEST_EVENTS = 11
TABLED_VARIANCE = 100  # A count that varies more is drawn from a skewed normal curve.
DISPERSION_LEVEL = 0.05  # At which the rows within the groups count as overdispersed.
# The family's variance is relied on if overdispersion that matters is rejected at this level.
RULE_OUT_LEVEL = 0.1
MOST_COUNT_PRIOR_DF = 6  # Few rows can hide a group's own dispersion.
MOST_OVERDISPERSION = 100  # The squared coefficient of variation of the rows' true rates.
BIAS_THAT_MATTERS = 0.5  # Standard errors of bias from which a logistic fit is corrected.
NEGLIGIBLE_VARIANCE = 1e-3  # The covariates' error is ignored if it adds less to every variance.
LEAST_WEIGHT = 1e-8  # As a share of the mean.
FEW_EVENTS = 0.5  # A variance is trusted to be below the binomial one only well above this.
COST_A_COUNT = 10  # Drawing and scoring one takes about this many times as long as a sign flip.
MAX_LINK_SPAN = 30  # No real rates differ by more on the link's scale.
