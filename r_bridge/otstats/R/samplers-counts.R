# The parametric bootstrap for counts: binomial or Poisson draws from the fitted model.

# Draws each group's count, and an error in its expected count from estimating the covariates. The
# counts have exactly their family's variance. The errors are scaled so that the drawn z-scores
# vary as the observed ones would.
count_sampler <- function(term) {
  counts <- term$counts
  family <- family_of(counts)
  scale <- score_scale(counts)
  a <- length(scale)
  shared_errors <- if (any(counts$expected_variance > 0)) shared_sampler(term$solver)
  identified <- !is.na(term$effect)
  # With few events the total matters: of the draws around one event, a third would have none.
  conditional <- rarer_total(some_groups(counts, identified)) < fewest_events &&
    !term$has_target
  total <- sum(counts$observed[identified])
  new_sampler(cost = cost_a_count * a, draw = function(count) {
    expected <- matrix(counts$expected, a, count)
    drawn <- family$sample(expected)
    while (conditional && any(wrong <- colSums(drawn * identified) != total)) {
      drawn[, wrong] <- family$sample(expected[, wrong, drop = FALSE])
    }
    if (!is.null(shared_errors)) {
      errors <- scale * shared_errors(count) *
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
