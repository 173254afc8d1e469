# Intervals for the groups' effects, and the limits of a funnel plot of counts.

group_intervals <- function(result, alpha, simultaneous = FALSE) {
  effect <- result$groups$effect
  if (simultaneous) alpha <- alpha / max(sum(!is.na(effect)), 1)
  ends <- if (is.null(result$counts)) {
    effect + outer(error_margin(stored(result, "errors"), alpha), c(-1, 1))
  } else {
    ratio_interval(stored(result, "counts"), alpha)
  }
  ends[is.na(effect), ] <- NA
  data.frame(lower = ends[, 1], upper = ends[, 2], row.names = row.names(result$groups))
}

# Garwood's (1936) or Clopper and Pearson's (1934) bounds, widened on the log scale for the error
# in the expected count.
ratio_interval <- function(counts, alpha) {
  scale <- counts$dispersion
  x <- counts$observed / scale
  n <- counts$totals / scale
  ends <- if (counts$family == "poisson") {
    cbind(qgamma(alpha / 2, x), qgamma(alpha / 2, x + 1, lower.tail = FALSE))
  } else {
    n * cbind(qbeta(alpha / 2, x, n - x + 1), qbeta(alpha / 2, x + 1, n - x, lower.tail = FALSE))
  }
  centre <- ifelse(x > 0, x, ends[, 2] / 10)
  reach <- sqrt(log(ends / centre)^2 + qnorm(alpha / 2)^2 * log_expected_variance(counts))
  upper <- pmin(scale * centre * exp(pmin(reach[, 2], 600)), family_of(counts)$most)
  cbind(scale * centre * exp(-reach[, 1]), upper) / counts$expected
}

# The ratios at which groups like the median one, but with these expected counts, have this score.
ratio_limit <- function(counts, expected, score, tau) {
  counts[c("totals", "variance_ratio", "expected_variance", "expected")] <- list(
    expected * median(counts$totals / counts$expected), median(counts$variance_ratio),
    median(counts$expected_variance), expected
  )
  most <- pmin(family_of(counts)$most, 1e6 * (expected + 1))
  low <- expected * (score > 0)
  high <- if (score > 0) most else expected
  at <- function(count) count_z(replace(counts, "observed", list(pmin(count, most))), tau)
  for (step in 1:50) {
    middle <- (low + high) / 2
    # The saddlepoint is for whole counts; go in a straight line between them.
    below <- at(floor(middle))
    beyond <- below + middle %% 1 * (at(floor(middle) + 1) - below) > score
    low <- ifelse(beyond, low, middle)
    high <- ifelse(beyond, middle, high)
  }
  ifelse(high < most, high / expected, 1e6)
}
