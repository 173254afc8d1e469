# The score for counts: the normal deviate of each count's mid-p tail.

count_score <- function(term) {
  compared <- compared_term(term)
  identified <- !is.na(compared$effect)
  of_draws <- function(refitted, draws) {
    if (!is.null(term$from_control)) refitted <- at_control_rate(refitted, term$from_control)
    drawn_scores(count_z(refitted) * identified)
  }
  z <- count_z(compared$counts) * identified
  group_score(z, ratio_se(compared$counts), of_draws)
}

# Each group's effect on the link's scale, and a variance that gives it its mid-p z-score.
on_link_scale <- function(counts) {
  family <- family_of(counts)
  variance <- family$variance(counts$expected)
  # Drawing the count towards its mean keeps the shift finite at the ends.
  inner <- (counts$expected + counts$observed * variance) / (variance + 1)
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

# For the counts over their dispersion, the smaller of the exact and the Pearson deviate. The exact
# one allows for a long tail, and Pearson's for a group that missed its own.
quasi_z <- function(counts) {
  plain <- effective_counts(counts)
  family <- family_of(plain)
  exact <- exact_scores(family, plain$observed, plain$expected)
  pearson <- (plain$observed - plain$expected) / sqrt(family$variance(plain$expected))
  ifelse(abs(exact) < abs(pearson), exact, pearson) / sqrt(expected_error_factor(plain))
}

# The factor by which the error in its expected count raises the variance of a score.
expected_error_factor <- function(plain) {
  1 + plain$expected_variance * family_of(plain)$variance(plain$expected) * plain$variance_ratio^2
}

# Each group's dispersion by empirical Bayes, from the counts' working model. `moderated` is never
# below the pooled dispersion, and `upper` not below the group's own estimate either.
group_dispersions <- function(working, counts) {
  family <- family_of(counts)
  pooled <- pmax(working$sigma^2 * working$design_effects, 1)
  # The working model has the variances of the expected counts, and a higher rate has more.
  moments <- working$moments
  sum2 <- moments$sum2 * family$variance(counts$expected) / family$variance(inner_events(counts))
  mse <- sum(sum2) / moments$df
  found <- moderated_variances(list(n = moments$n, sum2 = sum2, mse = mse))
  gain <- mse / moments$mse
  list(
    posterior = pmax(pooled * found$posterior * gain, 1),
    moderated = pooled * pmax(found$posterior * gain, 1),
    upper = pooled * pmax(pmax(found$own, found$posterior) * gain, 1),
    df = pmin(found$df, most_df(working))
  )
}

# The standard error of observed / expected, with half an event where there is none.
ratio_se <- function(counts) {
  family <- family_of(counts)
  inner <- inner_events(counts)
  own <- counts$dispersion * family$variance(inner)
  sqrt(own + inner^2 * log_expected_variance(counts)) / counts$expected
}
