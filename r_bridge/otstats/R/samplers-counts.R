# The parametric bootstrap for counts: binomial or Poisson draws from the fitted model.

# Draws each group's count, and an error in its expected count from estimating the covariates. The
# counts have their family's variance. The errors are scaled so that the drawn z-scores vary as
# the observed ones would. Both come from uniforms by inversion, as in Python.
count_sampler <- function(term) {
  counts <- term$counts
  family <- family_of(counts)
  scale <- score_scale(counts)
  a <- length(scale)
  shared <- any(counts$expected_variance > 0)
  delayedAssign("errors_from", shared_errors(term$solver))
  delayedAssign("quantiles", count_quantiles(counts))
  # By the groups' numbers, so that the order of the rows changes no draw.
  logs <- round(log(cbind(counts$expected, counts$totals, counts$expected_variance + 1e-300)), 5)
  ranks <- order(order(logs[, 1], logs[, 2], counts$observed, logs[, 3]))
  identified <- !is.na(term$effect)
  # With few events the total matters: of the draws around one event, a third would have none.
  conditional <- rarer_total(some_groups(counts, identified)) < fewest_events &&
    !term$has_target
  total <- sum(counts$observed[identified])
  new_sampler(cost = cost_a_count * a, draw = function(count) {
    expected <- matrix(counts$expected, a, count)
    drawn <- others <- matrix(0, a, 0)
    while ((left <- count - ncol(drawn)) > 0) {
      u <- matrix(runif(a * (1 + shared) * left), ncol = left)
      more <- quantiles(u[ranks, , drop = FALSE])
      kept <- !conditional | colSums(more * identified) == total
      drawn <- cbind(drawn, more[, kept, drop = FALSE])
      if (shared) others <- cbind(others, u[a + ranks, kept, drop = FALSE])
    }
    if (shared) {
      errors <- scale * errors_from(qnorm(others)) *
        sqrt(counts$expected_variance / pmax(term$shared, confounded))
      # In a sparse table an expected count may be all but unknown, and would overflow.
      expected <- family$shifted(expected, pmax(pmin(errors, max_link_span), -max_link_span))
    }
    list(
      family = counts$family, observed = drawn, expected = expected, totals = counts$totals,
      variance_ratio = rep(1, a), expected_variance = counts$expected_variance * scale^2,
      dispersion = 1, curvature = 0
    )
  })
}

# Of small counts from a table, and of large ones by Cornish and Fisher's (1938) expansion.
count_quantiles <- function(counts) {
  family <- family_of(counts)
  mean <- counts$expected
  q <- rep_len(family$one_minus_p(mean), length(mean))
  small <- mean * q <= tabled_variance
  reach <- ceiling(7 * sqrt(max(0, (mean * q)[small]))) + 7
  k <- outer(pmax(floor(mean[small]) - reach, 0), 0:(2 * reach), "+")
  # Each probability over the one before it.
  left <- count_family(counts$family, counts$totals[small])$one_minus_p(k - 1)
  logs <- log(pmax(mean[small] * left / (q[small] * pmax(k, 1)), 1e-300))
  # The groups' distribution functions, end to end, for one search.
  starts <- seq_len(sum(small)) - 1
  table <- vapply(starts, function(start) {
    heights <- cumsum(logs[start + 1, ])
    below <- cumsum(exp(heights - max(heights)))
    start + below / max(below)
  }, numeric(ncol(k)))
  values <- c(t(k))
  function(u) {
    z <- qnorm(u[!small, ])
    u[small, ] <- values[findInterval(u[small, ] + starts, table, left.open = TRUE) + 1]
    beyond <- sqrt(mean * q)[!small] * z + (2 * q[!small] - 1) * (z * z - 1) / 6
    u[!small, ] <- round(mean[!small] + beyond)
    pmin(u, family$most)
  }
}
