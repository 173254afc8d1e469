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

# The statistics that are compared with draws. Each is a list of functions:
#   columns(y)        its numbers for one set of squares
#   score(columns)    what each column is ranked by; the first column is the data's
#   k(columns)        the k that is reported

drawn_statistic <- function(null, k) {
  if (identical(k, "adaptive")) adaptive_sum(null) else top_k_sum(null, k)
}

top_k_sum <- function(null, k) {
  list(
    columns = function(y) top_sums(y, k, null$value_distribution),
    # Each draw chose its own k, so draws are compared as z-scores.
    score = function(columns) standardise(columns[1, ], null$moments(columns[2, ])),
    k = function(columns) columns[2, 1]
  )
}

adaptive_sum <- function(null) {
  grid <- k_grid(length(null$observed))
  list(
    columns = function(y) top_sums(y, "adaptive"),
    score = rank_combination,
    k = function(columns) grid[strongest_row(columns)]
  )
}

# The row in which the first column is reached least often, and then lies furthest out.
strongest_row <- function(columns) {
  hits <- apply(columns, 1, function(row) count_reaching(row[1], row[-1]))
  distance <- apply(columns, 1, function(row) (row[1] - mean(row[-1])) / sd(row[-1]))
  order(hits, -distance)[1]
}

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
