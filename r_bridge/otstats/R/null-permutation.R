# The groups share one distribution, so the responses are exchangeable.

permutation_null <- function(y, moments, z) {
  pool <- sort(y / moments$unit - moments$origin)
  pool <- (pool - mean(pool)) / sqrt(moments$mse)
  total <- sum(pool^2)
  ends <- cumsum(moments$n)
  draw <- function() {
    squares <- diff(c(0, cumsum(pool[sample.int(length(pool))])[ends]))^2 / moments$n
    squares * moments$df / max(total - sum(squares), residual_floor * total)
  }
  # The observed squares get the same floor on the residual sum of squares, so that they tie.
  damping <- min(1, moments$df / (residual_floor * total))
  list(z = z, observed = z^2 * damping, draw = draw, cost = length(pool))
}
