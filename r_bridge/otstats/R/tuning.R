# The constants on which Python's and R's decisions rest. otstats/_tuning.py holds the same values.

# Input.
max_draws <- 100000000 # Draws, or numbers in one draw. This many already take gigabytes.
fewest_pvalues <- 4 # So many null z-scores all fall between 0 and 1 once in 74 times.
rounding_steps <- 2 # Units of the last place that a few operations lose; less than a 15th digit.
fit_error <- 1e-13 # What a long sum or a fit loses, as a share of the range of the values.
total_tolerance <- 1e-3 # A row this near to the sum of the others may be their rounded total.
fewest_groups_beside_a_total <- 4 # With fewer, one often equals the others' sum by chance.

# Resampling.
resamples <- 9999
costly_resamples <- 1999 # Still resolves p = 0.001.
costly_draw <- 30000 # Numbers touched by a draw, beyond which resamples would take seconds.
stop_hits <- 100 # A run stops at this hit (Besag and Clifford, 1991), with p known to 10%.
tie <- 1e-8 # Statistics this close are the same arrangement, summed in another order.
residual_floor <- 1e-6 # A sum of squares found by subtraction is noise below this share.
storey_slack <- 1e-9 # Keeps ties and exact integers from being decided by rounding.

# The ANOVA distribution.
closed_form_groups <- 20 # With fewer, its beta approximation is too coarse, and it is simulated.
few_groups_draws <- 100000
few_groups_error <- 0.02 # Past this relative error, importance sampling is tried.

# The adaptive k. Inner values of k borrow power from their neighbours; the two ends cannot.
first_k_weight <- 0.25
last_k_weight <- 0.42
adaptive_draws <- 20000
adaptive_last_rank <- 100 # The calibration is held constant past the draw of this rank.
adaptive_direct_groups <- 64 # Above this, the grand mean no longer moves the ranks.

# The residuals' shape. Shifts are of the statistic, in null standard deviations.
kurtosis_shift <- 0.15 # Per unit of excess kurtosis and of sqrt(a) mean(1 / n), by Edgeworth.
skew_as_kurtosis <- 5 / 3 # Per unit of squared skewness, likewise.
shift_limit <- 0.02 # A smaller shift moves a level of 0.05 by about 0.002.
shift_se_limit <- 0.2 # The largest standard error of the shift that still rules one out.
shape_df <- 30 # Fewer residuals show no shape.
max_distinct <- 20 # A response with no more values is discrete,
coarse_lattice <- 0.02 # if mean(1 / n) is at least this, so that its means are too.
untied_share <- 0.95 # Normal scores with this share of distinct values are normal.
# Evidence, as z-scores. Heavy tails do the most harm, and a false alarm costs only time.
heavy_tails_evidence <- 1.5
light_tails_evidence <- 1.75
skew_evidence <- 2.33
clear_evidence <- 4 # For a warning.

# A group's moderated t. An inverse gamma prior's own moments would give 4 and 2 for the first two,
# at which too many groups are named.
least_prior_df <- 3
prior_shrinkage <- 1.5 # Of the prior's scale, as the variances differ more.
manyfold_prior <- 0.8 # The prior df are at most 1 + this over the squared CV of the sds,
capped_quantile <- 0.99 # for which the variances are capped here.
half_weight_df <- 10 # A group then has half of the most weight in the spread of the variances.
skew_free_weight <- 1 / 3 # Up to this weight of a group's own variance, skew needs no correction.
own_skew <- 1 # A group's skewness may differ so much from the pooled one.

# The robust test.
end_weight <- 0.25 # Of k = 1, and of F. The sums share the rest.
spread_margin <- 2.5 # On how much the variances differ, in F's degrees of freedom.
clear_pvalue <- 0.001 # Below this, the closed form needs no sign flips. They also need
flipped_groups <- 30 # so many groups,
flipped_rows <- 5 # so many rows in the median group,
flipped_kurtosis <- 0.5 # and this excess kurtosis, beyond
kurtosis_of_skew <- 1.2 # this times the squared skewness. Rare events have 1, and fail under flips.
unwidened_groups <- 1000 # With more, the flipped top-k sums are widened for skew.
unbiased_share <- 0.03 # They grow with the log of this share of the groups over k,
widening_per_skew <- 0.075 # times this and the skewness of a group's mean,
max_widening_slope <- 0.04 # or at most times this.

# A control, under the paper's tests.
control_share <- 0.5 # Of the level at the data-driven k, for the smallest p_fwer.
control_passes <- 4 # A draw is centred, measured from the control, scaled and ranked.

# Clusters.
fewest_clusters <- 6 # With fewer, no pattern of signs is as rare as 0.05.
size_classes <- 6 # The replicates' means are compared between so many classes of size,
size_trend_level <- 0.05 # at this level.

# The warning that variances differ.
spread_level <- 0.002 # For each of up to three checks.
spread_groups <- 15 # The t tests across groups need this many.
spread_pairings <- 6 # Averaging over pairings of the rows gains little beyond this.

# Correlated scores. They take as many plain draws as the adaptive k does.
max_scores <- 10000
many_scores <- 1000 # Beyond this a draw is costly, and the far tail gets half the particles.
fewest_correlated_draws <- 100
max_kept_sums <- 250000000 # Draws times scores; a gigabyte.
counted_hits <- 400 # A count of fewer draws is less precise than the far tail's sampler.
draws_a_particle <- 4
corr_tolerance <- 1e-3 # Of the diagonal and the symmetry, for a matrix saved with few digits.
silent_repair <- 1e-5 # A change in the correlations that is only rounding.
max_repair <- 0.05

# Several terms.
max_columns <- 5000 # Beside the absorbed factor; their cross-products are a dense square matrix.
confounded <- 1e-9 # A contrast of which the other terms leave a smaller share is lost in rounding.
moved_alike <- 1e-7 # Groups can be compared if a direction of confounding moves them so alike.
comparable_share <- 2 / 3 # Of the rows; the groups that can be compared must hold more.
# The one-way distribution stands in while adjustment removes less than this from the expected
# sum of the squared effects, in standard deviations of that sum.
max_shrinkage <- 0.05
min_stratum <- 20 # Fewer rows allow too few arrangements for one far cell to reach a small p-value.
unchanged_tails <- 0.99 # A fit that leaves more of the degrees of freedom hardly changes the tails.
max_tail_exponent <- 3 # Higher powers would leave all the variance to a few residuals.
freedman_lane_passes <- 4 # A draw shuffles the rows, fits two models and sums by group.

# Intervals under permutation. The first multiplies a mean's skewness and z^2 - 3.
shared_skew_allowance <- 0.08
kurtosis_margin <- 1.5 # A sample understates a heavy tail.
skewed_kurtosis <- 1.5 # A gamma distribution's excess kurtosis over its squared skewness.

# Outliers.
fewest_groups <- 6 # With fewer the test is refused,
enough_groups <- 15 # and with fewer than this it loses power.
most_outliers <- 0.1 # As a share of the groups.
huber_clip <- 1.5 # No score counts for more in the fit, so a quarter of the groups may be outliers.
most_tau_error <- 0.5 # The standard error of tau^2, over the total variance of a precise group.
plain_skew <- 0.5 # The warning of skewed means needs this skewness,
plain_skew_evidence <- 2.5 # as many standard errors,
plain_octile_skew <- 0.15 # and this skewness of the octiles.

# Counts.
# With fewer events in all, tau cannot be fitted and the draws keep the total.
fewest_events <- 11
tabled_variance <- 100 # A count that varies more is drawn from a skewed normal curve.
dispersion_level <- 0.05 # At which the rows within the groups count as overdispersed.
# The family's variance is relied on if overdispersion that matters is rejected at this level.
rule_out_level <- 0.1
most_count_prior_df <- 6 # Few rows can hide a group's own dispersion.
most_overdispersion <- 100 # The squared coefficient of variation of the rows' true rates.
bias_that_matters <- 0.5 # Standard errors of bias from which a logistic fit is corrected.
negligible_variance <- 1e-3 # The covariates' error is ignored if it adds less to every variance.
least_weight <- 1e-8 # As a share of the mean.
few_events <- 0.5 # A variance is trusted to be below the binomial one only well above this.
cost_a_count <- 10 # Drawing and scoring one takes about this many times as long as a sign flip.
max_link_span <- 30 # No real rates differ by more on the link's scale.
