# Contrasts: what each group's effect is measured from.
#
# A sampler draws each group's `sums` over the root of its weight, in residual standard deviations,
# with a draw in each column. A contrast turns those into the z-scores of the global test.

# From a target, nothing is fitted.
contrast_of <- function(term) {
  if (term$has_target) return(function(draws) draws$sums)
  if (is.null(term$solver)) from_mean(term) else adjusted(term)
}

# In a one-way model, each group is measured from the mean of all rows.
from_mean <- function(term) {
  direction <- sqrt(proportions(term$weight_sums))
  function(draws) {
    if (isTRUE(draws$centred)) return(draws$sums)
    draws$sums - direction %*% crossprod(direction, draws$sums)
  }
}

# Beside other terms, each group is measured from the model without the term. The draws then hold
# the `errors` of the rows as well.
adjusted <- function(term) function(draws) adjusted_z(term, draws$errors, draws$sums)

adjusted_z <- function(term, errors, sums = cross(term$solver$dummies, errors)) {
  at <- coordinates(term$reduced, errors)
  for (part in names(at)[vapply(at, nrow, 0) > 0]) {
    sums <- sums - cross(term$solver$at[[part]], at[[part]])
  }
  sums
}

# The contrast for counts: each draw's expected counts, with the overall rate fitted anew. It takes
# one Newton step on the scale of the counts, which is exact for a common rate.
from_common_rate <- function(term) {
  if (term$has_target) return(identity)
  root_weights <- term$solver$root_weights
  function(drawn) {
    family <- family_of(drawn)
    weights <- family$variance(drawn$expected)
    residuals <- (drawn$observed - drawn$expected) * !is.na(term$effect)
    scaled <- residuals / root_weights *
      rep(sum(root_weights^2) / colSums(weights), each = nrow(weights))
    step <- (scaled - residuals_from(term$solver$reference, scaled)) / root_weights
    drawn$expected <- family$inside(drawn$expected + weights * step)
    drawn
  }
}
