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
  at <- -min(log_h, null[last])
  near <- approx(-null, seq_len(draws) / draws, at, rule = 2, ties = "ordered")$y
  p_value(log(near) - max(log_h - null[last], 0), sqrt((1 - near) / (near * draws)), draws)
}

adaptive_exact <- function(observed, n, tail, null_sums) {
  parts <- Map(tail, observed, k_grid(n))
  log_p <- field(parts, "log")
  best <- which.min(log_p)
  p <- parts[[1]]
  if (n > 1) {
    log_h <- log_sum_exp(log(grid_weights(length(log_p))) - log_p)
    p <- calibrated(log_h, rank_combination(rewound(null_sums())) * (1 + 1 / adaptive_draws))
    p$error <- sqrt(p$error^2 + parts[[best]]$error^2)
  }
  list(statistic = observed[best], k = k_grid(n)[best], p = p)
}

# Order statistics are drawn at sparse ranks, and joined by the trapezoid rule.
sequence_null_sums <- function(n, df) {
  grid <- k_grid(n)
  ranks <- sort(unique(c(1:min(n, 32), pmin(round(2^(20:max(20, 4 * log2(n)) / 4)), n), grid)))
  gaps <- diff(c(0, ranks, n + 1))
  u <- matrix(runif(length(gaps) * adaptive_draws), length(gaps))
  # Gamma variables, those of the longer gaps by Wilson and Hilferty's (1931) cube.
  waits <- gaps * pmax(1 - 1 / (9 * gaps) + qnorm(u) / sqrt(9 * gaps), 0.01)^3
  waits[gaps == 1, ] <- -log(u[gaps == 1, ])
  arrivals <- running_sums(waits)
  m <- length(ranks)
  tail <- sweep(arrivals[1:m, ], 2, arrivals[m + 1, ], "/")
  values <- if (df == 1) qnorm(tail / 2)^2 else -2 * log(tail)
  blocks <- values + (gaps[1:m] - 1) * (values + values[c(1, 1:(m - 1)), ]) / 2
  running_sums(blocks)[match(grid, ranks), ]
}

anova_null_sums <- function(shares, df) {
  a <- length(shares)
  sums <- if (a > adaptive_direct_groups) {
    sequence_null_sums(a, 1)
  } else {
    running_sums(null_squares(shares, adaptive_draws))[k_grid(a), ]
  }
  sweep(sums, 2, qchisq(runif(adaptive_draws), df, lower.tail = FALSE) / df, "/")
}

running_sums <- function(x) {
  for (row in seq_len(nrow(x))[-1]) x[row, ] <- x[row, ] + x[row - 1, ]
  x
}
