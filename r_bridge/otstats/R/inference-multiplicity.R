# Group-wise p-values, adjusted for testing every group. NA where an effect is not identified.

# The global test, and each group's `p_fwer` and `p_fdr` from the same draws.
test_with_groups <- function(null, k, method, n_resamples) {
  if (null$multiplicity == "t tests") {
    return(c(significance(null, k, method, n_resamples), adjusted_t_tests(null$t_tests)))
  }
  observed <- directed(null$score$per_group, null$side)^2
  steps <- if (null$multiplicity == "step-down") min(step_down_groups, length(observed) - 1) else 0
  top <- leading(observed, steps)
  keep <- function(scores, input) largest_squares(per_group_squares(null, scores, input), top)
  outcome <- significance(null, k, method, n_resamples, keep)
  c(outcome, max_t(null, observed, top, outcome$kept))
}

# Positions of the largest squares, largest first. Ties go by the order of the levels.
leading <- function(squares, count) head(order(-signif(squares, 11)), count)

# Student's t tests, adjusted as by Holm (1979). Without `step_down` they are adjusted by
# Bonferroni, or by Dunnett where there are `loadings`, and so agree with simultaneous intervals.
t_tests <- function(t, df, side, step_down = FALSE, loadings = NULL) {
  list(
    t = if (side) side * t else abs(t), df = df, sides = 2 - abs(side), step_down = step_down,
    loadings = loadings
  )
}

# `p_fdr` is Benjamini and Hochberg's (1995).
adjusted_t_tests <- function(tests) {
  p <- tests$sides * pt(-tests$t, tests$df)
  p_fwer <- if (is.null(tests$loadings)) {
    p.adjust(p, if (tests$step_down) "holm" else "bonferroni")
  } else {
    replace(exp(single_step_log_p(tests)), is.na(p), NA)
  }
  list(p_fwer = p_fwer, p_fdr = p.adjust(p, "BH"))
}

# They are all finite: a t beyond 37 could underflow.
single_step_log_p <- function(tests) {
  t <- zero_if_absent(tests$t)
  if (!is.null(tests$loadings)) {
    return(dunnett_log_tail(tests$loadings, tests$df, tests$sides == 2)(t))
  }
  log(tests$sides * max(sum(!is.na(tests$t)), 1)) + pt(-pmin(t, 37), tests$df, log.p = TRUE)
}

per_group_squares <- function(null, scores, input = null$to_input(scores)) {
  if (is.null(scores$per_group)) input else null$to_input(scores$per_group())
}

# From each draw: its maximum among all groups, all but the first of `top`, all but the first two
# and so on. Then come its largest squares but one.
largest_squares <- function(squares, top) {
  a <- nrow(squares)
  first <- a - min(kept_scores, a) + 1
  apply(squares, 2, function(x) {
    largest <- sort.int(x, partial = c(first, a))[first:(a - 1)]
    c(rev(cummax(c(max(replace(x, top, 0)), x[rev(top)]))), largest)
  })
}

# Westfall and Young's (1993) maxT for `p_fwer`, and the plug-in estimate of the false discovery
# rate (Storey and Tibshirani, 2003). Stepping down keeps the `top` groups from masking others.
max_t <- function(null, observed, top, kept) {
  run <- ncol(kept)
  absent <- is.na(null$term$effect)
  steps <- seq_len(length(top) + 1)
  maxima <- kept[steps, , drop = FALSE]
  hits <- count_reaching(observed, maxima[length(steps), ])
  stepped <- vapply(seq_along(top), function(i) count_reaching(observed[top[i]], maxima[i, ]), 0)
  hits <- replace(pmax(hits, max(stepped, 0)), top, cummax(stepped))
  p_fwer <- replace((1 + hits) / (1 + run), absent, NA)
  # The family-wise p-value stands for each draw's first exceedance.
  expected <- p_fwer + count_reaching(observed, kept[-steps, ]) / run +
    smaller_counts(null, observed, run)
  p_fdr <- step_up(expected, -observed)
  share <- 1
  if (!is.null(null$far_effects)) {
    share <- draws_share
    far <- replace(exp(null$far_effects) / (1 - share), absent, NA)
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

# How many of a draw's smaller squares reach each observed one, on average over further draws.
smaller_counts <- function(null, observed, run) {
  smaller <- length(observed) - kept_scores
  if (smaller < 1) return(0)
  fewest <- if (null$sampler$cost <= costly_draw) further_draws else further_costly_draws
  total <- max(fewest, run %/% draws_per_further_draw)
  counts <- lapply(batches(total, null), function(count) {
    sorted <- apply(per_group_squares(null, null$draw(count)), 2, sort.int, partial = smaller)
    count_reaching(observed, sorted[seq_len(smaller), ])
  })
  Reduce(`+`, counts) / total
}

# False discovery rates, from the expected number of false discoveries at each group.
step_up <- function(expected_false, key) {
  ranked <- order(replace(key, is.na(expected_false), NA), na.last = NA)
  rates <- expected_false[ranked] / seq_along(ranked)
  replace(expected_false, ranked, pmin(rev(cummin(rev(rates))), 1))
}
