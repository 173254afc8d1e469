# print, summary, anova, coef and confint. A result that 0.1.0 stored has no `errors` or `table`.

# From the log, so that a p-value is never shown as zero.
p_clause <- function(log_p, at_floor = FALSE) {
  if (is.na(log_p)) return("undefined")
  exponent <- floor(log_p / log(10))
  text <- if (exponent > -300) {
    format(exp(log_p), digits = 4)
  } else {
    sprintf("%.2fe%.0f", exp(log_p - exponent * log(10)), exponent)
  }
  paste(if (at_floor) "<" else "=", text)
}

print.ot_htest <- function(x, ...) {
  cat("\n\t", x$method, "\n\ndata:  ", x$data.name, "\n", sep = "")
  cat("T = ", format(x$statistic, digits = 5), ", k = ", x$k, ", p-value ",
    p_clause(x$log.p.value, x$at.floor), "\n", sep = "")
  if (x$mc.error > 0 && !x$at.floor) {
    cat("Monte Carlo error", format(x$mc.error, digits = 2), "from",
      format(x$n.resamples, scientific = FALSE), "draws\n")
  }
  if (inherits(x, "ot_anova")) print_classical_test(x)
  if (inherits(x, "ot_outliers")) {
    cat("mu = ", format(x$mu, digits = 5), ", tau = ", format(x$tau, digits = 5), ", alternative: ",
      x$alternative, "\n", sep = "")
  }
  if (!is.null(x$event)) cat("The event is ", dQuote(x$event, FALSE), ".\n", sep = "")
  if (!is.null(x$groups)) cat(x$nobs, "rows in", x$n.groups, "groups;", x$n.dropped, "dropped\n")
  cat("\n")
  invisible(x)
}

print_classical_test <- function(x) {
  welch <- c(x$welch, x$use_var == "unequal")[1]
  name <- if (welch) "Welch's F" else if (is.null(x$counts)) "F" else "Likelihood ratio"
  cat(
    name, " = ", format(x$fvalue, digits = 5), ", p-value ", p_clause(x$f.log.p.value), "\n",
    sep = ""
  )
  if (welch) cat(strwrap(welch_note(x)), sep = "\n")
}

welch_note <- function(x) {
  if (is.na(x$fvalue)) return("Welch's F is undefined: fewer than two groups vary within.")
  left_out <- x$n.groups - 1 - x$f.df[1]
  paste0(
    "Welch's F is on ", x$f.df[1], " and ", sprintf("%.1f", x$f.df[2]), " df",
    if (left_out) paste(", without the", left_out, "groups that do not vary"),
    ". It rejects far too often with many small groups; T does not."
  )
}

summary.ot_htest <- function(object, ...) object

summary.ot_anova <- function(object, n_groups = 5, ...) {
  check_count(n_groups, "n_groups", 0)
  leading <- object$groups
  if (!is.null(object$errors)) leading[c("lower", "upper")] <- group_intervals(object, 0.05)
  parts <- list(
    test = object, table = if (inherits(object, "ot_anova")) anova(object),
    leading = leading[head(strongest(object), n_groups), ]
  )
  structure(parts, class = "summary.ot_anova")
}

summary.ot_outliers <- summary.ot_anova

# The groups in order of their evidence, the significant ones first.
strongest <- function(x, alpha = 0.05) {
  groups <- x$groups
  if (is.null(x$errors) || all(is.na(groups$effect))) return(order(-abs(groups$z)))
  by_z <- !is.null(x$ordinary) || !is.null(x$counts)
  signed <- if (by_z) groups$z else groups$effect / x$limits$yardsticks
  order(groups$p_fwer > alpha, -outward(signed, x$limits$side))
}

print.summary.ot_anova <- function(x, ...) {
  test <- x$test
  print(test)
  if (!is.null(x$table)) print(x$table)
  print_groups(test, x$leading)
  cat(strwrap(paste0("Method \"", test$p.method, "\", because ", test$reason, ".")), sep = "\n")
  same <- if (is.null(test$counts)) "have one mean" else "have one rate"
  if (test$p.method == "permutation") same <- "share one distribution"
  if (inherits(test, "ot_outliers")) same <- "differ only by normal variation"
  cat("H0: the groups ", same, if (NROW(test$table) > 2) ", given the other terms", ".\n", sep = "")
  invisible(x)
}

print_groups <- function(test, leading) {
  p <- test$groups$p_fwer
  if (is.null(p)) {
    cat("\nLeading groups (the selected are the k largest, not each significant):\n")
  } else {
    cat("\n", sum(p <= 0.05, na.rm = TRUE), " of ", sum(!is.na(p)), " groups have p_fwer <= 0.05",
      if (anyNA(p)) paste(";", sum(is.na(p)), "effects are not identified"), ".\n", sep = "")
    own <- if (is.null(test$counts)) {
      c("n", "mean", "effect")
    } else {
      c("observed", "expected", "ratio")
    }
    leading <- leading[c(own, "lower", "upper", "z", "p_fwer")]
  }
  print(leading, digits = 4)
  cat("\n")
}

anova.ot_anova <- function(object, ...) {
  if (...length()) refuse("anova() takes one ot_anova result; models cannot be compared.")
  rows <- object[["table"]]
  if (is.null(rows)) {
    rows <- data.frame(
      df = c(object$n.groups - 1, object$df.residual), sum.sq = object$sum.sq,
      f = c(object$fvalue, NA),
      log.p = c(object$f.log.p.value, NA), k = c(object$k, NA),
      statistic = c(unname(object$statistic), NA), p.value = c(object$p.value, NA),
      row.names = c(object$term, "Residuals")
    )
  }
  counts <- !c(object[["family"]], "gaussian")[1] == "gaussian"
  table <- cbind(
    rows[c("df", "sum.sq")], mean = ifelse(rows$df > 0, rows$sum.sq / rows$df, NA), f = rows$f,
    p = exp(rows$log.p), rows[c("k", "statistic", "p.value")]
  )
  names(table) <- c("Df", "Sum Sq", "Mean Sq", "F value", "Pr(>F)", "k", "T", "Pr(>T)")
  if (counts) table <- setNames(table[-(3:4)], c("Df", "Deviance", "Pr(>Chi)", "k", "T", "Pr(>T)"))
  heading <- paste("Analysis of", if (counts) "Deviance" else "Variance", "Table\n")
  structure(table, class = c("ot_table", "anova", "data.frame"), heading = heading)
}

# print.anova would round the first of the two p-value columns to zero.
print.ot_table <- function(x, ...) {
  text <- vapply(names(x), function(name) {
    values <- x[[name]]
    is_p <- startsWith(name, "Pr(")
    cells <- if (is_p) format.pval(values, 4, 1e-300) else format(values, digits = 5)
    ifelse(is.na(values), "", cells)
  }, character(nrow(x)))
  cat(attr(x, "heading"), "\n", sep = "")
  print(matrix(text, nrow(x), dimnames = dimnames(x)), quote = FALSE, right = TRUE)
  invisible(x)
}

nobs.ot_anova <- function(object, ...) object$nobs

nobs.ot_outliers <- nobs.ot_anova

coef.ot_anova <- function(object, which = "groups", ...) {
  if (check_choice(which, "which", c("groups", "covariates")) == "groups") {
    return(setNames(object$groups$effect, row.names(object$groups)))
  }
  setNames(as.numeric(object$covariates$estimate), row.names(object$covariates))
}

coef.ot_outliers <- coef.ot_anova

confint.ot_anova <- function(object, parm, level = 0.95, simultaneous = FALSE, ...) {
  check_level(level, "level", simultaneous)
  ends <- as.matrix(group_intervals(require_effects(object), 1 - level, simultaneous))
  shares <- format(50 + c(-50, 50) * level, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(ends) <- list(row.names(object$groups), paste(shares, "%"))
  if (missing(parm)) ends else ends[parm, , drop = FALSE]
}

confint.ot_outliers <- confint.ot_anova

require_effects <- function(x) {
  if (inherits(x, "ot_terms")) refuse_several(x)
  if (!inherits(x, c("ot_anova", "ot_outliers"))) {
    refuse("Pass a result of ot_anova or ot_outliers.")
  }
  if (is.null(x$errors)) {
    refuse("This result was stored by otstats 0.1.0, which kept no standard errors; run it again.")
  }
  x
}
