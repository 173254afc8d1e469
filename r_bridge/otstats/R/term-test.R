# The order-threshold test of one term, as a result.

term_test <- function(null, options, title, data_name) {
  k <- options$k
  method <- null$method
  if (method == "exact" && options$method %in% approximations) method <- options$method
  check_k(k, length(null$z), method)
  warn_of_total(null$term)
  moments <- function(k) null$moments(k, method == "published")
  values <- outward(null$z, null$side)^2
  chi_square <- read_null(NULL)
  outcome <- with_seed(options$rng, if (is.null(null$draw) || method %in% approximations) {
    found <- law_test(null$observed, k, method, c(null$law, moments = moments), chi_square)
    c(found, groupwise_by_law(null$term$t, null$term$df))
  } else {
    drawn_test(null, k, moments, options$n_resamples)
  })
  result <- new_result(
    title, values, k, method, outcome, moments, data_name, chi_square, null$scale
  )
  result[c("reason", "term", "n.groups", "errors", "limits")] <- list(
    null$reason, null$term$label, length(values), null$errors,
    c(null[c("yardsticks", "side")], outcome[intersect(c("critical", "levels"), names(outcome))])
  )
  result$counts <- null$term$counts
  result$ordinary <- null$ordinary
  result$groups <- group_table(result, null, outcome)
  result
}

# Where a named group holds the sum of all the others, as the last row of a table may.
warn_of_total <- function(term) {
  counts <- term$counts
  sums <- if (is.null(counts)) term$n * term$means else counts$observed
  at <- which.max(abs(sums))
  is_total <- function(x) isTRUE(abs(sum(x) - 2 * x[at]) < total_tolerance * abs(x[at]))
  likely <- 3 * term$n[at] <= sum(term$n)
  if (!is.null(counts)) likely <- is_total(counts$totals) || (likely && sums[at] > 100)
  named <- is.na(suppressWarnings(as.numeric(term$labels[at])))
  if (length(sums) >= fewest_groups_beside_a_total && likely && named && is_total(sums)) {
    caution(
      "otstats_total", "The group ", shown(term$labels[at]), " of ", term$label, " holds the sum ",
      "of all the others. If it is their total, drop its rows."
    )
  }
}

drawn_test <- function(null, k, moments, n_resamples) {
  student <- isTRUE(null$student)
  leaders <- leading(
    null$singles, isTRUE(null$step_down) * min(step_down_groups, length(null$z) - 1)
  )
  run <- c(
    null, may_stop = TRUE, watch = if (!student) function(drawn) watch_groups(drawn, leaders)
  )
  outcome <- resampled_test(run, k, moments, read_null(NULL), n_resamples)
  outcome$p <- sharpened(outcome$p, null, k)
  if (student) return(c(outcome, groupwise_by_law(null$term$t, null$term$df)))
  c(outcome, groupwise_by_draws(null, leaders, outcome$watched))
}

# Shares the level between the draws and the tests of far groups, and goes below the floor.
sharpened <- function(p, null, k) {
  if (!is.null(null[["far"]])) {
    value <- min(p$value / (1 - far_group_share), 1)
    p[c("log", "value")] <- list(log(value), value)
    far <- null$far - log(far_group_share)
    if (far < p$log) p[c("log", "value", "error")] <- list(far, exp(far), 0)
  }
  bound <- if (p$at_floor && !is.null(null$bound)) null$bound(k) else 0
  if (bound < p$log) p[c("log", "value")] <- list(bound, exp(bound))
  p
}

group_table <- function(result, null, outcome) {
  term <- null$term
  counts <- term$counts
  table <- data.frame(
    n = term$n, mean = term$means, effect = term$effect + !is.null(counts), z = null$z,
    selected = seq_along(null$z) %in% leading(result$values, result$k), p_fwer = outcome$p_fwer,
    p_fdr = outcome$p_fdr, se = null$errors$se, row.names = term$labels
  )
  if (is.null(counts)) return(table)
  result$groups <- table
  cbind(
    table, counts[c("observed", "expected")], ratio = table$effect, group_intervals(result, 0.05)
  )
}

# Positions of the largest squares, largest first. Ties go by the order of the levels.
leading <- function(squares, count) head(order(-signif(squares, 11)), count)

# How far each value lies in a direction that counts.
outward <- function(x, side) if (side) pmax(side * x, 0) else abs(x)

group_intervals <- function(result, alpha, simultaneous = FALSE) {
  effect <- result$groups$effect
  if (simultaneous) alpha <- alpha / max(sum(!is.na(effect)), 1)
  ends <- if (is.null(result$counts)) {
    effect + outer(error_margin(result$errors, alpha), c(-1, 1))
  } else {
    ratio_interval(result$counts, alpha) + 0 * effect
  }
  data.frame(lower = ends[, 1], upper = ends[, 2], row.names = row.names(result$groups))
}

# One tested term gives its own result, and several give a list of them. `rows` is NULL for
# summaries.
model_result <- function(results, fit, rows, class) {
  shared <- list(nobs = sum(results[[1]]$groups$n), n.dropped = 0)
  if (!is.null(rows)) {
    shared <- list(
      nobs = length(rows$y), n.dropped = rows$dropped, family = rows$family, event = rows$event,
      covariates = fit$covariates, model = rows$frame, fitted.values = fit$fitted,
      residuals = fit$residuals, df.residual = fit$table$df[nrow(fit$table)]
    )
    shared$na.action <- rows$na.action
    # With few groups in all, the groups that were meant may be among the covariates.
    few <- all(field(results, "n.groups") < enough_groups)
    if (few && length(rows$integer_covariates)) shared$integer.covariates <- rows$integer_covariates
  }
  results <- Map(function(result, term) {
    result[names(shared)] <- shared
    result$codes <- term$codes
    structure(result, class = c(class, class(result)))
  }, results, fit$terms)
  names(results) <- field(results, "term")
  if (length(results) == 1) return(results[[1]])
  shared$table <- results[[1]]$table
  structure(c(list(terms = results), shared), class = "ot_terms")
}
