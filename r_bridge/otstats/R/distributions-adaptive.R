# k = "adaptive": H = sum(w_k / p_k) over the grid, the inverse of Wilson's (2019) harmonic mean
# p-value, calibrated by simulation.
# Matrices of top-k sums have a row for each k and a column for each draw.

grid_weights <- function(size) {
  inner <- rep((1 - first_k_weight - last_k_weight) / (size - 2), max(size - 2, 0))
  weights <- c(first_k_weight, inner, last_k_weight)[seq_len(size)]
  weights / sum(weights)
}

# H for each column, with each p_k read from the ranks within its row.
rank_combination <- function(sums) {
  reaching <- apply(sums, 1, function(row) count_reaching(row, row))
  c((ncol(sums) / reaching) %*% grid_weights(nrow(sums)))
}

# The tail of H is a slowly changing multiple of 1 / H, held constant past the 100th draw.
calibrated <- function(log_h, null_h) {
  draws <- length(null_h)
  null <- sort(log(null_h), decreasing = TRUE)
  last <- min(adaptive_last_rank, draws %/% 10)
  near <- min(max(sum(null >= log_h), last) / draws, 1)
  p_value(log(near) - max(log_h - null[last], 0), sqrt((1 - near) / (near * draws)), draws)
}

adaptive_exact <- function(observed, n, tail, null_sums) {
  parts <- Map(tail, observed, k_grid(n))
  log_p <- field(parts, "log")
  best <- which.min(log_p)
  p <- parts[[1]]
  if (n > 1) {
    log_h <- log_sum_exp(log(grid_weights(length(log_p))) - log_p)
    p <- calibrated(log_h, rank_combination(null_sums()))
    p$error <- sqrt(p$error^2 + parts[[best]]$error^2)
  }
  list(statistic = observed[best], k = k_grid(n)[best], p = p)
}

# Order statistics are drawn exactly at sparse ranks, and joined by the trapezoid rule.
sequence_null_sums <- function(n, df) {
  grid <- k_grid(n)
  ranks <- sort(unique(c(1:min(n, 32), pmin(round(2^(20:max(20, 4 * log2(n)) / 4)), n), grid)))
  gaps <- diff(c(0, ranks, n + 1))
  arrivals <- apply(matrix(rgamma(length(gaps) * adaptive_draws, gaps), length(gaps)), 2, cumsum)
  m <- length(ranks)
  tail <- sweep(arrivals[1:m, ], 2, arrivals[m + 1, ], "/")
  values <- if (df == 1) qnorm(tail / 2)^2 else -2 * log(tail)
  blocks <- values + (gaps[1:m] - 1) * (values + values[c(1, 1:(m - 1)), ]) / 2
  apply(blocks, 2, cumsum)[match(grid, ranks), ]
}

anova_null_sums <- function(shares, df) {
  a <- length(shares)
  sums <- if (a > adaptive_direct_groups) {
    sequence_null_sums(a, 1)
  } else {
    apply(null_squares(shares, adaptive_draws), 2, cumsum)[k_grid(a), ]
  }
  sweep(sums, 2, rchisq(adaptive_draws, df) / df, "/")
}
