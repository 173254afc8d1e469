# A p-value, and ways to find one.

# `error` is the Monte Carlo standard error over the p-value.
p_value <- function(log, error = 0, resamples = 0, at_floor = FALSE, value = exp(log)) {
  list(log = log, value = value, error = error, resamples = resamples, at_floor = at_floor)
}

# Values this close are ties: the same arrangement, summed in another order.
tie_floor <- function(observed) observed - tie * pmax(abs(observed), 1)

count_reaching <- function(observed, null) {
  length(null) - findInterval(tie_floor(observed), sort(null), left.open = TRUE)
}

# The test of the values `y`, where `exact` is the distribution of their top-k sums.
closed_form_test <- function(y, k, exact, value_distribution) {
  observed <- top_sums(y, k, value_distribution)
  if (identical(k, "adaptive")) {
    return(adaptive_exact(observed, length(y), exact$tail, exact$null_sums))
  }
  p <- exact$tail(observed[1], observed[2])
  if (identical(k, "storey") && !is.null(exact$with_chosen_k)) p <- exact$with_chosen_k(p)
  list(k = observed[2], p = p)
}
