# Intervals for the groups' effects, and the limits of a funnel plot of counts.

group_intervals <- function(result, alpha, simultaneous = FALSE) {
  effect <- result$groups$effect
  errors <- result$errors
  count <- if (simultaneous) max(sum(distinct_tests(errors, !is.na(effect))), 1) else 1
  each <- level_of_each(errors, alpha, count)
  ends <- if (is_format_3(result)) {
    format_3_intervals(result, alpha, simultaneous)
  } else if (is.null(result$counts)) {
    effect + error_margins(errors, each) %*% diag(c(-1, 1))
  } else {
    ratio_interval(result$counts, critical_t(errors, each))
  }
  if (error_side(errors) > 0) ends[, 2] <- Inf
  if (error_side(errors) < 0) ends[, 1] <- if (is.null(result$counts)) -Inf else 0
  ends[is.na(effect), ] <- NA
  data.frame(lower = ends[, 1], upper = ends[, 2], row.names = row.names(result$groups))
}

# Garwood's (1936) or Clopper and Pearson's (1934) bounds on the count, joined with those on its
# expected count as in Donner and Zou (2012). Each is wrong as often as a normal variable exceeds
# `z`. Whether they cover 1 does not depend on which outcome is called the event.
ratio_interval <- function(counts, z) {
  scale <- counts$dispersion
  tail <- pmax(pnorm(-z), 1e-300)
  x <- counts$observed / scale
  n <- counts$totals / scale
  ends <- if (counts$family == "poisson") {
    cbind(qgamma(tail, x), qgamma(tail, x + 1, lower.tail = FALSE))
  } else {
    n * cbind(qbeta(tail, x, n - x + 1), qbeta(tail, x + 1, n - x, lower.tail = FALSE))
  }
  ends <- scale * ends
  if (has_own_dispersions(counts)) ends <- with_pearson_limit(ends, counts, z)
  ends <- cbind(ends[, 1], pmin(ends[, 2], family_of(counts)$most)) / counts$expected
  shift <- pmin(z * sqrt(counts$expected_variance), 100)
  least <- shift_counts(counts, -shift)$expected / counts$expected
  most <- shift_counts(counts, shift)$expected / counts$expected
  ratio <- counts$observed / counts$expected
  low <- ends[, 1] * (2 * ratio - ends[, 1])
  high <- least * (2 - least)
  below <- ratio + sqrt((ratio - ends[, 1])^2 + low * (most - 1)^2)
  above <- ratio + sqrt(high * (ends[, 2] - ratio)^2 + (ratio * (1 - least))^2)
  cbind(ifelse(low > 0, low / below, 0), above / high)
}

# The limit that faces the expected count also follows `quasi_z`.
with_pearson_limit <- function(ends, counts, z) {
  observed <- counts$observed
  expected <- counts$expected
  margins <- z * sqrt(counts$dispersion * family_of(counts)$variance(expected))
  cbind(
    ifelse(observed > expected, pmin(pmax(observed - margins, 0), ends[, 1]), ends[, 1]),
    ifelse(observed < expected, pmax(observed + margins, ends[, 2]), ends[, 2])
  )
}

# The critical t at which each ratio's interval would just reach 1.
ratio_t <- function(counts) {
  above <- counts$observed > counts$expected
  leaves_out_one <- function(t) {
    ends <- ratio_interval(counts, t)
    ifelse(above, ends[, 1] > 1, ends[, 2] < 1)
  }
  ifelse(above, 1, -1) * largest_where(leaves_out_one, rep(32, length(above)))
}

# The ratios at which groups like the median one, but with these expected counts, have this `score`
# by the function `score_of`.
ratio_limit <- function(counts, expected, score, score_of) {
  counts[c("totals", "variance_ratio", "expected_variance", "expected")] <- list(
    expected * median(counts$totals / counts$expected), median(counts$variance_ratio),
    median(counts$expected_variance), expected
  )
  most <- pmin(family_of(counts)$most, 1e6 * (expected + 1))
  low <- expected * (score > 0)
  high <- if (score > 0) most else expected
  at <- function(count) score_of(replace(counts, "observed", list(pmin(count, most))))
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
