# Repeats an analysis made in Python, and compares the numbers.
#
# `data` has variables named g1, g2, ... (group codes, 0 if missing), b1, ... (booleans) and
# x1, ... (numbers). They are the raw columns, and `settings$formula` is the user's formula in
# those names. Where R has no equal of that formula, they are Python's evaluated columns with
# the response y. `settings` and `python` hold text. No user's name or label is ever run.

# Functions of a formula that R lacks, or that would spread one missing value to every row.
formula_functions <- local({
  on_complete <- function(f) {
    function(x, ...) as.matrix(f(x[!is.na(x)], ...))[match(seq_along(x), which(!is.na(x))), ]
  }
  present <- function(f) function(x) f(x[!is.na(x)])
  list(
    groups = function(x) factor(match(x, unique(x[!is.na(x)]))),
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
  data[kind == "g"] <- lapply(data[kind == "g"], factor, exclude = 0)
  data[kind == "b"] <- lapply(data[kind == "b"], as.logical)
  text <- settings[["formula"]]
  if (is.null(text)) {
    for (stem in unique(sub("_.*", "", names(data)[kind == "x"]))) {
      data[[stem]] <- do.call(cbind, data[startsWith(names(data), paste0(stem, "_"))])
    }
    terms <- if (is.null(settings$terms)) "g1" else gsub("_[0-9]+", "", settings$terms)
    text <- paste("y ~", gsub(" ", " + ", terms))
  }
  list(formula = eval(str2lang(text), formula_functions), data = data)
}

# The F table by lm, from nested fits.
lm_table <- function(model, typ) {
  frame <- model.frame(model$formula, model$data, na.action = na.omit, drop.unused.levels = TRUE)
  saved <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(saved))
  y <- as.numeric(model.response(frame))
  unit <- 2^floor(log2(max(abs(y))))
  # lm's own tolerance would drop a time stamp or a year's cube.
  fit <- function(x, origin = y[1]) lm.fit(x, (y - origin) / unit, tol = 1e-11)
  uses <- attr(terms(frame), "factors") > 0
  # Each term has a column for each of its cells, whatever else is in the model.
  blocks <- lapply(colnames(uses), function(label) {
    term <- terms(reformulate(label, intercept = FALSE))
    model.matrix(term, structure(frame, terms = term))
  })
  design <- function(chosen) do.call(cbind, c(list(matrix(1, length(y))), blocks[chosen]))
  whole <- if (typ == 3) model.matrix(terms(frame), frame) else design(seq_along(blocks))
  full <- fit(whole)
  gain <- function(small, large) {
    df <- large$rank - small$rank
    c(df, if (df) sum((small$residuals - large$residuals)^2) else 0)
  }
  rows <- lapply(seq_along(blocks), function(i) {
    if (typ == 3) return(gain(fit(whole[, attr(whole, "assign") != i, drop = FALSE]), full))
    contains <- colSums(uses[uses[, i], , drop = FALSE]) == sum(uses[, i])
    others <- if (typ == 1) seq_len(i - 1) else which(!contains)
    gain(fit(design(others)), fit(design(c(others, i))))
  })
  if (typ == 3) rows <- c(list(gain(fit(whole[, -1, drop = FALSE], 0), full)), rows)
  df <- vapply(rows, `[`, 0, 1)
  sum_sq <- vapply(rows, `[`, 0, 2)
  f <- sum_sq / df / (sum(full$residuals^2) / full$df.residual)
  kept <- whole[, full$qr$pivot[seq_len(full$rank)], drop = FALSE]
  novelty <- abs(diag(full$qr$qr))[seq_len(full$rank)] / apply(kept, 2, norm, "2")
  list(
    terms = length(blocks), df = c(df, full$df.residual), F = f,
    sum_sq = c(sum_sq, sum(full$residuals^2)) * unit * unit,
    log_f_p = mapply(function(f, df) if (df) log_f_tail(f, df, full$df.residual) else NA, f, df),
    # lm loses digits on columns that are nearly collinear.
    accuracy = 1e-13 / min(novelty)
  )
}

one_way_values <- function(model, settings) {
  number_or_word <- function(text) if (grepl("^[0-9]+$", text)) as.numeric(text) else text
  options <- lapply(settings[intersect(names(settings), names(formals(ot_anova))[-1])], number_or_word)
  fit <- do.call(ot_anova, c(model, na.action = na.omit, options))
  # With resampling, the k that carried an adaptive test's evidence is itself random.
  k <- if (is.null(settings$python_k)) fit$k else as.numeric(settings$python_k)
  c(
    list(
      terms = 1, df = c(fit$n.groups - 1, fit$df.residual), sum_sq = fit$sum.sq, F = fit$fvalue,
      log_f_p = fit$f.log.p.value, method = fit$p.method, k = k,
      statistic = sum(sort(fit$values, decreasing = TRUE)[seq_len(k)]),
      log_p = fit$log.p.value, error = if (fit$mc.error > 0) fit$mc.error / fit$p.value else 0
    ),
    order_constants(fit$n.groups, k)
  )
}

# `python` has a row for each quantity: its key and position among R's values, Python's
# value, and the tolerance. The p-value's tolerance is Python's relative Monte Carlo error.
compare_with_python <- function(data, settings, python) {
  model <- read_model(data, settings)
  one_way <- length(labels(terms(model$formula))) == 1
  typ <- as.numeric(c(settings[["typ"]], 2)[1])
  values <- if (one_way) one_way_values(model, settings) else lm_table(model, typ)
  # An effect of zero is found only up to rounding, so such values are compared to the noise.
  mse <- tail(values$sum_sq, 1) / tail(values$df, 1)
  noise <- list(sum_sq = if (is.finite(mse)) 1e-4 * mse, F = 1e-4, statistic = 1e-4)
  rows <- lapply(seq_along(python$key), function(i) {
    key <- python$key[i]
    r <- c(values[[key]], NA)[as.numeric(python$position[i])]
    if (is.character(r)) {
      same <- r == python$value[i]
      return(data.frame(r = r, difference = 1 - same, tolerance = 0))
    }
    theirs <- as.numeric(python$value[i])
    tolerance <- as.numeric(python$tolerance[i])
    if (tolerance > 0) tolerance <- max(tolerance, values$accuracy)
    size <- max(abs(c(r, theirs)), noise[[key]])
    difference <- if (identical(r + 0, theirs)) 0 else abs(r - theirs) / size
    if (startsWith(key, "log_")) {
      # Relative to the larger p-value. Past 1e-300 only the logarithm is that accurate.
      difference <- -expm1(-abs(r - theirs) / max(1, -theirs / 690)^2)
      if (key == "log_p") {
        weights <- exp(c(theirs, r) - max(theirs, r))
        tolerance <- max(1e-6, 4 * sqrt(sum((weights * c(tolerance, values$error))^2)))
      }
    }
    data.frame(r = sprintf("%.17g", r), difference = difference, tolerance = tolerance)
  })
  table <- do.call(rbind, rows)
  table$verdict <- ifelse((table$difference <= table$tolerance) %in% TRUE, "agree", "DIFFER")
  table
}
