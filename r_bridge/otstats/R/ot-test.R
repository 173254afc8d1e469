# Order thresholding for one sequence of values or p-values.

ot_test <- function(x, k = "storey", method = "exact", null = NULL, n_resamples = NULL, rng = 0,
                    corr = NULL) {
  data_name <- deparse1(substitute(x))
  if (!is.null(null) && !is.null(corr)) {
    refuse("corr is for z-scores, so it takes no null; pass p-values to ot_combine_pvalues.")
  }
  x <- check_values(x, "x")
  if (is.null(null)) warn_of_pvalues(x)
  law <- read_null(null)
  y <- if (is.null(null)) c(x)^2 else c(x)
  if (max(y) > 1e290) refuse("x holds values too large to sum; it should hold z-scores.")
  if (any(y < law$isf(1) | y > law$isf(0))) {
    refuse("x holds values outside the null's range. With null, values are not squared.")
  }
  corr <- read_correlation(corr, names(drop(x)), length(y))
  sequence_test(y, k, method, law, n_resamples, rng, data_name, corr)
}

ot_combine_pvalues <- function(p, k = "storey", method = "exact", transform = "chi2",
                               n_resamples = NULL, rng = 0, corr = NULL) {
  data_name <- deparse1(substitute(p))
  p <- check_values(p, "p")
  if (any(p <= 0 | p > 1)) {
    refuse("p holds ", p[p <= 0 | p > 1][1], ", but p-values must be above 0 and at most 1.")
  }
  fisher <- check_choice(transform, "transform", c("chi2", "fisher")) == "fisher"
  y <- if (fisher) -2 * log(c(p)) else qnorm(log(c(p)) - log(2), log.p = TRUE)^2
  law <- read_null(if (fisher) list("chisq", df = 2))
  corr <- read_correlation(corr, names(drop(p)), length(y))
  sequence_test(y, k, method, law, n_resamples, rng, data_name, corr)
}

warn_of_pvalues <- function(x) {
  if (length(x) >= fewest_pvalues && all(x >= 0 & x <= 1) && any(x > 0 & x < 1)) {
    caution(
      "otstats_pvalues", "Every value of x is between 0 and 1, but this test takes z-scores. ",
      "If they are p-values, use ot_combine_pvalues."
    )
  }
}

sequence_test <- function(y, k, method, null, n_resamples, rng, data_name, corr) {
  check_choice(method, "method", c("exact", "asymptotic", "chi2", "simulation"))
  if (!is.null(n_resamples)) check_draws(n_resamples)
  n <- length(y)
  check_k(k, n, method)
  if (method == "exact" && is.na(null$df)) method <- "simulation"
  if (!is.null(corr) && method %in% approximations) {
    refuse("method = ", shown(method), " is for independent scores, so it takes no corr.")
  }
  moments <- function(k) top_k_moments(n, k, null)
  outcome <- with_seed(rng, if (method == "simulation") {
    draw <- function(count) {
      if (is.null(corr)) return(list(squares = matrix(null$draw(n * count), n)))
      list(squares = as_chi_square(draw_correlated(corr, count), null$df))
    }
    resampled_test(
      list(observed = y, draw = draw, cost = n, largest = n), k, moments, null, n_resamples
    )
  } else if (is.null(corr)) {
    law_test(y, k, method, sequence_law(n, null, moments), null)
  } else {
    law_test(y, k, method, correlated_law(corr, null, c(n_resamples, adaptive_draws)[1]), null)
  })
  if (!is.null(corr) && method == "exact") method <- "importance sampling"
  result <- new_result("Order-threshold test", y, k, method, outcome, moments, data_name, null)
  if (!is.null(corr)) {
    result[c("zscore", "correlated")] <- list(upper_deviate(min(result$log.p.value, -1e-16)), TRUE)
  }
  result
}

sequence_law <- function(n, null, moments) {
  list(
    moments = moments, null_sums = function() sequence_null_sums(n, null$df),
    tail = function(t, k) p_value(log_top_sum_tail(t / null$scale, n, k, null$df))
  )
}

# The test by the exact law, or by one of the approximations.
law_test <- function(y, k, method, law, null) {
  observed <- measure(y, k, null)
  if (identical(k, "adaptive")) return(adaptive_exact(observed, length(y), law$tail, law$null_sums))
  p <- if (method == "exact") {
    law$tail(observed[1], observed[2])
  } else {
    approximate(observed[1], law$moments(observed[2]), method)
  }
  if (identical(k, "storey") && !is.null(law$with_chosen_k)) p <- law$with_chosen_k(p)
  list(k = observed[2], p = p)
}

# `scale` takes the values `y` to those of the null model's law.
new_result <- function(title, y, rule, method, outcome, moments, data_name, null, scale = 1) {
  k <- outcome$k
  statistic <- measure(y, k, null)[1]
  rule <- switch(as.character(rule), storey = "data-driven", adaptive = "adaptive", "fixed")
  p <- outcome$p
  structure(list(
    statistic = c(T = statistic), parameter = c(k = k), p.value = p$value,
    method = paste0(title, " (", rule, " k, ", method, ")"), data.name = data_name,
    k = k, zscore = standardise(statistic * scale, moments(k)), log.p.value = p$log,
    p.method = method, mc.error = p$value * p$error, n.resamples = p$resamples,
    at.floor = p$at_floor, values = y, null.quantile = null$isf
  ), class = c("ot_htest", "htest"))
}
