# The test of each group for outliers: its effect over sqrt(tau^2 + se^2). The groups' true means,
# or their rates on the link's scale, are normal with an unknown between-group sd, tau. This is our
# extension.

# A term as estimates, with the standard errors that `errors_of` gives.
term_estimates <- function(term, errors_of) {
  term$n_fitted <- 1
  if (!is.null(term$solver)) {
    term <- from_confounders(term)
    term$n_fitted <- term$solver$reference$rank
  }
  errors <- errors_of(term)
  errors$same_contrast <- NULL
  # The centre is fitted anew, so each group gets back the variance that the mean took.
  errors$se <- errors$se * sqrt(1 + (1 - term$own_weights) / term$variances)
  c(term, list(errors = errors, origin = weighted.mean(term$means, term$weight_sums)))
}

# The `fit`, the `effect`s from its centre, and their `errors` with the true means' spread.
random_means <- function(term) {
  known <- !is.na(term$effect)
  errors <- term$errors
  x <- term$effect[known]
  scale <- median(abs(x - median(x))) + median(errors$se[known])
  model <- huber_model(pmin(errors$se[known] / scale, 1e10)^2, term$n_fitted)
  fit <- huber_fit(model, x / scale)
  errors$se <- pmax(errors$se, sqrt(min(model$variances)) * scale)
  own <- pmin(errors$se * errors$t_scale / scale, 1e10)^2
  each <- with_error_of_tau(model, fit, known, own, errors$df)
  share <- own / (own + each$tau2)
  errors[c("df", "t_scale", "skew")] <-
    list(each$df, errors$t_scale / sqrt(share), zero_if_absent(errors$skew * share))
  if (!is.null(errors$own_skews)) errors$own_skews <- errors$own_skews * share^1.5
  list(
    fit = list(mu = term$origin + fit$centre * scale, tau = sqrt(fit$tau2) * scale),
    effect = term$effect - fit$centre * scale, errors = errors
  )
}

# The `fit`, the `tests` of the counts against those expected at its centre, and their `df`.
random_rates <- function(counts, known, n_fitted, df) {
  start <- NULL
  for (pass in 1:50) {
    variances <- family_of(counts)$variance(counts$expected)
    own <- 1 / (variances * score_scale(counts)^2) + counts$expected_variance
    squares <- approx(clipped_squares, xout = variances[known], rule = 2)$y
    model <- huber_model(own[known], n_fitted, squares)
    link <- on_link_scale(some_groups(counts, known))
    fit <- huber_fit(model, link$x, link$variances, start)
    counts <- shift_counts(counts, fit$centre)
    start <- list(centre = 0, tau2 = fit$tau2)
    if (abs(fit$centre) < 1e-10) break
  }
  each <- with_error_of_tau(model, fit, known, own, df)
  list(
    fit = list(mu = sum(counts$expected) / sum(counts$totals), tau = sqrt(fit$tau2)),
    tests = new_rate_tests(counts, tau = sqrt(each$tau2)), df = each$df
  )
}

# For each group, tau^2 without it, and Satterthwaite's df of that plus its `own` variance. A group
# that is known far better than tau is would have next to no df. Its tau is raised.
with_error_of_tau <- function(model, fit, known, own, df) {
  normal <- clipped_normal()
  now <- huber_weights(model, fit$tau2)
  step <- now$of_tau / normal$slope / now$rate
  error <- normal$sd * sqrt(sum(step^2) / (model$kept + 1 / length(step)))
  own <- ifelse(known, own, 1)
  least <- min(error / most_tau_error, fit$tau2 + median(model$variances))
  # One Newton step takes out the pull of a score that is clipped.
  without <- pmax(fit$tau2 - (huber_clip^2 - model$squares) * step / model$kept, 0)
  tau2 <- replace(0 * own, known, without) + pmax(least - own - fit$tau2, 0)
  relative_error <- error / pmax(fit$tau2 + own, least)
  list(tau2 = tau2, df = 1 / ((own / (own + tau2))^2 / df + relative_error^2 / 2))
}

# The mean clipped squared score of Poisson counts, which for small ones is below a normal score's.
# It is delayed because it reads files that are loaded later.
delayedAssign("clipped_squares", local({
  means <- exp(seq(log(1e-3), log(200), length.out = 200))
  list(x = means, y = vapply(means, function(mean) {
    scores <- mid_p_scores(count_family("poisson", 1), 0:299, mean)
    sum(dpois(0:299, mean) * pmin(scores^2, huber_clip^2))
  }, 0))
}))
