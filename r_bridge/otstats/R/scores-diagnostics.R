# The checks behind use_var = "equal" and the warnings.

# Null standard deviations by which a unit of excess kurtosis moves the statistic.
sensitivity <- function(n) kurtosis_shift * sqrt(length(n)) * mean(1 / n)

# Anscombe's (1961) estimates from the residuals, each with its z-score. `moments` groups them by
# the model's largest factor, and other terms take the degrees of freedom down to `df`.
pooled_shape <- function(moments, df) {
  n <- moments$n
  m <- (1 - 1 / n) * df / moments$df
  squares <- sum(n * m^2)
  cubes <- expected_cubes(n) * (df / moments$df)^3
  fourths <- sum(m * (n - 3 + 3 / n)) * (df / moments$df)^3
  mse <- sum(moments$sum2) / df
  kurtosis <- (sum(moments$sum4) / mse^2 * (df + 2) / df - 3 * squares) / fourths
  error <- sqrt(24 * fourths + 72 * max(sum(n * m^3) - squares^2 / df, 0)) / fourths
  skewness <- if (cubes > 0) sum(moments$sum3) / mse^1.5 / cubes else 0
  list(
    skewness = skewness, kurtosis = kurtosis, error = error,
    evidence = c(kurtosis / error, -kurtosis / error, abs(skewness) * sqrt(cubes / 6))
  )
}

# A departure counts when it is both evident and large enough to move the p-value of groups of
# these sizes.
residual_shape <- function(moments, sizes, df, y) {
  shape <- pooled_shape(moments, df)
  needed <- c(heavy_tails_evidence, light_tails_evidence, skew_evidence)
  size <- c(shape$kurtosis, -shape$kurtosis, skew_as_kurtosis * shape$skewness^2)
  few_values <- !is.null(y) && count_distinct(y, max_distinct) <= min(max_distinct, length(y) %/% 2)
  evident <- c(shape$evidence > needed, few_values)
  counts <- evident & c(sensitivity(sizes) * size > shift_limit, mean(1 / sizes) >= coarse_lattice)
  named <- function(chosen) {
    paste(c("heavy tails", "light tails", "skew", "discreteness")[chosen], collapse = " and ")
  }
  c(shape, list(
    found = named(counts), few = df < shape_df,
    uncertain = sensitivity(sizes) * shape$error > shift_se_limit,
    clear = any(counts & c(shape$evidence > clear_evidence, TRUE)),
    harmless = if (any(evident)) {
      paste("the groups are large enough for the residuals'", named(evident), "not to matter")
    }
  ))
}

objection_to <- function(shape) {
  if (nzchar(shape$found)) return(paste("the residuals show", shape$found))
  if (shape$few) return("there are too few residuals to check normality")
  if (shape$uncertain) "the groups are too small for their residuals to rule out heavy tails"
}

mean_is_positive <- function(terms) {
  length(terms) >= spread_groups && sd(terms) > 1e-9 * sqrt(length(terms)) &&
    t.test(terms, alternative = "greater")$p.value < spread_level
}

# A t test, across groups, on an unbiased estimate of (sigma_i^2 - sigma^2)^2.
moments_differ <- function(moments) {
  if (is.null(moments$sum4)) return(FALSE)
  usable <- moments$n > 3
  n <- moments$n[usable]
  sum2 <- moments$sum2[usable] / moments$mse
  fourth <- ((n * (n - 3) + 3) * sum2^2 - n * (n - 1) * moments$sum4[usable] / moments$mse^2) /
    (n * (n - 1) * (n - 2) * (n - 3))
  pooled <- sum(sum2) / sum(n - 1)
  mean_is_positive((fourth - 2 * pooled * sum2 / (n - 1) + pooled^2) * (n - 2))
}

# Differences within disjoint pairs of rows are independent under any error distribution, so under
# equal variances their sizes are unrelated within a group.
variances_differ <- function(moments, codes) {
  if (moments_differ(moments)) return(TRUE)
  usable <- moments$n > 3
  n <- moments$n[usable]
  if (length(n) < 2) return(FALSE)
  pairs <- n %/% 2
  owner <- rep(seq_along(n), pairs)
  left <- (cumsum(moments$n) - moments$n)[usable][owner] + 2 * sequence(pairs) - 1
  size <- with_seed(0, replicate(spread_pairings, {
    dealt <- moments$residuals[order(codes, runif(length(codes)))]
    (dealt[left] - dealt[left + 1])^2
  }))
  if (!any(size[, 1] > 0)) return(FALSE)
  size <- scale(size / (size + 2 * median(size[size[, 1] > 0, 1])), scale = FALSE)
  sums <- rowsum(size, owner)
  between <- (sum(pairs) - 1) * sum(sums[, 1]^2 / pairs) / max(sum(size[, 1]^2), 1e-12)
  mean_is_positive(rowMeans(sums^2 - rowsum(size^2, owner)) / pairs) ||
    pchisq(between, length(n) - 1, lower.tail = FALSE) < spread_level
}
