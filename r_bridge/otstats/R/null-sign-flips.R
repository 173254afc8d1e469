# Equal means, whatever each group's spread and shape: the residuals get random signs.
# Values are on the scale of the pooled variance, and a group's sum is over the root of its size.

sign_flip_null <- function(y, codes, moments, z) {
  n <- moments$n
  shares <- n / sum(n)
  within <- moments$sum2 / moments$mse
  own <- z / sqrt(1 - shares)
  totals <- within + own^2
  power <- variance_power(moments)
  divisor <- function(within) pmax((within + pooled_df) / (n - 1 + pooled_df), 1)^power

  sorted <- order(codes, y)
  values <- moments$residuals / sqrt(moments$mse) + (own / sqrt(n))[codes]
  values <- (values * sqrt((1 + pair_allowance / n^2) / n)[codes])[sorted]
  noise <- sqrt(rounding_allowance * rounding_variance(codes[sorted], y[sorted], n) / n)
  ends <- cumsum(n)
  signs <- function(count) 2 * (runif(count) < 0.5) - 1
  draw <- function() {
    sums <- diff(c(0, cumsum(values * signs(length(values)))[ends])) + noise * signs(length(n))
    (sums - sqrt(shares) * sum(sqrt(shares) * sums))^2 / divisor(totals - sums^2)
  }
  scores <- z / sqrt(divisor(within))
  list(
    z = scores, observed = scores^2, draw = draw, cost = length(y),
    far = far_group_log_p(own, within, n), bound = function(k) chernoff_bound(z, totals, n, k)
  )
}

# A higher power evens the groups out. Under skew it biases the scores, and the biases add up.
variance_power <- function(moments) {
  n <- moments$n
  cubes <- sum((n - 1) * (n - 2) / n)
  if (cubes == 0) return(0)
  skew <- sqrt((sum(moments$sum3) / moments$mse^1.5 / cubes)^2 + 6 / cubes)
  by_size <- sqrt(pmax(n / power_size, 1) * (1 + pooled_df / pmax(n - 1, pooled_df)))
  power <- pmin(skew_allowance * by_size / skew / length(n)^(1 / 3), max_power)
  power * (power >= min_power)
}

# Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
rounding_variance <- function(groups, y, n) {
  runs <- diff(c(0, which(diff(groups) != 0 | diff(y) != 0), length(y)))
  min(pi / 3 * (sum(runs * (runs - 1)) / sum(n * (n - 1)))^2, max_rounding_variance)
}

# The least of the groups' t tests, with Bonferroni weights that favour groups far from zero.
far_group_log_p <- function(own, within, n) {
  weights <- ((within + own^2) / n)^2
  tested <- n > 1 & weights > 0
  t <- abs(own) / sqrt(pmax(within / (n - 1), 1))
  log_p <- log(2) + pt(-t[tested], pmin(n[tested] - 1, far_group_df), log.p = TRUE)
  min(log_p - log(weights[tested] / sum(weights[tested])))
}

# Chernoff's bound for each set of k groups, added over the sets and over k.
chernoff_bound <- function(z, totals, n, k) {
  variances <- totals / n
  weights <- 1 / pmax(variances, 1)
  shares <- n / sum(n)
  # Centring adds a matrix of rank two to a diagonal covariance that is at most 1.
  sums <- vapply(0:2, function(i) sum(weights * shares * variances^i), 0)
  half <- sum(shares * variances) * sums[1] / 2 - sums[2]
  largest <- 1 + half + sqrt(half^2 + max(sums[1] * sums[3] - sums[2]^2, 0))
  k <- if (is.numeric(k)) k else k_grid(length(n))
  x <- pmax(cumsum(sort(weights * z^2 / largest, decreasing = TRUE))[k], k)
  min(log(length(n)) + lchoose(length(n), k) + k / 2 * (1 + log(x / k)) - x / 2, 0)
}

# Shares the level between the draws and the tests of far groups, and goes below the floor.
sharpened <- function(p, null, k) {
  if (is.null(null$far)) return(p)
  value <- min(p$value / (1 - far_group_share), 1)
  p[c("log", "value")] <- list(log(value), value)
  far <- null$far - log(far_group_share)
  if (far < p$log) p[c("log", "value", "error")] <- list(far, exp(far), 0)
  bound <- if (p$at_floor) null$bound(k) else 0
  if (bound < p$log) p[c("log", "value")] <- list(bound, exp(bound))
  p
}
