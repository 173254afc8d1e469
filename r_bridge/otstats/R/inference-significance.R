# Where every p-value is made: the top-k sum is compared with a null model.

# The k that was used, and the p-value. Without a sampler that is the closed form's, and otherwise
# it is counted. Where no draw reached the statistic, the null model's bound stands if it is lower.
significance <- function(null, k, method, n_resamples) {
  require_defined(null$observed)
  if (!is.null(null$along_k)) return(robust_test(null$along_k, k, n_resamples))
  if (method %in% approximations) {
    observed <- top_sums(null$observed, k, null$value_distribution)
    moments <- null$moments(observed[2], method == "published")
    return(list(k = observed[2], p = approximate(observed[1], moments, method)))
  }
  if (is.null(null$sampler)) {
    return(closed_form_test(null$observed, k, null$exact, null$value_distribution))
  }
  outcome <- resampled_test(null, k, n_resamples)
  p <- outcome$p
  if (!is.null(null$least_log_p) && identical(k, "storey")) {
    # A control's error is in every score, and would drown one far group in a long sum.
    value <- min(p$value / (1 - control_share), 1)
    p[c("log", "value")] <- list(log(value), value)
    least <- null$least_log_p - log(control_share)
    if (least < p$log) p[c("log", "value", "error")] <- list(least, exp(least), 0)
  }
  bound <- if (p$at_floor && !is.null(null$bound)) null$bound(k) else 0
  if (bound < p$log) p[c("log", "value")] <- list(bound, exp(bound))
  outcome$p <- p
  outcome
}

require_defined <- function(values) {
  if (anyNA(values)) {
    refuse(
      "The statistic is undefined for these data, so it has no p-value. Check for a term that ",
      "fits the response exactly, and drop it."
    )
  }
  values
}
