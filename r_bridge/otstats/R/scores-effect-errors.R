# How far the groups' effects may lie from the truth, under each assumption about the errors.
# Each error is `se` times `t_scale` times a t variable, with more room far out for skew. A
# moderated t has `own_skews`, the b by which it is divided by sqrt(1 + b |t|) above and below zero.
# Groups that share a code in `same_contrast` have one test.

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

# How far above its true value, and below, each effect may lie at the level 1 - alpha.
error_margins <- function(errors, alpha) {
  t <- critical_t(errors, alpha)
  b <- errors$own_skews
  if (is.null(b)) return(outer(margin_at(errors, t, alpha * tail_share(errors)), c(1, 1)))
  errors$se * errors$t_scale * (b * t * abs(t) / 2 + t * sqrt(1 + (b * t / 2)^2))
}

# Marks one group of each test. On one side, twins have opposite tests, and both count.
distinct_tests <- function(errors, identified) {
  same <- errors$same_contrast
  if (is.null(same) || error_side(errors)) identified else identified & same == seq_along(same)
}

# Near the 5% level, what skew adds to one of two tails it takes from the other.
margin_at <- function(errors, t, tail) {
  squares <- qnorm(pmin(pmax(tail, 1e-300), 0.5))^2
  far <- if (error_side(errors)) squares else pmax(squares - 3, 0)
  errors$se * (errors$t_scale * t + errors$skew * far)
}

# At which `count` intervals all hold with probability 1 - alpha: Bonferroni's level, or Dunnett's
# where the errors have `loadings` on that of a control, or Tarone's where they have `least_p`.
level_of_each <- function(errors, alpha, count) {
  if (!is.null(least <- errors$least_p)) {
    tails <- pmax((0:length(least)) * tail_share(errors), 1)
    return(max(pmin(alpha / tails, c(least * (1 - 2 * tie), 1))))
  }
  if (is.null(errors$loadings) || count == 1) return(alpha / count)
  t <- dunnett_critical(errors$loadings, errors$df, !error_side(errors), alpha)
  pt(-t, errors$df) / tail_share(errors)
}

# The critical t at which each effect's interval would just reach zero.
t_of_effects <- function(errors, effects) {
  t <- effects / (errors$se * errors$t_scale)
  b <- errors$own_skews
  if (!is.null(b)) return(t / sqrt(1 + ifelse(t > 0, b[, 1], b[, 2]) * abs(t)))
  if (!any(errors$skew > 0, na.rm = TRUE)) return(t)
  leaves_out_zero <- function(t) margin_at(errors, t, pt(-t, errors$df)) < abs(effects)
  sign(t) * largest_where(leaves_out_zero, abs(t))
}

pooled_se <- function(term) {
  term$sigma * sqrt(term$variances * term$design_effects / term$weight_sums)
}

normal_errors <- function(term) {
  c(effect_errors(pooled_se(term), term$df), list(same_contrast = term$same_contrast))
}

# The t distribution that has the kurtosis of a group's mean.
shared_shape_errors <- function(term) {
  kurtosis <- max(term$shape$kurtosis, 0)
  n <- term$effective_n
  # Where groups have one test, the smallest sets the allowance.
  if (!is.null(term$same_contrast)) n <- ave(n, term$same_contrast, FUN = min)
  of_mean <- kurtosis_margin * kurtosis / n
  inverse_df <- of_mean / (4 * of_mean + 6)
  # The residuals of pairs are symmetric, so they get the skewness that goes with their kurtosis.
  skewness <- abs(term$shape$skewness)
  if (skewness == 0) skewness <- sqrt(kurtosis / skewed_kurtosis)
  errors <- effect_errors(
    pooled_se(term), 1 / (inverse_df + 1 / term$df), sqrt(1 - 2 * inverse_df),
    shared_skew_allowance * skewness / sqrt(n)
  )
  c(errors, list(same_contrast = term$same_contrast))
}
