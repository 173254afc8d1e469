# What the tests of equal means share, when each group has a spread and a shape of its own.
#
# Each draw keeps every group's sum of squares about the common mean, and redraws its mean. Values
# are on the scale of the pooled variance, and a group's sum is over the root of its size.

# Each group's own sum, with the share of its variance that the fit took put back, and its squares.
group_spread <- function(term) {
  own <- term$z / sqrt(term$unexplained)
  within <- term$moments$sum2 / term$moments$mse
  list(own = own, within = within, scored_by = within, totals = within + own^2)
}

# `sums(count)` draws the groups' sums, and for several terms the `scores` that a fit leaves.
robust_null <- function(term, spread, sums, largest_variance = one_way_variance, ...) {
  n <- term$n
  power <- variance_power(term$moments)
  divisor <- function(within) {
    exp(log(pmax((within + pooled_df) / (n - 1 + pooled_df), 1)) * power)
  }
  roots <- sqrt(proportions(term$mass))
  draw <- function(count) {
    drawn <- sums(count)
    weights <- 1 / divisor(spread$totals - drawn$sums^2)
    if (is.null(drawn$scores)) {
      return(list(squares = (drawn$sums - roots %*% crossprod(roots, drawn$sums))^2 * weights))
    }
    list(
      squares = drawn$scores^2 * weights * term$scale,
      singles = squared_t(term, drawn$scores) * weights
    )
  }
  # These weights do not depend on the signs, as the bound requires.
  bound <- function(k) {
    weights <- 1 / pmax(spread$totals / n, 1)
    chernoff_bound(weights * term$z^2 / largest_variance(weights, spread$totals / n, roots^2), k)
  }
  plain <- term_null(term)
  widths <- sqrt(divisor(spread$scored_by))
  term_null(
    term, z = term$z / widths, observed = plain$observed / widths^2, draw = draw, bound = bound,
    singles = plain$singles / widths^2, yardsticks = plain$yardsticks * widths, step_down = TRUE,
    far = min(far_group_log_p(spread$own, spread$within, n)), errors = own_shape_errors(term),
    far_singles = far_group_log_p(zero_if_absent(term$t), spread$within, n), ...
  )
}

# A higher power evens the groups out. Under skew it biases the scores, and the biases add up.
variance_power <- function(moments) {
  n <- moments$n
  skew <- assumed_skew
  if (!is.null(moments$sum3)) skew <- sqrt(pooled_skewness(moments)^2 + 6 / expected_cubes(n))
  by_size <- sqrt(pmax(n / exponent_size, 1) * (1 + pooled_df / pmax(n - 1, pooled_df)))
  power <- pmin(skew_allowance * by_size / skew / length(n)^(1 / 3), max_exponent)
  power * (power >= min_exponent)
}

# Each group's t test, with Bonferroni weights that favour groups far from zero.
far_group_log_p <- function(own, within, n) {
  weights <- (n > 1) * ((within + own^2) / n)^2
  df <- pmax(n - 1, 1)
  log_p <- log(2) + pt(-abs(own) / sqrt(pmax(within / df, 1)), pmin(df, far_group_df), log.p = TRUE)
  log_p - log(proportions(weights))
}

# Centring adds a matrix of rank two to a diagonal covariance that is at most 1.
one_way_variance <- function(weights, variances, shares) {
  sums <- vapply(0:2, function(i) sum(weights * shares * variances^i), 0)
  half <- sum(shares * variances) * sums[1] / 2 - sums[2]
  1 + half + sqrt(half^2 + max(sums[1] * sums[3] - sums[2]^2, 0))
}

# Chernoff's bound for each set of k groups, added over the sets and over k.
chernoff_bound <- function(squares, k) {
  a <- length(squares)
  k <- if (is.numeric(k)) k else k_grid(a)
  x <- pmax(cumsum(sort(squares, decreasing = TRUE))[k], k)
  min(log(a) + lchoose(a, k) + k / 2 * (1 + log(x / k)) - x / 2, 0)
}
