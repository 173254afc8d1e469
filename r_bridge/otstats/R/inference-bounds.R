# Bounds on a p-value below the resampling floor.

# Under normal errors, adjustment only shrinks the z-scores (Anderson, 1955). So their one-way
# distribution bounds the p-value.
anderson_bound <- function(term, one_way) {
  squares <- directed(term$z, term$side)^2
  function(k) closed_form_test(squares, k, one_way, squares_on(term$side))$p$log
}

# Bonferroni's bounds for t statistics from a control or a target, added over a grid of k. If k
# squares add up to x, one of them reaches x / k. From a target, their mean is also an F statistic.
union_bound <- function(term, score) {
  function(k) {
    a <- length(score$z)
    k <- if (is.numeric(k)) k else k_grid(a)
    means <- cumsum(sort(directed(score$z, term$side)^2, decreasing = TRUE))[k] / k
    log_p <- log(a) + mapply(log_f_tail, means, 1, term$df)
    if (term$has_target) log_p <- c(log_p, lchoose(a, k) + mapply(log_f_tail, means, k, term$df))
    min(log_p + log(length(k_grid(a))), 0)
  }
}
