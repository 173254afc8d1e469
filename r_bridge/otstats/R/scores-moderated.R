# The moderated t test of each group (Smyth, 2004), with a correction for skew, and the F test that
# goes with it. This is our extension. Variances are in units of the pooled one.

# Empirical Bayes estimates, whose prior rests on how much the groups' variances differ.
moderated_variances <- function(moments, most_prior_df = Inf) {
  n <- moments$n
  df <- n - 1
  own <- moments$sum2 / moments$mse / pmax(df, 1)
  weights <- proportions(df / (df + half_weight_df))
  # The true variances' squared coefficient of variation, and its standard error if that is 0.
  cv2 <- sum(weights * own^2 * df / (df + 2)) / sum(weights * own)^2 - 1
  error <- sqrt(sum(weights^2 * 8 / pmax(df * (df + 2), 1)))
  kurtosis <- c(0, 0) # Pooled, and within a group.
  if (!is.null(moments[["sum3"]])) {
    fourth <- sum(moments$sum4) / moments$mse^2 / c(1, 1 + cv2)
    kurtosis <- (fourth - sum(3 * df^2 / n)) / sum(df * (n^2 - 3 * n + 3) / n^2)
  }
  # Kurtosis passes for so much of cv2. Light tails hide some, and a small group shows more.
  seen <- sum(weights * df / (n * (n + 1)))
  by_chance <- 1 - (cv2 - kurtosis[1] * seen) / (1 - 3 * seen) / max(cv2, 1e-9)
  cv2 <- max(cv2 - min(kurtosis[2], 0) * seen, 0)
  for_size <- max(kurtosis[2], 0) * pmax(1 / (n + 2) - seen, 0)
  prior_df <- least_prior_df + 2 / (cv2 + for_size + error * (1 + cv2))
  prior_df <- pmin(prior_df, 1 + manyfold_prior / squared_cv_of_sds(own, df, weights))
  prior_df <- pmin(prior_df, most_prior_df)
  prior_squares <- prior_df * (1 - prior_shrinkage * cv2 / (3 * cv2 + 2))
  posterior <- (own * df + prior_squares) / (df + prior_df)
  # As far as the variances differ by chance, a narrow group only missed the others' long tail.
  gain <- sqrt(1 + min(max(by_chance, 0), 1) * pmax(1 / posterior - 1, 0))
  skewness <- pooled_skewness(moments)
  list(
    own = own, prior_squares = prior_squares, df = df + prior_df, kurtosis = kurtosis[1],
    posterior = posterior, skewness = skewness, own_skewness = skewness * gain
  )
}

# Of the true standard deviations. The widest are capped, or a few would blind a screen.
squared_cv_of_sds <- function(own, df, weights) {
  weights <- weights[df > 0]
  own <- pmin(own[df > 0], quantile(own[df > 0], capped_quantile, names = FALSE))
  df <- df[df > 0]
  bias <- sqrt(2 / df) * exp(lgamma((df + 1) / 2) - lgamma(df / 2))
  max(sum(weights * own) / max(sum(weights * sqrt(own) / bias)^2, 1e-300) - 1, 1e-9)
}

# The share `own` of a variance comes from the group's rows, and the rest from other groups'. The
# df are Satterthwaite's (1946), but for the own share, which is not squared: far out, a sum of t
# variables has the tail of its largest part. By default the errors are those of the effects.
moderated_errors <- function(term, variances, se = pooled_se(term),
                             own = term$own_weights^2 / term$variances) {
  # Blocks mix a group's residuals with the others' just as they mix its effect.
  own <- pmin(own * term$moments$df / term$df, 1)
  parts <- variances$posterior * term$design_effects
  # To first order, skew leaves t alone where a third of its variance is its own (Hall, 1992).
  exposed <- pmax((term$moments$n - 1) / variances$df - skew_free_weight, 0)
  sides <- pmax(own_skew + outer(variances$own_skewness, c(-1, 1)), 0)
  skews <- exposed / sqrt(term$effective_n) * sides
  others <- function(values, power) among_the_others(term, (term$weight_sums * values)^power, power)
  scale <- (1 - own) / pmax(others(1, 1), 1e-300) / term$design_effects
  mine <- own * variances$posterior
  total <- mine + scale * others(parts, 1)
  inverse_df <- mine / total / variances$df +
    (scale / total)^2 * others(parts / sqrt(variances$df), 2)
  opposite <- apply(parts * skews[, 2:1]^(2 / 3), 2, others, 1.5)
  # A tail that the group missed would add to the variance, however small its share looks.
  skews <- (sqrt(mine) * skews + scale^1.5 * opposite / total) / sqrt(total)
  if (!is.null(same <- term$same_contrast)) {
    total <- ave(total, same)
    inverse_df <- ave(inverse_df, same)
    skews[] <- ave(rowMeans(skews), same)
  }
  errors <- effect_errors(se * sqrt(total), pmin(1 / inverse_df, most_df(term), na.rm = TRUE))
  c(errors, list(own_skews = skews, same_contrast = same))
}

# Each group's sum over the others that it is measured from, by their weights in its effect. A group
# with the weight w adds its mean to that of a margin of weight W by w / W. With w among the values,
# 1 / W^2 is left of the square of that, which is raised to the `power`.
among_the_others <- function(term, values, power = 1) {
  Reduce(`+`, lapply(term$margins, function(codes) {
    within <- function(x) sum_by(x, codes)[codes]
    # Subtracting a dominant value from the sum would lose the digits of the rest.
    dominant <- values > within(values) / 2
    rest <- ifelse(dominant, within(values * !dominant), within(values) - values)
    rest * (sum(term$weight_sums) / within(term$weight_sums))^(2 * power)
  }), 0 * values)
}

# Clusters that cross the groups give more replicates than there are independent values.
most_df <- function(term) {
  if (is.null(term$clustering)) return(term$df)
  min(term$df, max(term$clustering$replicates$clusters) - 1)
}
