# How far the groups' effects may lie from the truth, under each assumption about the errors.
# Each error is `se` times `stretch` times a t variable, with more room far out for skew.

effect_errors <- function(se, df = Inf, stretch = 1, skew = 0) {
  list(se = se, df = df, stretch = stretch, skew = skew)
}

# What each error exceeds, up or down, with probability alpha.
error_margin <- function(errors, alpha) {
  t <- qt(alpha / 2, errors$df, lower.tail = FALSE)
  errors$se * (errors$stretch * t + errors$skew * max(qnorm(alpha / 2)^2 - 3, 0))
}

pooled_se <- function(term) term$sigma * sqrt(term$variances / term$mass)

normal_errors <- function(term) effect_errors(pooled_se(term), term$df)

# The t law that has the kurtosis of a group's mean.
shared_shape_errors <- function(term) {
  kurtosis <- max(term$shape$kurtosis, 0)
  of_mean <- kurtosis_margin * kurtosis / term$even
  inverse_df <- of_mean / (4 * of_mean + 6)
  # The residuals of pairs are symmetric, so they get the skewness that goes with their kurtosis.
  skewness <- abs(term$shape$skewness)
  if (skewness == 0) skewness <- sqrt(kurtosis / skewed_kurtosis)
  effect_errors(
    pooled_se(term), 1 / (inverse_df + 1 / term$df), sqrt(1 - 2 * inverse_df),
    shared_skew_allowance * skewness / sqrt(term$even)
  )
}

# Each group's variance over the pooled one. They borrow from each other as far as they are alike.
own_variances <- function(term) {
  moments <- term$moments
  df <- term$df / moments$df * (moments$n - 1)
  within <- term$df / moments$df * moments$sum2 / moments$mse
  own <- ifelse(df > 0, within / df, 0)
  weights <- proportions(df / (df + half_weight_df))
  excess <- max(sum(weights * own^2 * df / (df + 2)) / sum(weights * own)^2 - 1, 0)
  doubt <- sqrt(sum((weights^2 * 8 / (df * (df + 2)))[df > 0]))
  borrowed <- 2 / (excess + doubt * (1 + excess))
  drawn_in <- function(least) (within + max(borrowed, least)) / (df + max(borrowed, least))
  list(
    likely = drawn_in(pooled_df), df = pmin(pmax(df + borrowed, fewest_interval_df), term$df),
    cautious = pmax(own, drawn_in(pooled_df + 2 * pooled_skewness(moments)^2))
  )
}

# Part of an effect's variance comes from the group's own rows, and the rest from the others'.
own_shape_errors <- function(term) {
  found <- own_variances(term)
  own <- term$own_share^2 / term$variances
  others <- function(x) c(0, cumsum(head(x, -1))) + c(rev(cumsum(rev(x[-1]))), 0)
  parts <- term$mass * found$cautious
  rest <- (1 - own) * others(parts) / others(term$mass)
  total <- own * found$cautious + rest
  satterthwaite <- (rest / total / others(parts))^2 * others(parts^2 / found$df)
  effect_errors(
    pooled_se(term) * sqrt(total), 1 / pmax(1 / found$df, satterthwaite, na.rm = TRUE),
    skew = own_skew_allowance * abs(pooled_skewness(term$moments)) / sqrt(term$even)
  )
}
