# Repeats an analysis made in Python, and compares the numbers.
#
# `data` has variables named g1, g2, ... (group codes, 0 if missing), b1, ... (booleans) and
# x1, ... (numbers). They are the raw columns, and `settings$formula` is the user's formula in
# those names. Where R has no equal of that formula, they are Python's evaluated columns with
# the response y. A test without a formula has its arguments there, and the columns of its
# correlation matrix as corr1, corr2, ... `settings` and `python` hold text.
# No user's name or label is ever run.

# No two factors share a label, so that a control's is in one term alone.
named_factor <- function(codes, name) {
  found <- factor(codes, exclude = c(0, NA))
  structure(found, levels = paste(name, levels(found)))
}

# Functions of a formula that R lacks, or that would spread one missing value to every row.
formula_functions <- local({
  on_complete <- function(f) {
    function(x, ...) as.matrix(f(x[!is.na(x)], ...))[match(seq_along(x), which(!is.na(x))), ]
  }
  present <- function(f) function(x) f(x[!is.na(x)])
  list(
    groups = function(x) named_factor(match(x, unique(x[!is.na(x)])), deparse1(substitute(x))),
    center = on_complete(function(x) x - mean(x)),
    scale = on_complete(function(x) (x - mean(x)) / sqrt(mean((x - mean(x))^2))),
    poly = on_complete(stats::poly), bs = splines::bs,
    mean = present(mean), median = present(median), sd = present(sd)
  )
})

# The formula and its data. Python's own terms are written like "g1:x2_1+g1:x2_2".
read_model <- function(data, settings) {
  data <- as.list(data)
  kind <- substr(names(data), 1, 1)
  data[kind == "g"] <- Map(named_factor, data[kind == "g"], names(data)[kind == "g"])
  data[kind == "b"] <- lapply(data[kind == "b"], as.logical)
  text <- settings[["formula"]]
  if (is.null(text)) {
    for (stem in unique(sub("_.*", "", names(data)[kind == "x"]))) {
      data[[stem]] <- do.call(cbind, data[startsWith(names(data), paste0(stem, "_"))])
    }
    terms <- gsub("_[0-9]+", "", settings$terms)
    text <- paste("y ~", gsub(" ", " + ", terms))
  }
  formula <- eval(str2lang(text), formula_functions)
  tested <- labels(terms(formula))[whole_setting(settings$tested)]
  model <- list(data = data, na.action = na.omit, terms = tested)
  if (!is.null(data$weights)) model$weights <- quote(weights)
  if (!is.null(data[["cluster"]])) model$cluster <- quote(factor(cluster, exclude = 0))
  if (!is.null(data$trials)) {
    formula[[2]] <- bquote(cbind(.(formula[[2]]), trials - .(formula[[2]])))
  }
  if (!is.null(data$exposure)) formula[[3]] <- bquote(.(formula[[3]]) + offset(log(exposure)))
  if (!is.null(data$offset)) formula[[3]] <- bquote(.(formula[[3]]) + offset(offset))
  c(formula = formula, model)
}

whole_setting <- function(text) as.numeric(strsplit(text, " ")[[1]])

# Python gives the control's term, and the places of its groups in the order of first appearance.
control_labels <- function(arguments, settings) {
  places <- whole_setting(settings$control)
  if (is.null(arguments$formula)) return(places)
  read <- function(formula, data, na.action, weights, cluster, family, terms, missing = "drop",
                   typ = 2) {
    read_call(match.call(), environment())
  }
  model <- do.call(read, c(arguments, family = settings$family))
  cells <- model$terms[[whole_setting(settings$control_term)]]$cells
  as.character(unique(cells)[places])
}

results_of <- function(fit) if (inherits(fit, "ot_terms")) fit$terms else list(fit)

run_analysis <- function(data, settings) {
  test <- get(settings[["test"]])
  arguments <- as.list(data)
  if ("formula" %in% names(formals(test))) {
    arguments <- read_model(data, settings)
  } else if (any(matrix <- startsWith(names(arguments), "corr"))) {
    arguments <- c(arguments[!matrix], list(corr = do.call(cbind, unname(arguments[matrix]))))
  }
  options <- settings[setdiff(intersect(names(settings), names(formals(test))),
    c("formula", "terms"))]
  number_or_word <- function(text) if (grepl("^[0-9]+$", text)) as.numeric(text) else text
  options <- lapply(options, number_or_word)
  if (!is.null(options$target)) options$target <- as.numeric(gsub("[()]", "", options$target))
  if (!is.null(options$control)) options$control <- control_labels(arguments, settings)
  list(fit = do.call(test, c(arguments, options)), formula = arguments$formula)
}

# R's numbers under the keys that Python names them by.
keyed_values <- function(results, formula, settings) {
  first <- results[[1]]
  each <- function(name) field(results, name)
  # Where Python's k is random, the statistic is compared at that k.
  python_k <- rep_len(whole_setting(settings$python_k), length(results))
  k <- ifelse(python_k > 0, python_k, each("k"))
  constants <- Map(function(result, k) order_constants(length(result$values), k), results, k)
  list(
    terms = if (!is.null(formula)) length(labels(terms(formula))), df = first$table$df,
    sum_sq = first$table$sum.sq, F = first$table$f, log_f_p = first$table$log.p,
    coefficient = first$covariates$estimate, coefficient_se = first$covariates$se,
    coefficient_df = first$covariates$df,
    method = each("p.method"), k = k, mean = field(constants, "mean"),
    variance = field(constants, "variance"), log_p = each("log.p.value"), mu = each("mu"),
    tau = each("tau"), eta = each("eta.squared"), omega = each("omega.squared"),
    statistic = mapply(
      function(x, k) sum(sort(x$values, decreasing = TRUE)[seq_len(k)]), results, k
    )
  )
}

# A value of zero is found only up to rounding, so small ones are compared with this.
noise_of <- function(key, position, values, results) {
  mse <- tail(values$sum_sq, 1) / tail(values$df, 1)
  switch(key,
    sum_sq = 1e-4 * if (is.null(results[[1]][["counts"]]) && is.finite(mse)) mse else 1,
    F = , statistic = , eta = , omega = 1e-4,
    coefficient = values$coefficient_se[position],
    mu = , tau = median(results[[position]]$groups$se, na.rm = TRUE),
    0
  )
}

compare_number <- function(r, python, tolerance, noise) {
  same <- identical(r + 0, python) || all(is.na(c(r, python)))
  difference <- if (same) 0 else abs(r - python) / max(abs(c(r, python)), noise)
  list(r = r, difference = difference, tolerance = tolerance)
}

# Relative to the larger p-value. Past 1e-300 only the logarithm is that accurate.
compare_log_p <- function(r, python, errors) {
  weights <- exp(c(python, r) - max(python, r))
  list(
    r = r, difference = -expm1(-abs(r - python) / max(1, -python / 690)^2),
    tolerance = max(1e-6, 4 * sqrt(sum((weights * errors)^2)))
  )
}

# The relative Monte Carlo errors of both p-values. There are none where the draws are shared, or
# below their floor.
pvalue_errors <- function(result, python_error, python_at_floor) {
  floor <- python_at_floor && result$at.floor && result$p.method != "exact"
  if (floor || python_error == 0) return(c(0, 0))
  c(
    python_error,
    if (result$mc.error > 0) result$mc.error / result$p.value else result$n.resamples > 0
  )
}

with_intervals <- function(result) {
  if (is.null(result$groups)) return(replace(result, "groups", list(result$scores)))
  result$groups[c("lower", "upper")] <- group_intervals(result, 0.05)
  result$groups[c("all_lower", "all_upper")] <- group_intervals(result, 0.05, TRUE)
  result
}

# The group that agrees least. Groups are in the order in which they first appear. For the
# p-value of a score, `tolerance` is the number of Python's draws, or 0 if it made none.
compare_groups <- function(result, column, python, tolerance) {
  table <- result$groups
  r <- table[if (is.null(result$codes)) TRUE else unique(na.omit(result$codes)), column]
  if (length(r) != length(python)) return(list(r = NA, difference = 1, tolerance = 0, group = 1))
  # The open ends of one-sided intervals agree if they are the same.
  open <- is.infinite(r) & (r == python) %in% TRUE
  size <- replace(pmax(abs(r), abs(python), 1e-300), open, 1)
  if (!startsWith(column, "p")) {
    size <- pmax(size, mean(size, na.rm = TRUE), if (column == "z") 1e-4 else 0)
    if (column == "effect") size <- pmax(size, median(1e-4 * table$se, TRUE))
  } else if (tolerance == 0) {
    tolerance <- 1e-6
  } else {
    tolerance <- 4 * counted_error((r + python) / 2, sum(1 / c(tolerance, result$n.resamples))) /
      size
  }
  difference <- ifelse(
    open | is.na(r) & is.na(python), 0, ifelse(is.na(r + python), 1, abs(r - python) / size)
  )
  tolerance <- zero_if_absent(rep_len(tolerance, length(r)))
  worst <- which.max(difference / pmax(tolerance, 1e-300))
  list(r = r[worst], difference = difference[worst], tolerance = tolerance[worst], group = worst)
}

# Of the difference of two counts of draws, given the sum of the inverses of their numbers.
counted_error <- function(p, inverse) sqrt(inverse * (p - p^2 + inverse))

# `python` has a row for each quantity: its key and position among R's values, Python's value, and
# the tolerance. The p-value's tolerance is Python's relative Monte Carlo error.
compare_with_python <- function(data, settings, python, groups = NULL) {
  analysis <- run_analysis(data, settings)
  results <- results_of(analysis$fit)
  if (any(startsWith(python$key, "groups_"))) results <- lapply(results, with_intervals)
  values <- keyed_values(results, analysis$formula, settings)
  at_floor <- rep_len(whole_setting(settings$at_floor), length(results))
  rows <- Map(function(key, position, value, tolerance) {
    r <- c(values[[key]], NA)[position]
    group <- 0
    found <- if (is.character(r)) {
      list(r = r, difference = 1 - (r == value), tolerance = 0)
    } else if (startsWith(key, "groups_") && position <= length(results)) {
      own <- which(groups$term == position)
      theirs <- as.numeric(groups[[sub("groups_", "", key)]])
      compared <- compare_groups(
        results[[position]], sub("groups_", "", key), theirs[own], tolerance
      )
      group <- own[compared$group]
      value <- sprintf("%.17g", theirs[group])
      compared
    } else if (startsWith(key, "log_") && !is.na(r)) {
      errors <- if (key == "log_p") {
        pvalue_errors(results[[position]], tolerance, at_floor[position])
      } else {
        0
      }
      compare_log_p(r, as.numeric(value), errors)
    } else {
      compare_number(
        r, as.numeric(value), tolerance, if (!is.na(r)) noise_of(key, position, values, results)
      )
    }
    text <- if (is.character(found$r)) found$r else sprintf("%.17g", as.numeric(found$r))
    data.frame(r = text, found[c("difference", "tolerance")], python = value, group = group)
  }, python$key, as.numeric(python$position), python$value, as.numeric(python$tolerance))
  table <- do.call(rbind, unname(rows))
  table$verdict <- ifelse((table$difference <= table$tolerance) %in% TRUE, "agree", "DIFFER")
  table
}
