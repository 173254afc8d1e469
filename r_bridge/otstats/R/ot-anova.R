# One-way order-threshold ANOVA.

ot_anova <- function(formula, data, subset, na.action, k = "storey", method = "auto",
                     use_var = "equal", scores = NULL, missing = "drop", n_resamples = NULL,
                     rng = 0) {
  check_choice(method, "method", c("auto", "exact", "permutation", approximations))
  unequal <- check_choice(use_var, "use_var", c("equal", "unequal")) == "unequal"
  check_choice(missing, "missing", c("drop", "raise"))
  if (!is.null(scores)) check_choice(scores, "scores", "normal")
  if (!is.null(n_resamples)) check_draws(n_resamples)
  na_action <- if (missing == "raise") na.fail else if (!base::missing(na.action)) na.action
  model <- read_model_frame(match.call(), formula, if (!base::missing(data)) data, na_action)

  stripped <- strip_leading_digits(model$y)
  codes <- as.integer(model$group)
  moments <- group_moments(stripped$y, codes)
  check_error_variance(moments, model$label, model$rounding)
  if (!is.null(scores)) {
    stripped <- list(y = qnorm(rank(model$y) / (length(model$y) + 1)), origin = 0)
    moments <- group_moments(stripped$y, codes)
  }
  y <- stripped$y
  check_k(k, nlevels(model$group), method)
  shape <- judge_shape(y, moments, unequal, !is.null(scores))
  choice <- choose_method(method, shape)
  check_spread(moments, codes, unequal, shape$skew)
  result <- anova_test(y, moments, k, choice$method, unequal, n_resamples, rng, model$name)
  result$groups$mean <- result$groups$mean + stripped$origin
  row.names(result$groups) <- levels(model$group)
  result[c("reason", "term", "nobs", "n.dropped", "use_var", "scores")] <-
    list(choice$reason, model$label, length(y), model$dropped, use_var, scores)
  class(result) <- c("ot_anova", class(result))
  result
}

check_error_variance <- function(moments, label, rounding) {
  if (moments$df < 1) {
    refuse("Each group of ", label, " has one row, which leaves no residual degrees of freedom.")
  }
  noise <- max(rounding / moments$unit, fit_error * diff(range(moments$offsets)))
  if (max(abs(moments$residuals)) <= noise) {
    refuse(
      "The response has no variation within the groups of ", label, " beyond rounding, so there ",
      "is no test. Check that it is not a group-level value repeated by row."
    )
  }
}

check_spread <- function(moments, codes, unequal, skewed) {
  if ((unequal && !skewed) || !variances_differ(moments, codes)) return(invisible())
  if (unequal) {
    caution(
      "otstats_non_normality", "The errors are skewed and the variances differ, so the p-value ",
      "may be far too small even with use_var = \"unequal\". Transform the response."
    )
  } else {
    caution(
      "otstats_unequal_variance", "The groups' variances differ, so the p-value may be far too ",
      "small. Use use_var = \"unequal\"."
    )
  }
}

choose_method <- function(method, shape) {
  if (!method %in% c("auto", "permutation") && shape$clear) {
    caution(
      "otstats_non_normality", "The normal-theory p-value may be far off, as ", shape$objection,
      ". Use method = \"auto\"."
    )
  }
  if (method != "auto") {
    list(method = method, reason = "it was requested")
  } else if (is.null(shape$objection)) {
    list(method = "exact", reason = "the residuals show no departure from normality that matters")
  } else {
    list(method = "permutation", reason = shape$objection)
  }
}

anova_test <- function(y, moments, k, method, unequal, n_resamples, rng, data_name) {
  n <- moments$n
  a <- length(n)
  effect <- centre(moments$offsets, n)
  between <- sum(n * effect^2)
  effects <- list(z = effect * sqrt(n / moments$mse), weights = n)
  f <- c(between / (a - 1) / moments$mse, a - 1, moments$df)
  df <- moments$df
  if (unequal) {
    effects <- moderated_effects(n, moments$offsets, moments$sum2)
    f <- welch_f(moments)
    df <- moderated_df(n)
  }
  shares <- effects$weights / sum(effects$weights)
  law <- list(
    moments = function(k) anova_moments(a, k, df, method == "published"),
    tail = function(t, k) anova_tail(t, k, shares, df),
    null_sums = function() anova_null_sums(shares, df)
  )
  squares <- effects$z^2
  null <- read_null(NULL)
  outcome <- with_seed(rng, if (method == "permutation") {
    sampler <- permuter(y, moments, unequal)
    resampled_test(
      squares * sampler$damping, sampler$draw, k, law$moments, null, n_resamples, sampler$cost, TRUE
    )
  } else {
    law_test(squares, k, method, law, null)
  })
  result <- new_result(
    "Order-threshold one-way ANOVA", squares, k, method, outcome, law$moments, data_name, null
  )
  log_f <- if (is.na(f[1])) NA else log_f_tail(f[1], f[2], f[3])
  result[c("fvalue", "f.df", "f.p.value", "f.log.p.value", "n.groups", "df.residual")] <-
    list(f[1], f[2:3], exp(log_f), log_f, a, moments$df)
  result$sum.sq <- c(between, sum(moments$sum2)) * moments$unit * moments$unit
  result$groups <- data.frame(
    n = n, mean = (moments$origin + moments$offsets) * moments$unit, effect = effect * moments$unit,
    z = effects$z, selected = rank(-signif(squares, 11), ties.method = "first") <= result$k
  )
  result
}
