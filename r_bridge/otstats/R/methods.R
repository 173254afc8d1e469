# print, summary, anova, plot, and broom's tidy and glance.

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
  if (inherits(x, "ot_anova")) {
    cat(if (x$use_var == "unequal") "Welch's ", "F = ", format(x$fvalue, digits = 5),
      ", p-value ", p_clause(x$f.log.p.value), "\n", sep = "")
    if (x$use_var == "unequal") cat(strwrap(welch_note(x)), sep = "\n")
    cat(x$nobs, "rows in", x$n.groups, "groups;", x$n.dropped, "dropped for missing values\n")
  }
  cat("\n")
  invisible(x)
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

summary.ot_anova <- function(object, ...) {
  leading <- head(object$groups[order(-abs(object$groups$z)), ], 5)
  parts <- list(test = object, table = anova(object), leading = leading)
  structure(parts, class = "summary.ot_anova")
}

print.summary.ot_anova <- function(x, ...) {
  print(x$test)
  print(x$table)
  cat("\nLeading groups (the selected are the k largest, not each significant):\n")
  print(x$leading, digits = 4)
  cat("\nMethod \"", x$test$p.method, "\", because ", x$test$reason, ".\n", sep = "")
  shared <- x$test$p.method == "permutation"
  cat("H0: the groups ", if (shared) "share one distribution" else "have one mean", ".\n", sep = "")
  invisible(x)
}

anova.ot_anova <- function(object, ...) {
  if (...length()) refuse("anova() takes one ot_anova result; models cannot be compared.")
  df <- c(object$n.groups - 1, object$df.residual)
  table <- data.frame(df, object$sum.sq, object$sum.sq / df)
  row.names(table) <- c(object$term, "Residuals")
  table <- cbind(table, rbind(
    unname(c(object$fvalue, object$f.p.value, object$k, object$statistic, object$p.value)), NA
  ))
  names(table) <- c("Df", "Sum Sq", "Mean Sq", "F value", "Pr(>F)", "k", "T", "Pr(>T)")
  class(table) <- c("ot_table", "anova", "data.frame")
  structure(table, heading = "Analysis of Variance Table\n")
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

plot.ot_htest <- function(x, main = x$data.name, xlab = "Rank", ylab = NULL, ...) {
  grouped <- inherits(x, "ot_anova")
  onto <- if (grouped) sqrt else identity
  if (is.null(ylab)) ylab <- if (grouped) "Standardised effect, |z|" else "Value summed"
  n <- length(x$values)
  leading <- order(-x$values)
  rank <- unique(round(exp(seq(0, log(n), length.out = 1500))))
  size <- onto(x$values[leading[rank]])
  band <- function(level) onto(x$null.quantile(qbeta(level, rank, n - rank + 1)))
  plot(rank, size, type = "n", log = "x", ylim = range(1.1 * size, band(0.025), band(0.975)),
    main = main, xlab = xlab, ylab = ylab, ...)
  polygon(c(rank, rev(rank)), c(band(0.025), rev(band(0.975))), col = "grey88", border = NA)
  lines(rank, band(0.5), col = "grey40")
  style <- 1 + (rank > x$k)
  points(rank, size, pch = c(18, 20)[style], col = c("#D55E00", "#0072B2")[style])
  if (grouped) {
    labels <- row.names(x$groups)[head(leading, 3)]
    text(head(rank, 3), head(size, 3), labels, pos = 3, cex = 0.7, xpd = NA)
  }
  legend("topright", c("selected", "others", "95% normal-theory envelope"), pch = c(18, 20, 15),
    col = c("#D55E00", "#0072B2", "grey88"), bty = "n")
  invisible(x)
}

as_tidy <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

tidy_result <- function(x, ...) {
  row <- data.frame(
    statistic = unname(x$statistic), k = x$k, p.value = x$p.value, method = x$p.method
  )
  if (inherits(x, "ot_anova")) {
    row <- cbind(term = x$term, row, fvalue = x$fvalue, f.p.value = x$f.p.value)
  }
  as_tidy(row)
}

# broom's own method would warn of the three columns that it does not know.
tidy_table <- function(x, ...) {
  known <- c(
    Df = "df", `Sum Sq` = "sumsq", `Mean Sq` = "meansq", `F value` = "statistic",
    `Pr(>F)` = "p.value"
  )
  renamed <- ifelse(names(x) %in% names(known), known[names(x)], make.names(names(x)))
  as_tidy(data.frame(term = row.names(x), setNames(c(x), renamed)))
}

glance_result <- function(x, ...) {
  extra <- c("zscore", "mc.error", "n.resamples", "nobs", "n.dropped", "n.groups", "df.residual")
  as_tidy(cbind(tidy_result(x), unclass(x)[intersect(extra, names(x))]))
}
