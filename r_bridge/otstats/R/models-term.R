# Measurements as an F table and tested terms.
#
# A term has its groups' sizes `n`, `weight_sums`, `means`, `effect`s and scores `z`, and the
# residuals' `moments` and `shape`. `z_variances` are the scores' null variances, and `variances`
# those of the effects times the sums of weights, for errors of variance 1. The groups are measured
# from the means of the factors in `margins`. For each group, `same_contrast` has the first whose
# effect is a multiple of its own, and is NULL if there is no such.

fit_model <- function(model, typ, wanted, options) {
  force(wanted) # A one-way model would never check it.
  check_clusters(model, wanted, options)
  model <- with_references(model, wanted, options$question)
  if (model$family != "gaussian") {
    if (options$method != "auto" || !is.null(options$scores)) {
      refuse("method and scores are for measurements; leave them out. For counts, set use_var.")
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
  fit$terms <- lapply(fit$terms, function(term) {
    c(term, list(adjusted_means = adjusted_means(term, model, fit, weights / mean(weights))))
  })
  references <- setNames(lapply(model$terms, `[[`, "reference"), field(model$terms, "label"))
  fit <- measured_fit(fit, references, options)
  if (!is.null(model$clusters)) fit$terms <- lapply(fit$terms, by_cluster, model$clusters)
  fit
}

# The last row is the residuals'. `f` may give the first row another F, with its df.
f_table <- function(labels, df, sum_sq, scale, f = NULL) {
  last <- length(df)
  squares <- sum_sq / df
  table <- data.frame(
    df = df, sum.sq = sum_sq * scale * scale, f = c(squares[-last] / squares[last], NA),
    df.num = df, df.den = df[last], share = sum_sq / sum_sq[last],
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
  moments$origin <- moments$origin + stripped$origin / moments$scale
  fit <- fit_moments(label, levels(group), moments, y, options)
  term <- c(fit$terms[[1]], list(y = y, codes = codes, residuals = moments$residuals))
  if (options$use_var == "equal") {
    term$differ <- variances_differ(moments, codes)
    # If the groups are alike, untied normal scores are normal, however small the groups.
    if (!is.null(options$scores) && length(unique(y)) >= untied_share * length(y)) {
      term$shape$uncertain <- FALSE
    }
  }
  fit[c("terms", "residuals")] <- list(list(term), moments$residuals * moments$scale)
  fit$fitted <- term$means[codes]
  fit
}

fit_moments <- function(label, labels, moments, y, options) {
  n <- moments$n
  effect <- centre(moments$offsets, n)
  z_variances <- 1 - n / sum(n)
  z <- effect * sqrt(n / moments$mse)
  term <- list(
    label = label, labels = labels, n = n, weight_sums = n, effective_n = n, df = moments$df,
    moments = moments, inflation = 1, design_effects = 1,
    means = (moments$origin + moments$offsets) * moments$scale, effect = effect * moments$scale,
    z = z, sigma = sqrt(moments$mse) * moments$scale,
    z_variances = z_variances, own_weights = z_variances, variances = z_variances,
    margins = list(rep(1L, length(n))), same_contrast = if (length(n) == 2) c(1L, 1L),
    differ = options$use_var == "equal" && moments_differ(moments),
    shape = if (!is.null(moments$sum4)) residual_shape(moments, n, moments$df, y)
  )
  welch <- if (options$use_var == "unequal") welch_f(moments, n)
  sums <- c(sum(n * effect^2), sum(moments$sum2))
  list(
    table = f_table(label, c(length(n) - 1, moments$df), sums, moments$scale, welch),
    terms = list(term)
  )
}

# `widest` is the largest residual, over the moments' scale.
check_error_variance <- function(moments, widest, label, rounding) {
  if (moments$df < 1) {
    refuse_one_row_each(label)
  }
  if (widest <= max(rounding / moments$scale, fit_error * diff(range(moments$offsets)))) {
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

# Each z-score over its null standard deviation, which undoes the shrinkage of the fit.
studentised_sums <- function(term) term$z / sqrt(term$z_variances * term$design_effects)

# Each row's entry in its group's dummy column of length 1.
dummy_entries <- function(term) {
  if (is.null(term$dummy_entries)) 1 / sqrt(term$n)[term$codes] else term$dummy_entries
}
