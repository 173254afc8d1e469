# P-values and intervals of single groups or scores, adjusted for testing them all.
# They are NA where an effect is not identified.

# Positions of the largest squares, largest first. Ties go by the order of the levels.
leading <- function(squares, count) head(order(-signif(squares, 11)), count)

# Student's t tests, adjusted by Bonferroni's inequality, by Dunnett where the `errors` have
# loadings, or with `step_down`, as by Holm (1979). The first two agree with simultaneous intervals.
# As in Tarone (1990), a tail is not counted if the `least_p` that it could have is larger.
t_tests <- function(t, errors, step_down = FALSE) {
  side <- error_side(errors)
  tail <- pt(-abs(t), errors$df, log.p = TRUE)
  list(
    t = t, df = errors$df, side = side, step_down = step_down, loadings = errors$loadings,
    least_p = errors$least_p,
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
  p_fwer <- if (!is.null(tests$loadings)) {
    replace(exp(dunnett_log_p(tests)), is.na(p), NA)
  } else if (tests$step_down) {
    adjusted("holm")
  } else {
    pmin(p * count_of_tests(tests, p), 1)
  }
  list(pvalue = p, p_fwer = p_fwer, p_fdr = adjusted("BH"))
}

count_of_tests <- function(tests, p) {
  if (is.null(tests$least_p)) return(max(sum(tests$distinct), 1))
  pmax(findInterval(p * (1 + tie), tests$least_p) * tail_share(tests), 1)
}

dunnett_log_p <- function(tests) {
  t <- zero_if_absent(if (tests$side) tests$side * tests$t else abs(tests$t))
  dunnett_log_tail(tests$loadings, tests$df, !tests$side)(t)
}

# The log of the smallest `p_fwer`.
least_log_p <- function(tests) {
  if (!is.null(tests$loadings)) return(min(dunnett_log_p(tests)[tests$distinct]))
  least <- min(tests$log_p[tests$distinct], 0)
  min(least + log(count_of_tests(tests, exp(least))), 0)
}

# The log of the smallest `p_fdr`.
simes_log_p <- function(tests) {
  log_p <- sort(tests$log_p[tests$distinct])
  min(log_p + log(length(log_p) / seq_along(log_p)), 0)
}

group_intervals <- function(result, alpha, simultaneous = FALSE) {
  effect <- result$groups$effect
  errors <- result$errors
  count <- max(sum(distinct_tests(errors, !is.na(effect))), 1)
  each <- if (simultaneous) level_of_each(errors, alpha, count) else alpha
  ends <- if (is_format_3(result)) {
    format_3_intervals(result, alpha, simultaneous)
  } else if (is.null(result$counts)) {
    effect + error_margins(errors, each) %*% diag(c(-1, 1))
  } else {
    rate_interval(result$rates, critical_t(errors, each))
  }
  if (error_side(errors) > 0) ends[, 2] <- Inf
  if (error_side(errors) < 0) ends[, 1] <- if (is.null(result$counts)) -Inf else 0
  ends[is.na(effect), ] <- NA
  data.frame(lower = ends[, 1], upper = ends[, 2], row.names = row.names(result$groups))
}

# Holm's adjustment holds under any correlation, and so bounds that of the draws. The expected
# number of false discoveries does not depend on the correlation.
single_scores <- function(given, k, corr, draws) {
  p <- exp(given$log_p)
  p_fwer <- p.adjust(p, "holm")
  if (!is.null(corr)) p_fwer <- pmin(pmax(step_down_max_t(given$log_p, corr, draws), p), p_fwer)
  selected <- rank(given$log_p, ties.method = "first") <= k
  cbind(given["score"], pvalue = p, selected, p_fwer, p_fdr = p.adjust(p, "BH"))
}

# Westfall and Young's (1993): each score against the maximum of it and the weaker ones.
step_down_max_t <- function(log_p, corr, draws) {
  rising <- order(-log_p)
  sizes <- -qnorm(log_p[rising] - log(2), log.p = TRUE)
  hits <- 0
  for (count in batches(draws, list(observed = log_p))) {
    maxima <- apply(abs(draw_correlated(corr, count))[rising, , drop = FALSE], 2, cummax)
    hits <- hits + rowSums(maxima >= sizes)
  }
  replace(log_p, rev(rising), cummax(1 + rev(hits)) / (1 + draws))
}
