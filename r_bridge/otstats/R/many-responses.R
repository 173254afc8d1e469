# The tests of many responses.

# A fault of the design or the options is raised here, and not blamed on each response.
plan_many <- function(fit_to, nobs, terms, options) {
  found <- fit_to(with_seed(0, rnorm(nobs)), terms)
  controlled <- Filter(function(term) !is.null(term$from_control), found$terms)
  chosen <- if (length(controlled)) controlled else found$terms
  if (length(chosen) > 1) {
    refuse(
      "The table has one test for each response, but the formula has several categorical terms. ",
      "Set terms to one of ", toString(dQuote(field(chosen, "label"), FALSE)), "."
    )
  }
  null <- suppressWarnings(choose_method(chosen[[1]], options))
  check_k(options$k, length(null$observed), method_of(null, options))
  label <- chosen[[1]]$label
  list(fit = function(y) fit_to(y, label), kept = found$rows, options = options)
}

untested_row <- function(nobs, note) {
  list(
    nobs = nobs, fvalue = NA_real_, f_pvalue = NA_real_, k = 0, statistic = NA_real_,
    pvalue = NA_real_, log_pvalue = NA_real_, at_floor = FALSE, method = "not tested",
    top_group = NA_character_, effect = NA_real_, mc_error = NA_real_, n_resamples = 0, note = note,
    warnings = list()
  )
}

why_untestable <- function(y) {
  if (!length(y)) return("The response is empty: it is missing in every row.")
  if (any(is.infinite(y))) return("The response is infinite in some rows. Check for a log of zero.")
  if (min(y) == max(y)) "The response is constant."
}

# A total is one in every response, but among thousands some would add up by chance. So only the
# `first` is checked for one.
response_row <- function(y, plan, seed, first) {
  present <- y[plan$kept][!is.na(y[plan$kept])]
  row <- untested_row(length(present), why_untestable(present))
  if (!is.null(row$note)) return(row)
  warnings <- list()
  keep <- function(warning) {
    warnings <<- c(warnings, list(warning))
    invokeRestart("muffleWarning")
  }
  found <- tryCatch(
    withCallingHandlers(tested_row(plan$fit(y), plan$options, seed, first),
      otstats_warning = keep),
    otstats_error = function(error) list(note = conditionMessage(error))
  )
  if (is.null(found$note)) found$note <- paste(field(warnings, "message"), collapse = " ")
  replace(row, c(names(found), "warnings"), c(found, list(warnings)))
}

tested_row <- function(fit, options, seed, first) {
  null <- choose_method(fit$terms[[1]], options)
  method <- method_of(null, options)
  check_k(options$k, length(null$observed), method)
  if (first) warn_of_total(null$term)
  if (method == "robust") seed <- options$rng
  outcome <- with_seed(seed, significance(null, options$k, method, options$n_resamples))
  z <- null$score$z
  size <- if (null$side) null$side * z else abs(z)
  top <- leading((1 + size - min(size)) * !is.na(null$term$effect), 1)
  classical <- fit$table[match(null$term$label, row.names(fit$table)), ]
  p <- outcome$p
  list(
    fvalue = classical$f, f_pvalue = exp(classical$log.p), k = outcome$k,
    statistic = top_sums(directed(z, null$side)^2, outcome$k, null$value_distribution)[1],
    pvalue = p$value, log_pvalue = p$log, at_floor = p$at_floor, method = method,
    top_group = null$term$labels[top], effect = null$term$effect[top],
    mc_error = p$value * p$error, n_resamples = p$resamples
  )
}

# The table of many responses, and the warnings that it needs.

many_table <- function(rows, labels, nobs) {
  columns <- function(...) lapply(setNames(nm = c(...)), function(name) field(rows, name))
  p <- field(rows, "pvalue")
  table <- data.frame(
    columns("nobs", "fvalue", "f_pvalue", "k", "statistic", "pvalue", "log_pvalue", "at_floor"),
    columns("method", "top_group", "effect"), p_fdr = p.adjust(p, "BH"),
    p_fwer = p.adjust(p, "holm"), columns("mc_error", "n_resamples"),
    n_dropped = nobs - field(rows, "nobs"), columns("note"), row.names = labels
  )
  warn_once_of_each_kind(table, lapply(rows, `[[`, "warnings"))
  table
}

warn_once_of_each_kind <- function(table, warnings) {
  labels <- dQuote(row.names(table), FALSE)
  if (length(untested <- which(table$method == "not tested"))) {
    caution(
      "otstats_untested", length(untested), " of ", nrow(table), " responses could not be tested, ",
      "and do not count in p_fdr or p_fwer. The column note says why; for ", labels[untested[1]],
      ": ", table$note[untested[1]]
    )
  }
  owners <- rep(labels, lengths(warnings))
  warnings <- unlist(warnings, recursive = FALSE)
  kinds <- vapply(warnings, function(warning) class(warning)[1], "")
  for (first in which(!duplicated(kinds))) {
    caution(
      kinds[first], sum(kinds == kinds[first]), " of ", nrow(table), " responses have a warning ",
      "in the column note; for ", owners[first], ": ", conditionMessage(warnings[[first]])
    )
  }
}
