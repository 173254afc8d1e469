# One-way order-threshold ANOVA.

ot_anova <- function(formula, data, subset, na.action, k = "storey", method = "auto",
                     use_var = "auto", scores = NULL, missing = "drop", n_resamples = NULL,
                     rng = 0) {
  check_choice(method, "method", c("auto", "exact", "permutation", approximations))
  check_choice(use_var, "use_var", c("auto", "equal", "unequal"))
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
  check_k(k, nlevels(model$group), if (use_var == "unequal") "auto" else method)
  choice <- choose_method(y, codes, moments, method, use_var, !is.null(scores))
  if (use_var == "auto" && method != "auto") use_var <- "equal"
  options <- list(k = k, method = choice$method, n_resamples = n_resamples, rng = rng)
  result <- anova_test(y, codes, moments, options, use_var == "unequal", model$name)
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

anova_test <- function(y, codes, moments, options, welch, data_name) {
  n <- moments$n
  a <- length(n)
  k <- options$k
  effect <- centre(moments$offsets, n)
  between <- sum(n * effect^2)
  f <- if (welch) welch_f(moments) else c(between / (a - 1) / moments$mse, a - 1, moments$df)
  z <- effect * sqrt(n / moments$mse)
  law <- list(
    moments = function(k) anova_moments(a, k, moments$df, options$method == "published"),
    tail = function(t, k) anova_tail(t, k, n / sum(n), moments$df),
    null_sums = function() anova_null_sums(n / sum(n), moments$df)
  )
  model <- switch(options$method,
    permutation = permutation_null(y, moments, z),
    `sign-flip` = sign_flip_null(y, codes, moments, z),
    list(z = z)
  )
  squares <- model$z^2
  null <- read_null(NULL)
  outcome <- with_seed(options$rng, if (is.null(model$draw)) {
    law_test(squares, k, options$method, law, null)
  } else {
    resampled_test(
      model$observed, model$draw, k, law$moments, null, options$n_resamples, model$cost, TRUE
    )
  })
  outcome$p <- sharpened(outcome$p, model, k)
  result <- new_result(
    "Order-threshold one-way ANOVA", squares, k, options$method, outcome, law$moments, data_name,
    null
  )
  log_f <- if (is.na(f[1])) NA else log_f_tail(f[1], f[2], f[3])
  result[c("fvalue", "f.df", "f.p.value", "f.log.p.value", "n.groups", "df.residual")] <-
    list(f[1], f[2:3], exp(log_f), log_f, a, moments$df)
  result$sum.sq <- c(between, sum(moments$sum2)) * moments$unit * moments$unit
  result$groups <- data.frame(
    n = n, mean = (moments$origin + moments$offsets) * moments$unit, effect = effect * moments$unit,
    z = model$z, selected = rank(-signif(squares, 11), ties.method = "first") <= result$k
  )
  result
}
