# print and summary. A result that 0.1.0 stored has no `errors` or `table`.

# A p-value in words, such as "= 0.03". It is made from the log, so that it is never shown as zero.
p_clause <- function(log_p, at_floor = FALSE, digits = 4) {
  if (is.na(log_p)) return("undefined")
  exponent <- floor(log_p / log(10))
  text <- if (exponent > -300) {
    format(exp(log_p), digits = digits)
  } else {
    sprintf("%.2fe%.0f", exp(log_p - exponent * log(10)), exponent)
  }
  paste(if (at_floor) "<" else "=", text)
}

# `digits` is for statistics; p-values get one fewer.
print.ot_htest <- function(x, digits = 5, ...) {
  refuse_dots("print", ...)
  if (is.null(digits)) digits <- 5
  number <- function(value) format(value, digits = digits)
  p_value <- function(log_p, at_floor = FALSE) p_clause(log_p, at_floor, max(digits - 1, 1))
  cat("\n\t", x$method, "\n\ndata:  ", x$data.name, "\n", sep = "")
  cat("T = ", number(x$statistic), ", k = ", x$k, ", p-value ", p_value(x$log.p.value, x$at.floor),
    "\n", sep = "")
  if (x$mc.error > 0 && !x$at.floor) {
    cat("Monte Carlo error", format(x$mc.error, digits = 2), "from",
      format(x$n.resamples, scientific = FALSE), "draws\n")
  }
  if (inherits(x, "ot_anova")) {
    welch <- c(x$welch, x$use_var == "unequal")[1]
    name <- if (welch) "Welch's F" else if (is.null(x$counts)) "F" else "Likelihood ratio"
    cat(name, " = ", number(x$fvalue), ", p-value ", p_value(x$f.log.p.value), "\n", sep = "")
    if (welch) cat(strwrap(welch_note(x)), sep = "\n")
  }
  if (inherits(x, "ot_outliers")) {
    cat("mu = ", number(x$mu), ", tau = ", number(x$tau), ", alternative: ", x$alternative, "\n",
      sep = "")
  }
  writeLines(strwrap(c(scale_notes(x), data_notes(x), reference_notes(x), cluster_notes(x))))
  if (!is.null(x$groups)) cat(x$nobs, "rows in", x$n.groups, "groups;", x$n.dropped, "dropped\n")
  cat("\n")
  invisible(x)
}

scale_notes <- function(x) {
  if (!inherits(x, "ot_outliers") || is.null(x$counts)) return(NULL)
  scales <- if (x$family == "binomial") c("probability", "odds") else c("rate", "rates")
  paste0(
    "mu is a ", scales[1], ", and tau a standard deviation of log ", scales[2], ". Expected ",
    "counts are a typical group's, so they need not add up to the observed ones."
  )
}

data_notes <- function(x) {
  event <- dQuote(x$event, FALSE)
  lines <- x$integer.covariates
  c(
    character(), if (length(event)) paste0("The event is ", event, "."),
    if (isFALSE(yes_or_no(x$event))) {
      paste0(
        "So a high ratio means more of ", event, ". To count the other value, write I(",
        names(x$model)[1], " != ", event, ") ~ ..."
      )
    },
    if (length(lines)) {
      paste0(
        "Whole numbers are fitted as a line, and not as groups, in ", toString(lines), ". If they ",
        "are codes of groups, write ", as_factors(lines), "."
      )
    }
  )
}

reference_notes <- function(x) {
  if (!inherits(x, "ot_anova")) return(NULL)
  control <- x$control
  quantity <- if (is.null(x$counts)) "mean" else "rate"
  c(
    if (!is.null(control)) {
      paste0(
        "Effects are from the control, ", listed(control$labels), " (n = ", control$n, ", ",
        quantity, " ", format(control$mean, digits = 5), "), which is not among the groups."
      )
    } else if (!is.null(x$target)) {
      paste0("Both tests, and the effects, are against a ", quantity, " of ", x$target, ".")
    } else if (grepl("\\brelevel\\(|treatment\\b.*\\)", x$term)) {
      "Effects are from the mean, whatever the coding. To measure them from a group, set control."
    },
    if (!is.null(x$alternative)) {
      paste0("T, p_fwer and the intervals are one-sided (", x$alternative, "); F is not.")
    }
  )
}

cluster_notes <- function(x) {
  c(
    if (!is.null(x$n.clusters)) {
      classical <- if (inherits(x, "ot_anova")) " The classical test ignores them."
      paste0("T and the groups' results allow for ", x$n.clusters, " clusters.", classical)
    },
    sprintf(
      "%s is not tested, as the model leaves no variation between clusters in its groups.",
      x$untested
    ),
    if (!is.null(x$nested)) {
      paste0(
        x$nested, " is nested in ", x$term, ", so ", x$term, " is tested against the variation ",
        "within the groups of ", x$nested, ", and not between them. If those are a sample, take ",
        x$nested, " out of the formula and pass its factor as cluster."
      )
    }
  )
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

summary.ot_htest <- function(object, ...) {
  refuse_dots("summary", ...)
  structure(object, class = union("summary.ot_htest", class(object)))
}

# A result that was stored before 0.3.0 has no `scores`.
print.summary.ot_htest <- function(x, digits = 5, ...) {
  print.ot_htest(x, digits, ...)
  if (!is.null(scores <- x[["scores"]])) {
    cat(sum(scores$p_fwer <= 0.05), "of", nrow(scores), "scores have p_fwer <= 0.05.\n")
    hidden <- c("selected", if (isTRUE(all.equal(scores$score, scores$pvalue, 1e-9))) "score")
    print(scores[head(order(-x$values), 5), !names(scores) %in% hidden], digits = digits)
    if (is.null(x$correlated)) cat("The values are assumed to be independent; see corr.\n")
  }
  invisible(x)
}

summary.ot_anova <- function(object, n_groups = 5, ...) {
  refuse_dots("summary", ...)
  check_count(n_groups, "n_groups", 0)
  leading <- object$groups
  # They are picked for being extreme. An earlier release showed pointwise intervals.
  if (!is.null(object$errors)) {
    leading[c("lower", "upper")] <- group_intervals(object, 0.05, !is_format_3(object))
  }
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
  if (is_format_3(x)) return(format_3_order(x, alpha))
  # Where p-values tie at 1, or underflow, the scores decide.
  order(pmax(groups$pvalue, 1e-300), -directed(groups$z, x$limits$side))
}

print.summary.ot_anova <- function(x, digits = 5, signif.stars = FALSE, ...) {
  refuse_dots("print", ...)
  refuse_stars(signif.stars)
  if (is.null(digits)) digits <- 5
  test <- x$test
  print(test, digits = digits)
  if (!is.null(x$table)) print(x$table, digits = digits)
  print_groups(test, x$leading, max(digits - 1, 1))
  cat(strwrap(paste0("Method \"", test$p.method, "\", because ", test$reason, ".")), sep = "\n")
  if (inherits(test, "ot_anova")) writeLines(strwrap(c(disagreements(test), single_rows(test))))
  same <- if (is.null(test$counts)) "have one mean" else "have one rate"
  if (test$p.method == "permutation") same <- "share one distribution"
  if (inherits(test, "ot_outliers")) same <- "differ only by normal variation"
  if (!is.null(test$control) || !is.null(test$target)) {
    relation <- c("are not below", "equal", "are not above")[test$limits$side + 2]
    same <- paste(relation, if (is.null(test$control)) "the target" else "the control")
  }
  cat("H0: the groups ", same, if (NROW(test$table) > 2) ", given the other terms", ".\n", sep = "")
  invisible(x)
}

# Why two results fall on opposite sides of 0.05.
disagreements <- function(x) {
  found <- x$p.value <= 0.05
  named <- na.omit(x$groups$p_fwer <= 0.05)
  by_groups <- if (found) {
    "No group is named, as the evidence lies in several groups together."
  } else {
    paste(
      "A group is named although p is above 0.05, as that also looks for effects in several",
      "groups together."
    )
  }
  cause <- if (is.null(x$alternative)) "averages over all the groups." else "looks on both sides."
  by_f <- if (found) {
    paste("The classical p-value is above 0.05, as it", cause)
  } else {
    paste(
      "The classical p-value is below 0.05 and ours is not, as the first has more power where its",
      "assumptions hold, and is too small where they fail."
    )
  }
  differ <- c(length(named) && any(named) != found, isTRUE((x$f.p.value <= 0.05) != found))
  c(by_groups, by_f)[differ]
}

single_rows <- function(x) {
  plain <- x$p.method == "robust" && is.null(x$counts) && is.null(x$n.clusters)
  if (plain && median(x$groups$n) < 2) {
    paste(
      "Most groups have one row, which shows nothing of their spread, so this test can tell",
      "little. If all groups share one distribution, use_var = \"equal\" judges each by the pooled",
      "spread, and has more power."
    )
  }
}

refuse_stars <- function(signif.stars) {
  if (check_flag(signif.stars, "signif.stars")) {
    refuse("These tables have no significance stars; leave signif.stars out.")
  }
}

print_groups <- function(test, leading, digits) {
  p <- test$groups$p_fwer
  if (is.null(p)) {
    cat("\nLeading groups (the selected are the k largest, not each significant):\n")
  } else {
    cat("\n", sum(p <= 0.05, na.rm = TRUE), " of ", sum(!is.na(p)), " groups have p_fwer <= 0.05",
      if (anyNA(p)) paste(";", sum(is.na(p)), "effects are not identified"), ". ",
      if (is_format_3(test)) "Pointwise" else "Simultaneous", " 95% limits:\n", sep = "")
    own <- if (is.null(test$counts)) {
      c("n", "mean", "effect")
    } else {
      c("observed", "expected", "ratio")
    }
    leading <- leading[c(own, "lower", "upper", "z", "p_fwer")]
  }
  print(leading, digits = digits)
  cat("\n")
}

# print.anova would round the first of the two p-value columns to zero.
print.ot_table <- function(x, digits = 5, signif.stars = FALSE, ...) {
  refuse_dots("print", ...)
  refuse_stars(signif.stars)
  if (is.null(digits)) digits <- 5
  text <- vapply(names(x), function(name) {
    values <- x[[name]]
    cells <- format(values, digits = digits)
    if (startsWith(name, "Pr(")) cells <- format.pval(values, max(digits - 1, 1), 1e-300)
    bound <- name == "Pr(>T)" & row.names(x) %in% attr(x, "at.floor") & !startsWith(cells, "<")
    ifelse(is.na(values), "", ifelse(bound, paste("<", trimws(cells)), cells))
  }, character(nrow(x)))
  cat(attr(x, "heading"), "\n", sep = "")
  print(matrix(text, nrow(x), dimnames = dimnames(x)), quote = FALSE, right = TRUE)
  invisible(x)
}
