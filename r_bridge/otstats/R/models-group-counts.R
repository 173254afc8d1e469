# The groups' observed and expected counts.
#
# `counts` has `observed`, `expected` and `totals`, the trials or exposures. `variance_ratio` is a
# count's variance over the family's, which is below 1 where its rows differ in risk.
# `expected_variance` is that of the expected count on the link's scale, from estimating the other
# terms. A Poisson count's variance is the `dispersion` times mean + `curvature` * mean^2.

family_of <- function(counts) count_family(counts$family, counts$totals)

shift_counts <- function(counts, shift) {
  counts$expected <- family_of(counts)$shifted(counts$expected, shift * counts$variance_ratio)
  counts
}

some_groups <- function(counts, chosen) {
  for (name in c("observed", "expected", "totals", "variance_ratio", "expected_variance")) {
    x <- counts[[name]]
    counts[[name]] <- if (is.matrix(x)) x[chosen, , drop = FALSE] else x[chosen]
  }
  for (name in c("dispersion", "curvature")) {
    if (length(counts[[name]]) > 1) counts[[name]] <- counts[[name]][chosen]
  }
  counts
}

# The mean of the groups' dispersions is that of the other terms.
with_dispersion <- function(counts, dispersion, curvature) {
  own <- replace(counts, c("dispersion", "curvature"), list(dispersion, curvature))
  gain <- weighted.mean(dispersion_at(own, own$expected), own$expected) / counts$dispersion
  replace(own, "expected_variance", list(counts$expected_variance * gain))
}

# The variance over the family's, and at least 1.
dispersion_at <- function(counts, mean) pmax(counts$dispersion * (1 + counts$curvature * mean), 1)

count_deviances <- function(counts) {
  pmax(family_of(counts)$deviances(counts$observed, counts$expected), 0)
}

# The family's deviance over that of the quasi-likelihood, and at least 1.
deviance_ratio <- function(counts) {
  if (!any(counts$curvature > 0)) return(pmax(counts$dispersion, 1))
  size <- 1 / pmax(counts$curvature, 1e-15)
  x <- counts$observed
  # Without a loss of digits, whether they are close or far apart.
  log_ratio <- function(x, y) sign(x - y) * log1p(abs(x - y) / pmin(x, y))
  # Half the negative binomial's deviance.
  half <- x * log_ratio(pmax(x, 1e-200), counts$expected) -
    (x + size) * log_ratio(x + size, counts$expected + size)
  ratio <- pmax(counts$dispersion * count_deviances(counts) / (2 * half), 1)
  ifelse(half > 1e-9, ratio, dispersion_at(counts, counts$expected))
}

# The observed counts, moved half an event off the ends, where they have no variance.
inner_events <- function(counts) {
  most <- family_of(counts)$most
  pmin(pmax(counts$observed, pmin(most / 2, 0.5)), most - pmin(most / 2, 0.5))
}

# Groups like the median one, with these expected counts and no dispersion of their own.
typical_counts <- function(counts, expected) {
  list(
    family = counts$family, observed = expected, expected = expected,
    totals = expected * median(counts$totals / counts$expected),
    variance_ratio = 0 * expected + median(counts$variance_ratio), expected_variance = 0 * expected,
    dispersion = if (length(counts$dispersion) > 1) 1 else counts$dispersion, curvature = 0
  )
}

# The number of events in all, or of non-events if those are fewer.
rarer_total <- function(counts) {
  min(sum(counts$observed), sum(family_of(counts)$most) - sum(counts$observed))
}

# The variance of the log of each expected count, by the delta method.
log_expected_variance <- function(counts) {
  slope <- counts$variance_ratio * family_of(counts)$one_minus_p(counts$expected)
  counts$expected_variance * slope^2
}

# What an effect on the link's scale is multiplied by, to be that of a count that has exactly its
# family's variance.
score_scale <- function(counts) sqrt(counts$variance_ratio / dispersion_at(counts, counts$expected))
