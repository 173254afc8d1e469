# Group moments and standardised effects.

# A decimal of at most 15 digits can be recovered from its double, so a response typed with
# many common leading digits loses none of the others. Returns deviations and their origin.
strip_leading_digits <- function(y) {
  largest <- max(abs(y))
  if (largest > 1e-7 && largest < 1e14 && diff(range(y)) < 1e-3 * largest) {
    scale <- 10^(14 - floor(log10(largest)))
    digits <- round(y * scale)
    if (all(digits / scale == y)) return(list(y = (digits - min(digits)) / scale, origin = min(y)))
  }
  list(y = y, origin = 0)
}

# Deviations are measured from a member of each group, which is exact for constant groups
# and keeps the digits of a response far from zero. Sums are in units of `unit`.
group_moments <- function(y, codes) {
  largest <- max(abs(y))
  unit <- if (largest > 1e15 || (largest > 0 && largest < 1e-15)) 2^floor(log2(largest)) else 1
  y <- y / unit
  n <- as.numeric(tabulate(codes))
  member <- y[match(seq_along(n), codes)]
  deviation <- y - member[codes]
  shift <- c(rowsum(deviation, codes)) / n
  residuals <- deviation - shift[codes]
  sums <- unname(rowsum(cbind(residuals^2, residuals^3, residuals^4), codes))
  origin <- member[which.max(n)]
  df <- length(y) - length(n)
  list(
    n = n, offsets = member - origin + shift, origin = origin, unit = unit, df = df,
    sum2 = sums[, 1], sum3 = sums[, 2], sum4 = sums[, 3], mse = sum(sums[, 1]) / df,
    residuals = residuals
  )
}

centre <- function(means, weights) means - sum(means * weights) / sum(weights)

welch_f <- function(moments) {
  usable <- moments$sum2 > 0
  n <- moments$n[usable]
  a <- length(n)
  if (a < 2) return(c(NA, NA, NA))
  weights <- n * (n - 1) / moments$sum2[usable]
  spread <- sum((1 - weights / sum(weights))^2 / (n - 1)) / (a^2 - 1)
  between <- sum(weights * centre(moments$offsets[usable], weights)^2) / (a - 1)
  c(between / (1 + 2 * (a - 2) * spread), a - 1, 1 / (3 * spread))
}

# Normal scores of the effects when variances differ. The law of the variances is fitted
# on a grid by 100 EM steps, and each small group's tail is averaged over its posterior.
moderated_effects <- function(n, means, sum2) {
  log_grid <- seq(-7, 7, by = 0.25)
  grid <- exp(log_grid)
  df <- n - 1
  variance <- sum2 / pmax(df, 1)
  anchor <- if (any(variance > 0)) median(variance[variance > 0]) else 1e-100
  variance <- ifelse(variance > 0, variance / anchor, grid[1])
  clipped <- pmin(pmax(variance, grid[1]), max(grid))
  likelihood <- exp(pmin(df, 30) / 2 * (outer(log(clipped) + 1, log_grid, "-") -
    outer(clipped, grid, "/")))

  used <- which(df > 0)
  if (length(used) > 20000) {
    ordered <- used[order(df[used], variance[used])]
    used <- ordered[((2 * (0:19999) + 1) * length(used)) %/% 40000 + 1]
  }
  fitted <- likelihood[used, , drop = FALSE]
  prior <- start <- dnorm(log_grid) / sum(dnorm(log_grid))
  for (step in 1:100) {
    prior <- (prior * c(crossprod(fitted, 1 / (fitted %*% prior))) + start) / (length(used) + 1)
  }
  posterior <- likelihood * rep(prior, each = length(n))
  posterior <- posterior / rowSums(posterior)

  own <- df >= 30 | variance > exp(5)
  weights <- n * ifelse(own, 1 / variance, c(posterior %*% (1 / grid)))
  gap <- centre(means, weights) * sqrt(n / anchor)
  tail <- rowSums(posterior * pnorm(-outer(abs(gap), sqrt(grid), "/")))
  tail[own] <- pt(-abs(gap[own]) / sqrt(variance[own]), df[own])
  list(z = -sign(gap) * qnorm(pmax(tail, 1e-300)), weights = weights)
}

# Fitting a whole law of variances is noisier than fitting one, which these df allow for.
moderated_df <- function(n) {
  a <- length(n)
  max(min((sum(n) - a) %/% 2, (3 * a^2) %/% max(sum(n <= 30), 1)), 1)
}

# A function that draws the squared effects of one permutation, and the factor that puts
# the observed squares under the same floor on the residual sum of squares.
permuter <- function(y, moments, moderated) {
  pool <- sort(y / moments$unit - moments$origin)
  pool <- (pool - mean(pool)) / sqrt(moments$mse)
  n <- moments$n
  total <- sum(pool^2)
  codes <- rep(seq_along(n), n)
  ends <- cumsum(n)
  draw <- function() {
    dealt <- pool[sample.int(length(pool))]
    if (moderated) {
      drawn <- group_moments(dealt, codes)
      return(moderated_effects(n, drawn$offsets, drawn$sum2)$z^2)
    }
    squares <- diff(c(0, cumsum(dealt)[ends]))^2 / n
    squares * moments$df / max(total - sum(squares), residual_floor * total)
  }
  list(
    draw = draw, cost = length(pool) + moderated * 1000 * length(n),
    damping = if (moderated) 1 else min(1, moments$df / (residual_floor * total))
  )
}
