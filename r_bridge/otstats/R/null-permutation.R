# The errors share one distribution, so they are exchangeable. A draw's residual sum of squares has
# a floor, and the observed squares get it too, so that they tie.

permutation_null <- function(term) {
  moments <- term$moments
  pool <- sort(term$y) / moments$unit
  pool <- pool - pool[length(pool) %/% 2]
  pool <- (pool - mean(pool)) / sqrt(moments$mse)
  total <- sum(pool^2)
  ends <- cumsum(term$n)
  draw <- function(count) {
    sums <- replicate(count, diff(c(0, cumsum(pool[sample.int(length(pool))])[ends])))
    singles <- sums^2 / term$n
    variance <- pmax(total - colSums(singles), residual_floor * total) / term$df
    list(squares = singles / rep(variance, each = length(ends)), singles = singles)
  }
  term_null(
    term, method = "permutation", draw = draw, cost = length(pool),
    observed = term$z^2 * min(1, term$df / (residual_floor * total)),
    errors = shared_shape_errors(term)
  )
}

# Freedman and Lane (1983). Rows move only within the levels of the largest adjusting factor, if
# those are large, and the kurtosis that fitting averaged away is put back.
lane_null <- function(term) {
  pool <- term$null_residuals
  rows <- length(pool)
  strata <- if (mean(term$reduced$sizes) < min_stratum) rep(1L, rows) else term$reduced$codes
  kept <- (term$df + term$tested_df) / (rows - max(strata))
  least <- residual_floor * sum(pool^2)
  pool <- restore_tails(pool, kept) / sqrt(kept)
  place <- order(order(strata))
  draw <- function(count) {
    errors <- replicate(count, pool[order(strata, runif(rows))][place])
    variance <- pmax(colSums(leave(term$full, errors)^2), least) / term$df
    scores <- scores_of(term, errors)
    list(
      squares = scores^2 * rep(term$scale / variance, each = nrow(scores)),
      singles = squared_t(term, scores)
    )
  }
  term_null(
    term, method = "permutation", draw = draw, cost = freedman_lane_passes * rows, rows = rows,
    observed = term$z^2 * term$scale * min(1, term$df / least), errors = shared_shape_errors(term)
  )
}

# A fit that leaves the share `kept` of the df multiplies excess kurtosis by about its square.
restore_tails <- function(pool, kept) {
  size <- abs(pool) / max(abs(pool))
  kurtosis <- function(power) mean(size^(4 * power)) / mean(size^(2 * power))^2 - 3
  if (kept > unchanged_tails || kurtosis(1) <= 0) return(pool)
  target <- min(kurtosis(1) / kept^2, kurtosis(max_tail_exponent))
  power <- uniroot(function(power) kurtosis(power) - target, c(1, max_tail_exponent), tol = 1e-9)$root
  sign(pool) * size^power * sqrt(sum(pool^2) / sum(size^(2 * power)))
}
