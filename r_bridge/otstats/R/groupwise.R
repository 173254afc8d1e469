# Group-wise p-values, adjusted for testing every group. NA where an effect is not identified.

groupwise_by_law <- function(t, df) {
  p <- 2 * pt(-abs(t), df)
  list(p_fwer = p.adjust(p, "holm"), p_fdr = p.adjust(p, "BH"))
}

drawn_singles <- function(drawn) if (is.null(drawn$singles)) drawn$squares else drawn$singles

# From each draw: its maximum without none of the leaders, the first, the first two and so on,
# and then its largest squares but one.
watch_groups <- function(drawn, leaders) {
  singles <- drawn_singles(drawn)
  a <- nrow(singles)
  first <- a - min(kept_scores, a) + 1
  apply(singles, 2, function(x) {
    top <- sort.int(x, partial = c(first, a))[first:(a - 1)]
    c(rev(cummax(c(max(replace(x, leaders, 0)), x[rev(leaders)]))), top)
  })
}

groupwise_by_draws <- function(null, leaders, watched) {
  squares <- null$singles
  run <- ncol(watched)
  steps <- seq_len(length(leaders) + 1)
  maxima <- watched[steps, , drop = FALSE]
  hits <- count_reaching(squares, maxima[length(steps), ])
  # Stepping down through the leaders keeps them from masking the others.
  stepped <- vapply(
    seq_along(leaders), function(i) count_reaching(squares[leaders[i]], maxima[i, ]), 0
  )
  hits <- replace(pmax(hits, max(stepped, 0)), leaders, cummax(stepped))
  p_fwer <- (1 + hits) / (1 + run) + 0 * null$term$effect
  # The family-wise p-value stands for each draw's first exceedance.
  expected <- p_fwer + count_reaching(squares, watched[-steps, ]) / run + smaller_counts(null, run)
  p_fdr <- step_up(expected, -squares)
  share <- 1
  if (!is.null(null$far_singles)) {
    share <- draws_share
    far <- exp(null$far_singles) / (1 - share) + 0 * p_fwer
    p_fwer <- pmin(p_fwer / share, far, 1)
    p_fdr <- pmin(p_fdr / share, step_up(far, far))
  }
  ranks <- unique(round(run^seq(0, 1, length.out = 100)))
  critical <- apply(maxima, 1, function(row) sqrt(sort(row, decreasing = TRUE)[ranks]))
  list(
    p_fwer = p_fwer, p_fdr = p_fdr, critical = matrix(critical, length(ranks)),
    levels = ranks / (1 + run) / share
  )
}

# How many of a draw's other squares reach each observed one, on average over some more draws.
smaller_counts <- function(null, run) {
  smaller <- length(null$z) - kept_scores
  if (smaller < 1) return(0)
  total <- max(
    if (null$cost <= costly_draw) further_draws else further_costly_draws, run %/% draws_per_further_draw
  )
  counts <- lapply(batches(total, null), function(count) {
    sorted <- apply(drawn_singles(null$draw(count)), 2, sort.int, partial = smaller)
    count_reaching(null$singles, sorted[seq_len(smaller), ])
  })
  Reduce(`+`, counts) / total
}

step_up <- function(expected_false, key) {
  ranked <- order(key + 0 * expected_false, na.last = NA)
  rates <- expected_false[ranked] / seq_along(ranked)
  replace(expected_false, ranked, pmin(rev(cummin(rev(rates))), 1))
}
