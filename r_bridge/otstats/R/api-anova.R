# Order-threshold ANOVA, from rows or from group summaries.

ot_anova <- function(formula, data, subset, na.action, k = NULL, method = "auto",
                     use_var = "auto", scores = NULL, missing = "drop", n_resamples = NULL,
                     rng = 0, weights, family = "gaussian", typ = 2, terms = NULL, cluster = NULL,
                     control = NULL, target = NULL, alternative = "two.sided", ...) {
  refuse_further_arguments(...)
  question <- read_question(alternative, control, target)
  options <- read_options(k, method, use_var, scores, n_resamples, rng, question)
  model <- read_call(match.call(), environment(), parent.frame())
  if (is.null(k) && model$family != "gaussian") options$k <- "adaptive"
  fit <- fit_model(model, typ, wanted_terms(model, terms), options)
  with_call(anova_result(fit, model, options, typ), match.call(), formula)
}

ot_anova_from_stats <- function(n, mean, var, skew = NULL, kurtosis = NULL, labels = names(mean),
                                k = NULL, method = "auto", use_var = "auto",
                                n_resamples = NULL, rng = 0, control = NULL, target = NULL,
                                alternative = "two.sided") {
  question <- read_question(alternative, control, target)
  options <- read_options(k, method, use_var, NULL, n_resamples, rng, question)
  given <- read_summaries(
    list(mean = mean, n = n, var = var, skew = skew, kurtosis = kurtosis), labels
  )
  read <- row.names(given)
  given <- given[given$n > 0, ]
  moments <- moments_from_summaries(given)
  rounding <- rounding_steps * .Machine$double.eps * max(abs(given$mean))
  check_error_variance(moments, sqrt(max(given$var)) / moments$scale, "the summaries", rounding)
  fit <- fit_moments("group", row.names(given), moments, NULL, options)
  fit$terms[[1]]$adjusted_means <- fit$terms[[1]]$means
  references <- references_of(question, list(group = row.names(given)), list(group = read))
  anova_result(measured_fit(fit, references, options), NULL, options, 2)
}

anova_result <- function(fit, model, options, typ) {
  several <- length(model$terms) > 1
  title <- paste("Order-threshold", if (several) paste("type", typ) else "one-way", "ANOVA")
  table <- fit$table
  nulls <- lapply(fit$terms, choose_method, options)
  results <- lapply(nulls, function(null) {
    name <- if (is.null(model)) "group summaries" else paste(model$response, "by", null$term$label)
    result <- term_test(null, options, title, name)
    if (null$side) result$alternative <- alternative_of(null$side)
    result$target <- options$question$target
    result
  })
  tested <- match(field(results, "term"), row.names(table))
  for (name in c("k", "statistic", "p.value", "at.floor")) {
    table[[name]] <- replace(rep(NA_real_, nrow(table)), tested, field(results, name))
  }
  results <- Map(with_classical_test, results, tested, list(table), list(options), several)
  model_result(results, following(fit, nulls), model, "ot_anova")
}

with_classical_test <- function(result, index, table, options, several) {
  row <- table[index, ]
  residual <- table[nrow(table), ]
  result[c("fvalue", "f.df", "f.p.value", "f.log.p.value")] <-
    list(row$f, c(row$df.num, row$df.den), exp(row$log.p), row$log.p)
  result[c("df.residual", "sum.sq", "table")] <-
    list(residual$df, c(row$sum.sq, residual$sum.sq), table)
  welch <- options$use_var == "unequal" && !several && is.null(result$counts)
  result[c("use_var", "scores", "welch")] <- list(options$use_var, options$scores, welch)
  if (is.null(result$counts)) {
    others <- (sum(result$groups$n, result$control$n) - row$df) / residual$df
    result$eta.squared <- row$share / (row$share + 1)
    result$omega.squared <- (row$share - row$df / residual$df) / (row$share + others)
  }
  result
}
