# The draws of the paper's tests, for groups that share one distribution.

# Samplers give signed draws under a null hypothesis, one draw to a column, from `draw(count)`.
# `cost` is the numbers that one draw touches, and `rows` the most that it holds at once.

new_sampler <- function(draw, cost, rows = 0) list(draw = draw, cost = cost, rows = rows)

# Normal errors with one variance: the `effects` of an adjusted term before they are measured from
# their reference, and an independent chi-square for the residual variance.
normal_sampler <- function(term) {
  new_sampler(cost = length(term$y), draw = function(count) {
    list(effects = draw_errors(term$solver, count), variance = rchisq(count, term$df) / term$df)
  })
}

# The same in a one-way model, as the groups' sums.
normal_sums_sampler <- function(term) {
  a <- length(term$n)
  passes <- if (is.null(term$from_control)) 1 else control_passes
  new_sampler(cost = passes * a, draw = function(count) {
    list(sums = normals(a, count), variance = rchisq(count, term$df) / term$df)
  })
}

# Permutations, for errors that share one distribution. A draw's residual variance is found by
# subtraction, and so has a floor, `least_variance`.

# The permutation test of a one-way model (Pitman, 1938).
permutation_sampler <- function(term) {
  pool <- sort(term$y) / term$moments$scale
  pool <- pool - pool[length(pool) %/% 2]
  pool <- (pool - mean(pool)) / sqrt(term$moments$mse)
  total <- sum(pool^2)
  least <- residual_floor * total / term$df
  ends <- cumsum(term$n)
  draw <- function(count) {
    sums <- replicate(count, diff(c(0, cumsum(pool[sample.int(length(pool))])[ends]))) /
      sqrt(term$n)
    list(sums = sums, variance = pmax((total - colSums(sums^2)) / term$df, least), centred = TRUE)
  }
  c(new_sampler(draw, length(pool)), least_variance = least)
}

# Freedman and Lane (1983) permute the residuals of the model without the term. Here rows move only
# within the levels of the largest factor adjusted for, if those are large, and the kurtosis that
# fitting averaged away is put back.
freedman_lane_sampler <- function(term) {
  pool <- term$null_residuals
  rows <- length(pool)
  strata <- if (mean(term$reduced$sizes) < min_stratum) rep(1L, rows) else term$reduced$codes
  kept <- (term$df + term$tested_df) / (rows - max(strata))
  least <- residual_floor * sum(pool^2) / term$df
  pool <- restore_tails(pool, kept) / sqrt(kept)
  place <- order(order(strata))
  draw <- function(count) {
    errors <- replicate(count, pool[order(strata, runif(rows))][place])
    variance <- pmax(colSums(residuals_from(term$full, errors)^2) / term$df, least)
    list(sums = cross(term$solver$dummies, errors), errors = errors, variance = variance)
  }
  c(new_sampler(draw, freedman_lane_passes * rows, rows), least_variance = least)
}

# Raises the residuals to the power that gives them the errors' estimated kurtosis.
# A fit that leaves the share `kept` of the df multiplies excess kurtosis by about its square.
restore_tails <- function(pool, kept) {
  size <- abs(pool) / max(abs(pool))
  kurtosis <- function(power) mean(size^(4 * power)) / mean(size^(2 * power))^2 - 3
  if (kept > unchanged_tails || kurtosis(1) <= 0) return(pool)
  target <- min(kurtosis(1) / kept^2, kurtosis(max_tail_exponent))
  gap <- function(power) kurtosis(power) - target
  power <- uniroot(gap, c(1, max_tail_exponent), tol = 1e-9)$root
  sign(pool) * size^power * sqrt(sum(pool^2) / sum(size^(2 * power)))
}
