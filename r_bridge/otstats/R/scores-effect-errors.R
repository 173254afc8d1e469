# How far the groups' effects may lie from the truth, under each assumption about the errors.
# Each error is `se` times `t_scale` times a t variable, with more room far out for skew.

effect_errors <- function(se, df = Inf, t_scale = 1, skew = 0) {
  list(se = se, df = df, t_scale = t_scale, skew = skew)
}

# What each error exceeds, up or down, with probability alpha.
error_margin <- function(errors, alpha) {
  t <- qt(alpha / 2, errors$df, lower.tail = FALSE)
  errors$se * (errors$t_scale * t + errors$skew * max(qnorm(alpha / 2)^2 - 3, 0))
}

pooled_se <- function(term) term$sigma * sqrt(term$variances / term$weight_sums)

normal_errors <- function(term) effect_errors(pooled_se(term), term$df)

# The t distribution that has the kurtosis of a group's mean.
shared_shape_errors <- function(term) {
  kurtosis <- max(term$shape$kurtosis, 0)
  of_mean <- kurtosis_margin * kurtosis / term$effective_n
  inverse_df <- of_mean / (4 * of_mean + 6)
  # The residuals of pairs are symmetric, so they get the skewness that goes with their kurtosis.
  skewness <- abs(term$shape$skewness)
  if (skewness == 0) skewness <- sqrt(kurtosis / skewed_kurtosis)
  effect_errors(
    pooled_se(term), 1 / (inverse_df + 1 / term$df), sqrt(1 - 2 * inverse_df),
    shared_skew_allowance * skewness / sqrt(term$effective_n)
  )
}

# Each group's variance over the pooled one, shrunk towards 1 by empirical Bayes (Smyth, 2004).
# `upper` is never below the group's own estimate, as an interval needs.
own_variances <- function(term) {
  moments <- term$moments
  df <- term$df / moments$df * (moments$n - 1)
  within <- term$df / moments$df * moments$sum2 / moments$mse
  own <- ifelse(df > 0, within / df, 0)
  weights <- proportions(df / (df + half_weight_df))
  excess <- max(sum(weights * own^2 * df / (df + 2)) / sum(weights * own)^2 - 1, 0)
  excess_se <- sqrt(sum((weights^2 * 8 / (df * (df + 2)))[df > 0]))
  prior_df <- 2 / (excess + excess_se * (1 + excess))
  shrunken <- function(least) (within + max(prior_df, least)) / (df + max(prior_df, least))
  list(
    posterior = shrunken(pooled_df), df = pmin(pmax(df + prior_df, fewest_interval_df), term$df),
    upper = pmax(own, shrunken(pooled_df + 2 * pooled_skewness(moments)^2))
  )
}

# Part of an effect's variance comes from the group's own rows, and the rest from the others'.
own_shape_errors <- function(term) {
  found <- own_variances(term)
  own <- term$own_weights^2 / term$variances
  others <- function(x) c(0, cumsum(head(x, -1))) + c(rev(cumsum(rev(x[-1]))), 0)
  parts <- term$weight_sums * found$upper
  of_others <- (1 - own) * others(parts) / others(term$weight_sums)
  total <- own * found$upper + of_others
  satterthwaite <- (of_others / total / others(parts))^2 * others(parts^2 / found$df)
  effect_errors(
    pooled_se(term) * sqrt(total), 1 / pmax(1 / found$df, satterthwaite, na.rm = TRUE),
    skew = own_skew_allowance * abs(pooled_skewness(term$moments)) / sqrt(term$effective_n)
  )
}
