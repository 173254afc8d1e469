# The score for outliers: each effect over sqrt(tau^2 + se^2), under a random-effects model.
# The groups' true means are normal with an unknown between-group sd, tau. This is our extension.

# A term as estimates with standard errors, under the assumption "normal", "shared shape" or "own
# shape". `posterior_se` lacks the margin that `errors` have for intervals, and `inverse_df` is that
# of each estimate's error over its se.
term_estimates <- function(term, assumed) {
  term$n_fitted <- 1
  if (!is.null(term$solver)) {
    term <- from_confounders(term)
    term$n_fitted <- term$solver$reference$rank
  }
  own <- list(posterior = 1, upper = 1)
  errors <- if (assumed == "shared shape") shared_shape_errors(term) else normal_errors(term)
  if (assumed == "own shape") {
    own <- moderated_variances(term$moments)
    errors <- moderated_errors(term, own)
    errors$skew <- own_skew_allowance * abs(own$skewness) / sqrt(term$effective_n)
    # A sample that missed a long tail looks narrow, so skew asks for more of the pooled variance.
    df <- term$moments$n - 1
    pooled <- outlier_pooled_df + 2 * own$skewness^2
    own$upper <- pmax(own$own, own$posterior, (own$own * df + pooled) / (df + pooled))
  }
  errors[c("own_skews", "same_contrast")] <- NULL
  # The centre is fitted anew, so each group gets back the variance that the mean took.
  variance <- term$variances + 1 - term$own_weights
  errors$se <- term$sigma *
    sqrt((variance + own$upper - 1) * term$design_effects / term$weight_sums)
  sds <- sqrt((1 + (own$posterior - 1) / variance) * term$design_effects)
  normal <- assumed == "normal"
  c(term, list(
    errors = errors, origin = weighted.mean(term$means, term$weight_sums),
    relative_sds = replace(sds, is.na(sds), 1),
    posterior_se = term$sigma * sqrt(variance / term$weight_sums) * sds,
    pooled_df = if (normal) term$df else Inf,
    inverse_df = if (normal) 0 else inverse_df_share / errors$df + inverse_df_per_skew * errors$skew
  ))
}

# Fits the model to the estimates, and gives a score that fits it again to every draw. Draws are of
# the identified groups, over `scale`, with sampling `variances` and a between-group variance
# `drawn_tau2`, which is one standard error above its estimate.
fit_random_effects <- function(term) {
  identified <- !is.na(term$effect)
  x <- term$effect[identified]
  scale <- median(abs(x - median(x))) + median(term$posterior_se[identified])
  model <- huber_model(pmin(term$posterior_se[identified] / scale, 1e10)^2, term$n_fitted)
  fit <- huber_fit(model, x / scale)
  drawn_tau2 <- upper_tau2(model, fit)
  of_draws <- function(x, draws) {
    fitted_scores(x, model$variances, huber_refit(model, x, drawn_tau2, draw_tolerance), identified)
  }
  variances <- pmax((term$errors$se / scale)^2, min(model$variances))
  test_se <- sqrt(fit$tau2 + variances) * scale
  # Satterthwaite's rule: the more of a group's variance is tau's, the nearer to normal it is.
  inverse_df <- pmax(term$inverse_df * (variances / (fit$tau2 + variances))^2, 1e-100)
  effect <- term$effect - fit$centre * scale
  z <- zero_if_absent(normal_deviate(effect / test_se, inverse_df))
  list(
    score = group_score(z, test_se, of_draws, fit$multiplier),
    effect = effect, scale = scale, variances = model$variances, drawn_tau2 = drawn_tau2,
    fit = list(
      mu = term$origin + fit$centre * scale, tau = sqrt(fit$tau2) * scale, inverse_df = inverse_df,
      multiplier = fit$multiplier
    )
  )
}

# Wallace's (1959) normal deviate of a t variable, and its inverse.
normal_deviate <- function(t, inverse_df) sign(t) * sqrt(log1p(inverse_df * t^2) / inverse_df)

t_deviate <- function(z, inverse_df) sqrt(expm1(pmin(inverse_df * z^2, 200)) / inverse_df)

# The scores of drawn estimates `x` of the identified groups, given each draw's own fit.
fitted_scores <- function(x, variances, fit, identified) {
  down <- function(values) rep(values, each = nrow(x))
  effects <- precision <- matrix(0, length(identified), ncol(x))
  effects[identified, ] <- x - down(fit$centre)
  precision[identified, ] <- down(fit$multiplier) / (down(fit$tau2) + variances)
  drawn_scores(effects, precision)
}
