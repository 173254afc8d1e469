# The score for counts: the normal deviate of each count's mid-p tail.

count_score <- function(term) {
  identified <- !is.na(term$effect)
  of_draws <- function(refitted, draws) drawn_scores(count_z(refitted) * identified)
  z <- count_z(term$counts) * identified
  group_score(z, z, ratio_se(term$counts), of_draws)
}

# Each group's effect on the link's scale, and a variance that gives it its mid-p z-score.
on_link_scale <- function(counts) {
  family <- family_of(counts)
  variance <- family$variance(counts$expected)
  # Drawing the count towards its mean keeps the shift finite at the ends.
  inner <- counts$expected + (counts$observed - counts$expected) * variance / (variance + 1)
  information <- (variance * family$variance(inner)^2)^(1 / 3)
  scores <- mid_p_scores(family, counts$observed, counts$expected)
  list(
    x = scores / counts$variance_ratio / sqrt(information),
    variances = counts$dispersion / (counts$variance_ratio * information) + counts$expected_variance
  )
}

# The z-scores, allowing for the expected counts' variance and a between-group sd `tau`.
count_z <- function(counts, tau = 0) {
  found <- on_link_scale(counts)
  found$x / sqrt(found$variances + tau^2)
}

# The standard error of observed / expected, with half an event where there is none.
ratio_se <- function(counts) {
  family <- family_of(counts)
  inner <- pmin(pmax(counts$observed, 0.5), family$most - 0.5)
  own <- counts$dispersion * family$variance(inner)
  sqrt(own + inner^2 * log_expected_variance(counts)) / counts$expected
}
