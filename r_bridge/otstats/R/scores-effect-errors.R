# How far the groups' effects may lie from the truth, under each assumption about the errors.
# Each error is `se` times `t_scale` times a t variable, with more room far out for skew.

effect_errors <- function(se, df = Inf, t_scale = 1, skew = 0) {
  list(se = se, df = df, t_scale = t_scale, skew = skew)
}

# Errors with a `side` of 1 or -1 give intervals with only a lower or an upper limit.
on_side <- function(errors, side) if (side) c(errors, side = side) else errors

error_side <- function(errors) c(errors[["side"]], 0)[1]

# The share of a level that one tail gets.
tail_share <- function(errors) if (error_side(errors)) 1 else 0.5

# What each t variable exceeds, on either side or on its one, with probability alpha.
critical_t <- function(errors, alpha) -qt(alpha * tail_share(errors), errors$df)

# The distance from each effect to a limit of its interval at level 1 - alpha.
error_margin <- function(errors, alpha) {
  margin_at(errors, critical_t(errors, alpha), alpha * tail_share(errors))
}

# Near the 5% level, what skew adds to one of two tails it takes from the other.
margin_at <- function(errors, t, tail) {
  squares <- qnorm(pmin(pmax(tail, 1e-300), 0.5))^2
  far <- if (error_side(errors)) squares else pmax(squares - 3, 0)
  errors$se * (errors$t_scale * t + errors$skew * far)
}

# At which `count` intervals all hold with probability 1 - alpha: Bonferroni's level, or Dunnett's
# where the errors have `loadings` on that of a control.
level_of_each <- function(errors, alpha, count) {
  if (is.null(errors$loadings) || count == 1) return(alpha / count)
  t <- dunnett_critical(errors$loadings, errors$df, !error_side(errors), alpha)
  pt(-t, errors$df) / tail_share(errors)
}

# The critical t at which each effect's interval would just reach zero.
t_of_effects <- function(errors, effects) {
  t <- effects / (errors$se * errors$t_scale)
  if (!any(errors$skew > 0, na.rm = TRUE)) return(t)
  leaves_out_zero <- function(t) margin_at(errors, t, pt(-t, errors$df)) < abs(effects)
  sign(t) * largest_where(leaves_out_zero, abs(t))
}

pooled_se <- function(term) {
  term$sigma * sqrt(term$variances * term$design_effects / term$weight_sums)
}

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
# `upper` is never below the group's own estimate, as an interval needs. How much the true
# variances differ is estimated, divided by `dilution`, and raised by a standard error. A
# `moderated` t, which has no such floor, takes a closer estimate and a smaller margin.
own_variances <- function(term, moderated = FALSE, dilution = 1) {
  moments <- term$moments
  df <- term$df / moments$df * (moments$n - 1)
  within <- term$df / moments$df * moments$sum2 / moments$mse
  own <- ifelse(df > 0, within / df, 0)
  weights <- proportions(df / (df + half_weight_df))
  # Blocks shrink a group's residuals, but these still vary in n - 1 directions. With fewer df,
  # true differences in spread would pass for chance.
  chi2_df <- if (moderated) moments$n - 1 else df
  margin <- if (moderated) moderated_margin else 1
  squares <- sum(weights * own^2 * chi2_df / (chi2_df + 2)) / sum(weights * own)^2
  excess <- max(squares - 1, 0) / dilution
  excess_se <- sqrt(sum((weights^2 * 8 / (df * (df + 2)))[df > 0]))
  prior_df <- 2 / (excess + margin * excess_se * (1 + excess))
  shrunken <- function(least) (within + max(prior_df, least)) / (df + max(prior_df, least))
  list(
    posterior = shrunken(pooled_df), df = pmin(pmax(df + prior_df, fewest_interval_df), term$df),
    upper = pmax(own, shrunken(pooled_df + 2 * pooled_skewness(moments)^2))
  )
}

own_shape_errors <- function(term) {
  found <- own_variances(term)
  errors <- errors_from_variances(term, found$upper, found$df)
  errors$skew <- own_skew_allowance * abs(pooled_skewness(term$moments)) / sqrt(term$effective_n)
  errors
}

# The variances and df of Smyth's (2004) moderated t, but none below the pooled variance. Without
# that floor, skew would make extreme the groups that missed their long tail.
moderated_variances <- function(term) {
  found <- own_variances(term, moderated = TRUE)
  list(variances = pmax(found$posterior, 1), df = capped_by_clusters(term, found$df))
}

moderated_errors <- function(term) {
  own <- moderated_variances(term)
  errors_from_variances(term, own$variances, own$df)
}

# Clusters that cross the groups give more replicates than there are independent values.
capped_by_clusters <- function(term, df) {
  if (is.null(term$clustering)) df else pmin(df, max(term$clustering$replicates$clusters) - 1)
}

# Part of an effect's variance comes from the group's own rows, and the rest from the others'.
errors_from_variances <- function(term, variances, df) {
  own <- term$own_weights^2 / term$variances
  others <- function(x) c(0, cumsum(head(x, -1))) + c(rev(cumsum(rev(x[-1]))), 0)
  parts <- term$weight_sums * variances * term$design_effects
  of_others <- (1 - own) * others(parts) / others(term$weight_sums) / term$design_effects
  total <- own * variances + of_others
  satterthwaite <- (of_others / total / others(parts))^2 * others(parts^2 / df)
  df <- capped_by_clusters(term, 1 / pmax(1 / df, satterthwaite, na.rm = TRUE))
  effect_errors(pooled_se(term) * sqrt(total), df)
}
