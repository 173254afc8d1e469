# The checks behind method = "auto" and the warnings.

# Null standard deviations by which a unit of excess kurtosis moves the statistic.
sensitivity <- function(n) kurtosis_shift * sqrt(length(n)) * mean(1 / n)

# Anscombe's (1961) estimates from the pooled residuals, each with its z-score.
pooled_shape <- function(moments) {
  n <- moments$n
  df <- moments$df
  m <- 1 - 1 / n
  squares <- sum(n * m^2)
  cubes <- sum(m * (n - 2))
  fourths <- sum(m * (n - 3 + 3 / n))
  kurtosis <- (sum(moments$sum4) / moments$mse^2 * (df + 2) / df - 3 * squares) / fourths
  error <- sqrt(24 * fourths + 72 * max(sum(n * m^3) - squares^2 / df, 0)) / fourths
  skewness <- if (cubes > 0) sum(moments$sum3) / moments$mse^1.5 / cubes else 0
  list(
    skew = skewness * c(1, sqrt(cubes / 6)), kurtosis = kurtosis * c(1, 1 / error),
    uncertain = sensitivity(n) * error > doubt_limit, few = df < shape_df
  )
}

# A departure counts when it is both evident and large enough to move the p-value.
judge_shape <- function(y, moments, equal, scored) {
  shape <- pooled_shape(moments)
  needed <- if (equal) {
    c(heavy_tails_evidence, light_tails_evidence, skew_evidence)
  } else {
    c(auto_heavy_tails_evidence, auto_light_tails_evidence, auto_skew_evidence)
  }
  untied <- equal && scored && length(unique(y)) >= untied_share * length(y)
  evidence <- c(shape$kurtosis[2], -shape$kurtosis[2], abs(shape$skew[2]))
  size <- c(shape$kurtosis[1], -shape$kurtosis[1], skew_as_kurtosis * shape$skew[1]^2)
  counts <- evidence > needed & sensitivity(moments$n) * size > shift_limit
  discrete <- mean(1 / moments$n) >= coarse_lattice &&
    length(unique(y)) <= min(max_distinct, length(y) %/% 2)
  found <- c("heavy tails", "light tails", "skew", "discreteness")[c(counts, discrete)]
  objection <- if (length(found)) {
    paste("the residuals show", paste(found, collapse = " and "))
  } else if (shape$few) {
    "there are too few residuals to check normality"
  } else if (shape$uncertain && !untied) {
    "the groups are too small for their residuals to rule out heavy tails"
  }
  clear <- discrete || any(counts & evidence > clear_evidence)
  list(objection = objection, clear = clear)
}

# Bartlett's test, scaled by its exact mean. That heavy tails trip it too is welcome.
bartlett_rejects <- function(moments) {
  usable <- moments$n > 1
  df <- moments$n[usable] - 1
  if (length(df) < 2) return(FALSE)
  expected <- function(df) df * (log(df / 2) - digamma(df / 2))
  statistic <- -sum(df * log(moments$sum2[usable] / df / moments$mse))
  statistic <- statistic * (length(df) - 1) / (sum(expected(df)) - expected(sum(df)))
  level <- min(bartlett_level + bartlett_few_groups / length(df), bartlett_max_level)
  pchisq(statistic, length(df) - 1, lower.tail = FALSE) < level
}

# Differences within disjoint pairs of rows are independent under any error law, so under
# equal variances their sizes are unrelated within a group.
variances_differ <- function(moments, codes) {
  positive <- function(terms) {
    length(terms) >= spread_groups && sd(terms) > 1e-9 * sqrt(length(terms)) &&
      t.test(terms, alternative = "greater")$p.value < spread_level
  }
  usable <- moments$n > 3
  n <- moments$n[usable]
  if (length(n) < 2) return(FALSE)
  sum2 <- moments$sum2[usable] / moments$mse
  fourth <- ((n * (n - 3) + 3) * sum2^2 - n * (n - 1) * moments$sum4[usable] / moments$mse^2) /
    (n * (n - 1) * (n - 2) * (n - 3))
  pooled <- sum(sum2) / sum(n - 1)
  if (positive((fourth - 2 * pooled * sum2 / (n - 1) + pooled^2) * (n - 2))) return(TRUE)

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
  positive(rowMeans(sums^2 - rowsum(size^2, owner)) / pairs) ||
    pchisq(between, length(n) - 1, lower.tail = FALSE) < spread_level
}
