# Group-wise p-values, adjusted for testing every group. NA where an effect is not identified.

# The global test, and each group's `p_fwer` and `p_fdr` from the same draws.
test_with_groups <- function(null, k, method, n_resamples) {
  if (!is.null(null$t_tests)) {
    return(c(significance(null, k, method, n_resamples), adjusted_t_tests(null$t_tests)))
  }
  keep <- function(squares) head(falling(squares), kept_scores)
  outcome <- significance(null, k, method, n_resamples, keep)
  c(outcome, max_t(null, outcome$kept))
}

# Positions of the largest squares, largest first. Ties go by the order of the levels.
leading <- function(squares, count) head(order(-signif(squares, 11)), count)

# Student's t tests, adjusted by Bonferroni's inequality, by Dunnett where the `errors` have
# loadings, or with `step_down`, as by Holm (1979). The first two agree with simultaneous intervals.
t_tests <- function(t, errors, step_down = FALSE) {
  side <- error_side(errors)
  tail <- pt(-abs(t), errors$df, log.p = TRUE)
  list(
    t = t, df = errors$df, side = side, step_down = step_down, loadings = errors$loadings,
    same_contrast = errors$same_contrast, distinct = distinct_tests(errors, !is.na(t)),
    log_p = if (side) pt(-side * t, errors$df, log.p = TRUE) else pmin(log(2) + tail, 0),
    z = zero_if_absent(sign(t) * upper_deviate(tail))
  )
}

# The tests that the intervals invert.
tests_of <- function(effects, errors, ...) t_tests(t_of_effects(errors, effects), errors, ...)

# `p_fdr` is Benjamini and Hochberg's (1995).
adjusted_t_tests <- function(tests) {
  p <- exp(tests$log_p)
  adjusted <- function(method) {
    once <- p.adjust(replace(p, !tests$distinct, NA), method)
    if (is.null(tests$same_contrast) || tests$side) once else once[tests$same_contrast]
  }
  p_fwer <- if (is.null(tests$loadings)) {
    adjusted(if (tests$step_down) "holm" else "bonferroni")
  } else {
    replace(exp(dunnett_log_p(tests)), is.na(p), NA)
  }
  list(pvalue = p, p_fwer = p_fwer, p_fdr = adjusted("BH"))
}

dunnett_log_p <- function(tests) {
  t <- zero_if_absent(if (tests$side) tests$side * tests$t else abs(tests$t))
  dunnett_log_tail(tests$loadings, tests$df, !tests$side)(t)
}

# The log of the smallest `p_fwer`.
least_log_p <- function(tests) {
  if (!is.null(tests$loadings)) return(min(dunnett_log_p(tests)[tests$distinct]))
  min(tests$log_p[tests$distinct] + log(sum(tests$distinct)), 0)
}

# The log of the smallest `p_fdr`.
simes_log_p <- function(tests) {
  log_p <- sort(tests$log_p[tests$distinct])
  min(log_p + log(length(log_p) / seq_along(log_p)), 0)
}

# Westfall and Young's (1993) maxT for `p_fwer`, and the plug-in estimate of the false discovery
# rate (Storey and Tibshirani, 2003). `kept` has each draw's largest squares, in falling order.
max_t <- function(null, kept) {
  run <- ncol(kept)
  z <- replace(null$score$z, is.na(null$term$effect), NA)
  observed <- directed(null$score$z, null$side)^2 * null$score$multiplier
  p_fwer <- replace((1 + count_reaching(observed, kept[1, ])) / (1 + run), is.na(z), NA)
  # The family-wise p-value stands for each draw's first exceedance.
  expected <- p_fwer + count_reaching(observed, kept[-1, ]) / run +
    smaller_counts(null, observed, run)
  ranks <- unique(round(run^seq(0, 1, length.out = 100)))
  list(
    pvalue = if (null$side) pnorm(-null$side * z) else 2 * pnorm(-abs(z)), p_fwer = p_fwer,
    p_fdr = step_up(expected, -observed), levels = ranks / (1 + run),
    critical = sqrt(sort(kept[1, ], decreasing = TRUE)[ranks])
  )
}

# How many of a draw's smaller squares reach each observed one, on average over further draws.
smaller_counts <- function(null, observed, run) {
  smaller <- length(observed) - kept_scores
  if (smaller < 1) return(0)
  fewest <- if (null$sampler$cost <= costly_draw) further_draws else further_costly_draws
  total <- max(fewest, run %/% draws_per_further_draw)
  counts <- lapply(batches(total, null), function(count) {
    sorted <- apply(null$to_input(null$draw(count)), 2, sort.int, partial = smaller)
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
