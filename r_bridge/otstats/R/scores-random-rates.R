# The score for outliers among counts, whose true rates are normal on the link's scale.

# Fits the model to the counts, and gives a score that fits it again to every draw. Its `counts` are
# expected at the fitted centre. `drawn_tau2` is one standard error above the estimate of tau^2.
# With their `own` dispersions, the groups' scores allow for the error in those too.
fit_random_rates <- function(term, own = NULL) {
  identified <- !is.na(term$effect)
  found <- centred_rates(some_groups(term$counts, identified), term$solver$reference$rank)
  fit <- found$fit
  counts <- shift_counts(term$counts, found$shift)
  scale <- score_scale(counts)[identified]
  drawn_tau2 <- upper_tau2(found$model, fit)
  of_draws <- function(refitted, draws) {
    drawn <- some_groups(refitted, identified)
    for (pass in 1:50) {
      link <- on_link_scale(drawn)
      x <- link$x / scale
      variances <- link$variances / scale^2
      own_fit <- huber_refit(found$model, x, drawn_tau2, draw_tolerance, variances)
      # The scores are taken as linear in a smaller shift of the centre.
      if (max(abs(own_fit$centre)) < 0.15) break
      drawn <- shift_counts(drawn, outer(scale, own_fit$centre))
    }
    fitted_scores(x, variances, own_fit, identified)
  }
  tau <- sqrt(fit$tau2)
  rate <- sum(counts$expected) / sum(counts$totals)
  kept <- list(mu = rate, tau = tau, multiplier = fit$multiplier)
  scored <- if (is.null(own)) counts else replace(counts, "dispersion", list(own$upper))
  z <- count_z(scored, tau) * identified
  if (!is.null(own)) {
    # Satterthwaite's rule: the more of a variance is tau's, the nearer to normal it is.
    variances <- on_link_scale(scored)$variances
    kept$inverse_df <- pmax(inverse_df_share / own$df * (variances / (variances + tau^2))^2, 1e-100)
    z <- normal_deviate(z, kept$inverse_df)
  }
  list(
    score = group_score(z, ratio_se(scored), of_draws, fit$multiplier),
    effect = ifelse(identified, counts$observed / counts$expected - 1, NA), counts = counts,
    scored_counts = scored, drawn_tau2 = drawn_tau2, fit = kept
  )
}

# The model, its fit, and the shift of the expected counts at which its centre is zero.
centred_rates <- function(counts, n_fitted) {
  shift <- 0
  fit <- NULL
  for (pass in 1:50) {
    moved <- shift_counts(counts, shift)
    count_variances <- family_of(moved)$variance(moved$expected)
    variances <- 1 / (count_variances * score_scale(counts)^2) + moved$expected_variance
    squares <- approx(clipped_squares, xout = count_variances, rule = 2)$y
    model <- huber_model(variances, n_fitted, squares)
    link <- on_link_scale(moved)
    fit <- if (is.null(fit)) {
      huber_fit(model, link$x, link$variances)
    } else {
      huber_refit(model, link$x, fit$tau2, 1e-12, link$variances)
    }
    shift <- shift + fit$centre
    if (abs(fit$centre) < 1e-10) break
  }
  list(model = model, fit = fit, shift = shift)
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
