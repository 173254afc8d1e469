# The order-threshold test of one term, as a result.

term_test <- function(null, options, title, data_name) {
  k <- options$k
  method <- method_of(null, options)
  check_k(k, length(null$observed), method)
  warn_of_total(null$term)
  require_defined(null$t_tests$t[!is.na(null$term$effect)])
  outcome <- with_seed(options$rng, significance(null, k, method, options$n_resamples))
  outcome <- c(outcome, adjusted_t_tests(null$t_tests))
  values <- directed(null$score$z, null$side)^2
  result <- new_result(title, values, k, method, outcome, null, data_name)
  limits <- list(side = null$side, single_step = !null$t_tests$step_down)
  result[c("reason", "term", "n.groups", "errors", "limits")] <- list(
    null$reason, null$term$label, length(values), null$errors, limits
  )
  result$format <- 4
  result$rates <- null$rates
  result$counts <- null$rates$counts
  result$control <- null$term[["pooled"]]
  result$ordinary <- null$random_effects
  result$groups <- group_table(result, null, outcome)
  result
}

method_of <- function(null, options) {
  if (null$method == "exact" && options$method %in% approximations) options$method else null$method
}

# `y` are the values that were summed, and `rule` is the argument k.
new_result <- function(title, y, rule, method, outcome, null, data_name) {
  k <- outcome$k
  statistic <- top_sums(y, k, null$value_distribution)[1]
  zscore <- standardise(statistic * null$inflation, null$moments(k, method == "published"))
  rule <- switch(as.character(rule), storey = "data-driven", adaptive = "adaptive", "fixed")
  p <- outcome$p
  structure(list(
    statistic = c(T = statistic), parameter = c(k = k), p.value = p$value,
    method = paste0(title, " (", rule, " k, ", method, ")"), data.name = data_name,
    k = k, zscore = zscore, log.p.value = p$log, p.method = method, mc.error = p$value * p$error,
    n.resamples = p$resamples, at.floor = p$at_floor, values = y,
    null.quantile = null$value_distribution$isf
  ), class = c("ot_htest", "htest"))
}

group_table <- function(result, null, outcome) {
  term <- null$term
  counts <- term$counts
  table <- data.frame(
    n = term$n, mean = term$means, effect = if (is.null(counts)) term$effect else term$effect + 1,
    z = null$score$z, selected = seq_along(term$n) %in% leading(result$values, result$k),
    p_fwer = outcome$p_fwer, p_fdr = outcome$p_fdr, se = null$errors$se, row.names = term$labels
  )
  if (is.null(counts)) {
    table$pvalue <- outcome$pvalue
    table$adjusted_mean <- term$adjusted_means
    return(table)
  }
  result$groups <- table
  cbind(
    table, counts[c("observed", "expected")], ratio = table$effect, group_intervals(result, 0.05),
    pvalue = outcome$pvalue
  )
}

# The fit, with its covariates' standard errors made to follow the tests that ran.
following <- function(fit, nulls) {
  robust <- Find(function(null) !is.null(null$covariates), nulls)
  if (!is.null(robust)) fit$covariates <- robust$covariates()
  fit
}

# One tested term gives its own result, and several give a list of them. `rows` is NULL for
# summaries.
model_result <- function(results, fit, rows, class) {
  shared <- list(nobs = sum(results[[1]]$groups$n, results[[1]]$control$n), n.dropped = 0)
  if (!is.null(rows)) {
    shared <- list(
      nobs = length(rows$y), n.dropped = rows$dropped, family = rows$family, event = rows$event,
      covariates = fit$covariates, model = rows$frame, fitted.values = fit$fitted,
      residuals = fit$residuals, df.residual = fit$table$df[nrow(fit$table)]
    )
    shared$na.action <- rows$na.action
    if (!is.null(rows$clusters)) shared$n.clusters <- max(rows$clusters)
    shared$untested <- field(Filter(function(term) !is.null(term$absorbed_by), rows$terms), "label")
    # With few groups in all, the groups that were meant may be among the covariates.
    few <- all(field(results, "n.groups") < enough_groups)
    if (few && length(rows$integer_covariates)) shared$integer.covariates <- rows$integer_covariates
  }
  results <- Map(function(result, term) {
    result[names(shared)] <- shared
    # A control's rows have no row of the groups' table.
    treated <- term$from_control$treated
    result$codes <- if (is.null(treated)) term$codes else match(term$codes, treated)
    if (!length(result$codes)) result$codes <- NULL
    outer <- Find(function(given) given$label == term$label, rows$terms)
    if (is.null(rows$clusters)) result$nested <- nested_in(outer, rows$terms)
    structure(result, class = c(class, class(result)))
  }, results, fit$terms)
  names(results) <- field(results, "term")
  if (length(results) == 1) return(results[[1]])
  shared$table <- results[[1]]$table
  structure(c(list(terms = results), shared), class = "ot_terms")
}
