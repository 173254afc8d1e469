# Below the resampling floor: bounds on a p-value, and t tests for a single far group.

# Under normal errors, adjustment only shrinks the z-scores (Anderson, 1955). So their one-way
# distribution bounds the p-value.
anderson_bound <- function(term, one_way) {
  function(k) closed_form_test(term$z^2, k, one_way, read_null(NULL))$p$log
}

# Chernoff's bound for sign flips, for each set of k groups, added over the sets and over k.
chernoff_bound <- function(term, units) {
  function(k) {
    variances <- units$squares$total / term$n
    weights <- 1 / pmax(variances, 1) # No sign changes them, as the bound requires.
    largest <- if (is.null(term$solver)) {
      one_way_eigenvalue(weights, variances, proportions(term$weight_sums))
    } else {
      adjusted_eigenvalue(weights, term, indicator(units$codes, units$values))
    }
    a <- length(weights)
    k <- if (is.numeric(k)) k else k_grid(a)
    x <- pmax(cumsum(sort(weights * term$z^2 / largest, decreasing = TRUE))[k], k)
    min(log(a) + lchoose(a, k) + k / 2 * (1 + log(x / k)) - x / 2, 0)
  }
}

# At least the largest eigenvalue of the covariance of the weighted z-scores. That is a diagonal
# matrix of entries up to 1, plus one of rank two from the centring.
one_way_eigenvalue <- function(weights, variances, shares) {
  sums <- vapply(0:2, function(i) sum(weights * shares * variances^i), 0)
  half_trace <- sum(shares * variances) * sums[1] / 2 - sums[2]
  1 + half_trace + sqrt(half_trace^2 + max(sums[1] * sums[3] - sums[2]^2, 0))
}

# The same beside other terms, with a margin for its error. `by_unit` holds the rows' values, with
# a column for each unit.
adjusted_eigenvalue <- function(weights, term, by_unit) {
  covariance <- function(x) {
    rows <- residuals_from(term$reduced, times(term$solver$dummies, sqrt(weights) * x))
    sqrt(weights) * adjusted_z(term, times(by_unit, cross(by_unit, rows)))
  }
  largest_eigenvalue(covariance, sin(1 + 1000 * atan(term$z))) * (1 + eigenvalue_error)
}

# By Lanczos's (1950) method, with a fixed start and number of steps, as in Python.
largest_eigenvalue <- function(multiply, start) {
  basis <- products <- NULL
  new <- cbind(start)
  for (step in seq_len(lanczos_steps)) {
    basis <- cbind(basis, new / sqrt(sum(new^2)))
    products <- cbind(products, new <- multiply(basis[, step]))
    for (pass in 1:2) new <- new - basis %*% crossprod(basis, new)
    if (sum(new^2) <= 1e-12 * sum(products[, step]^2)) break
  }
  eigen(crossprod(basis, products), TRUE, only.values = TRUE)$values[1]
}

# Each group's log p-value by a t test, with a weighted Bonferroni correction. `sums` is each
# group's sum over the root of its size. The weights favour the groups whose rows are far from zero.
far_group_log_p <- function(sums, within, n) {
  weights <- ifelse(n > 1, ((within + sums^2) / n)^2, 0)
  df <- pmax(n - 1, 1)
  t <- abs(sums) / sqrt(pmax(within / df, 1))
  log(2) + pt(-t, pmin(df, far_group_df), log.p = TRUE) - log(proportions(weights))
}
