# Measurements as an F table and tested terms.
#
# A term has its groups' sizes `n`, sums of weights `mass`, `means`, `effect`s and scores `z`, and
# the residuals' `moments` and `shape`. `unexplained` is each score's null variance, and
# `variances` those of the effects times their masses.

fit_model <- function(model, typ, wanted, options) {
  force(wanted) # A one-way model would never check it.
  if (model$family != "gaussian") {
    if (options$method != "auto" || options$use_var != "auto" || !is.null(options$scores)) {
      refuse("method, use_var and scores are for measurements, not for counts; leave them out.")
    }
    return(fit_rates(model, typ, wanted))
  }
  weights <- if (is.null(model$amount)) rep(1, length(model$y)) else model$amount
  if (min(weights) < max(weights) / 1e15) {
    refuse("The weights span a ratio above 1e15, which spoils the fit; set the least to 0.")
  }
  alone <- length(model$terms) == 1
  fit <- if (alone && min(weights) == max(weights)) {
    fit_rows(model, options)
  } else {
    fit_terms(model, if (alone) 2 else typ, wanted, sqrt(weights / mean(weights)), options)
  }
  fit$table$sum.sq <- fit$table$sum.sq * mean(weights)
  fit
}

# The last row is the residuals'. `f` may give the first row another F, with its df.
f_table <- function(labels, df, sum_sq, unit, f = NULL) {
  last <- length(df)
  squares <- sum_sq / df
  table <- data.frame(
    df = df, sum.sq = sum_sq * unit * unit, f = c(squares[-last] / squares[last], NA), df.num = df,
    df.den = df[last], share = sum_sq / sum_sq[last],
    row.names = make.unique(c(labels, "Residuals"))
  )
  table$f[df == 0] <- NA
  if (!is.null(f)) table[1, c("f", "df.num", "df.den")] <- f
  table$log.p <- mapply(function(f, ...) if (is.na(f)) NA else log_f_tail(f, ...),
    table$f, table$df.num, table$df.den)
  table
}

fit_rows <- function(model, options) {
  label <- model$terms[[1]]$label
  group <- model$terms[[1]]$cells
  codes <- as.integer(group)
  stripped <- strip_leading_digits(model$y)
  moments <- group_moments(stripped$y, codes)
  check_error_variance(moments, max(abs(moments$residuals)), label, model$rounding)
  if (!is.null(options$scores)) {
    stripped <- list(y = qnorm(rank(model$y) / (length(codes) + 1)), origin = 0)
    moments <- group_moments(stripped$y, codes)
  }
  y <- stripped$y
  moments$origin <- moments$origin + stripped$origin / moments$unit
  fit <- fit_moments(label, levels(group), moments, y, options)
  term <- c(fit$terms[[1]], list(y = y, codes = codes, residuals = moments$residuals))
  term$two_valued <- count_distinct(y, 2) <= 2
  if (options$use_var == "equal") {
    term$differ <- variances_differ(moments, codes)
    # If the groups are alike, untied normal scores are normal, however small the groups.
    if (!is.null(options$scores) && length(unique(y)) >= untied_share * length(y)) {
      term$shape$uncertain <- FALSE
    }
  }
  term$differ <- term$differ && !(term$two_valued && options$use_var != "equal")
  fit[c("terms", "residuals")] <- list(list(term), moments$residuals * moments$unit)
  fit$fitted <- term$means[codes]
  fit
}

fit_moments <- function(label, labels, moments, y, options) {
  n <- moments$n
  effect <- centre(moments$offsets, n)
  unexplained <- 1 - n / sum(n)
  z <- effect * sqrt(n / moments$mse)
  term <- list(
    label = label, labels = labels, n = n, mass = n, even = n, df = moments$df, moments = moments,
    means = (moments$origin + moments$offsets) * moments$unit, effect = effect * moments$unit,
    z = z, t = z / sqrt(unexplained), sigma = sqrt(moments$mse) * moments$unit, scale = 1,
    unexplained = unexplained, own_share = unexplained, variances = unexplained,
    differ = (if (options$use_var == "equal") moments_differ else bartlett_rejects)(moments),
    shape = if (!is.null(moments$sum4)) residual_shape(moments, n, moments$df, y, options$use_var)
  )
  welch <- if (options$use_var == "unequal") welch_f(moments, n)
  sums <- c(sum(n * effect^2), sum(moments$sum2))
  list(
    table = f_table(label, c(length(n) - 1, moments$df), sums, moments$unit, welch),
    terms = list(term)
  )
}

# `widest` is the largest residual, in the moments' unit.
check_error_variance <- function(moments, widest, label, rounding) {
  if (moments$df < 1) {
    refuse_one_row_each(label)
  }
  if (widest <= max(rounding / moments$unit, fit_error * diff(range(moments$offsets)))) {
    refuse(
      "The response has no variation within the groups of ", label, " beyond rounding, so there ",
      "is no test. Check that it is not a group-level value repeated by row."
    )
  }
}

refuse_one_row_each <- function(label) {
  refuse(
    "Each group of ", label, " has one row, which leaves no residual degrees of freedom. Pass the ",
    "rows that the values came from. For estimates with known standard errors, use ",
    "ot_outliers_from_estimates, with se = weights^-0.5 if the weights are inverse variances. For ",
    "z-scores use ot_test, and for counts of events set family."
  )
}
