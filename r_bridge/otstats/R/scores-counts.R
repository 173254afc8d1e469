# The scores of counts: normal deviates of their tails.

# That of the exact tail, or if that is less, the root of the quasi-likelihood's deviance.
exact_z <- function(counts) {
  exact <- exact_scores(family_of(counts), counts$observed, counts$expected)
  root <- sqrt(count_deviances(counts) / deviance_ratio(counts))
  pmin(pmax(exact, -root), root) / sqrt(counts$variance_ratio)
}

# By Lancaster's (1961) mid-p tails, which lose less to small counts, for tests by draws.
mid_p_score <- function(term) {
  identified <- !is.na(compared_term(term)$effect)
  z_of <- function(counts) {
    if (!is.null(term$from_control)) counts <- at_control_rate(counts, term$from_control)
    link <- on_link_scale(counts)
    link$x / sqrt(link$variances) * identified
  }
  group_score(z_of(term$counts), function(refitted, draws) drawn_scores(z_of(refitted)))
}

# Each group's effect on the link's scale, and a variance that gives it its mid-p z-score.
on_link_scale <- function(counts) {
  variances <- link_variances(counts)
  z <- mid_p_scores(family_of(counts), counts$observed, counts$expected)
  list(
    x = z * sqrt(variances / counts$variance_ratio / deviance_ratio(counts)),
    variances = variances + counts$expected_variance
  )
}

# Of each group's effect on the link's scale, from its own count.
link_variances <- function(counts) {
  family <- family_of(counts)
  variance <- family$variance(counts$expected)
  # Drawing the count towards its mean keeps the shift finite at the ends.
  inner <- (counts$expected + counts$observed * variance) / (variance + 1)
  deviance_ratio(counts) / counts$variance_ratio / (variance * family$variance(inner)^2)^(1 / 3)
}

# The standard error of observed / expected, with half an event where there is none.
ratio_se <- function(counts) {
  inner <- inner_events(counts)
  own <- dispersion_at(counts, inner) * family_of(counts)$variance(inner)
  sqrt(own + inner^2 * log_expected_variance(counts)) / counts$expected
}
