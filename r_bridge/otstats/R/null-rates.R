# Counts are drawn from the fitted model. Each draw has its own error in the covariates' effects,
# and its overall rate fitted anew.

equal_rates_null <- function(term) {
  known <- !is.na(term$effect)
  sampler <- count_sampler(term)
  draw <- function(count) list(squares = (count_scores(sampler(count, 0)) * known)^2)
  rates_null(term, count_scores(term$counts) * known, draw)
}

rates_null <- function(term, z, draw) {
  se <- ratio_se(term$counts)
  simulated_null(term, z, draw, effect_errors(se + 0 * term$effect), se, cost_a_count * length(z))
}

# The drawn counts are of the plain family, so their effects are scaled by this.
count_gain <- function(counts) sqrt(counts$narrowing / counts$dispersion)

count_sampler <- function(term) {
  counts <- term$counts
  solver <- term$solver
  family <- family_of(counts)
  gain <- count_gain(counts)
  a <- length(gain)
  shared <- if (any(counts$doubt > 0)) shared_sampler(solver)
  known <- !is.na(term$effect)
  # With few events the total matters: of the draws around one event, a third would have none.
  conditional <- rarer_total(some_units(counts, known)) < fewest_events
  function(count, tau) {
    expected <- matrix(counts$expected, a, count)
    drawn <- family$sample(
      if (tau) family$shifted(expected, tau * gain * normals(a, count)) else expected
    )
    while (conditional && any(wrong <- colSums(drawn * known) != sum(counts$observed[known]))) {
      drawn[, wrong] <- family$sample(expected[, wrong, drop = FALSE])
    }
    if (!is.null(shared)) {
      errors <- shared(count) * sqrt(counts$doubt / pmax(term$shared, confounded))
      # In a sparse table an expected count may be all but unknown, and would overflow.
      expected <- family$shifted(expected, pmax(pmin(gain * errors, max_link_span), -max_link_span))
    }
    # One step on the scale of the counts, which is exact for a common rate.
    weights <- family$variance(expected)
    left <- (drawn - expected) * known
    left <- left / solver$roots * rep(sum(solver$roots^2) / colSums(weights), each = a)
    step <- (left - leave(solver$reference, left)) / solver$roots
    list(
      family = counts$family, observed = drawn, expected = family$inside(expected + weights * step),
      totals = counts$totals, narrowing = rep(1, a), doubt = counts$doubt * gain^2, dispersion = 1
    )
  }
}

# The units' true rates are normal on the scale of the link, and none lies beyond that.
random_rates_null <- function(term, side) {
  known <- !is.na(term$effect)
  require_enough_groups(term$label, sum(known), term$solver$reference$rank)
  require_enough_events(term$label, some_units(term$counts, known))
  fit <- fit_ordinary_rates(some_units(term$counts, known), term$solver$reference$rank)
  counts <- term$counts <- shift_counts(term$counts, fit$shift)
  term$effect <- counts$observed / counts$expected - 1 + 0 * term$effect
  sampler <- count_sampler(term)
  gain <- count_gain(counts)[known]
  drawn_tau2 <- upper_tau2(fit$model, fit$spread)
  draw <- function(count) {
    drawn <- some_units(sampler(count, sqrt(drawn_tau2)), known)
    for (pass in 1:50) {
      found <- on_link_scale(drawn)
      spread <- refit_spread(
        fit$model, found$x / gain, drawn_tau2, draw_tolerance, found$variances / gain^2
      )
      # The scores are taken as linear in a smaller shift of the centre.
      if (max(abs(spread$centre)) < 0.15) break
      drawn <- shift_counts(drawn, outer(gain, spread$centre))
    }
    ordinary_draws(found$x / gain, spread, found$variances / gain^2, known, side)
  }
  tau <- sqrt(fit$spread$tau2)
  z <- count_scores(counts, tau) * known
  # The scores of small counts are skewed whatever the true rates are.
  large <- known & family_of(counts)$variance(counts$expected) > 2
  warn_of_skew(term$label, z[large], "Add the covariate that explains that.")
  ordinary <- list(
    mu = sum(counts$expected) / sum(counts$totals), tau = tau, boost = fit$spread$boost
  )
  ordinary_null(rates_null(term, z, draw), ordinary, side)
}

require_enough_events <- function(label, counts) {
  events <- sum(counts$observed)
  rarer <- rarer_total(counts)
  if (rarer < fewest_events) {
    refuse(
      "The groups of ", label, " have ", rarer, if (rarer < events) " non-" else " ", "events in ",
      "all, too few events to tell an outlier from ordinary variation; at least ", fewest_events,
      " are needed. To ask whether the groups differ at all, use ot_anova."
    )
  }
}

# The mean of a clipped squared score. A small count's falls short of a normal one's.
# It is delayed because it reads files that are loaded later.
delayedAssign("clipped_squares", local({
  means <- exp(seq(log(1e-3), log(200), length.out = 200))
  list(x = means, y = vapply(means, function(mean) {
    sum(dpois(0:299, mean) * pmin(mid_p_scores(count_family("poisson", 1), 0:299, mean)^2, huber_clip^2))
  }, 0))
}))

fit_ordinary_rates <- function(counts, n_fitted) {
  shift <- 0
  spread <- NULL
  for (pass in 1:50) {
    moved <- shift_counts(counts, shift)
    variance <- family_of(moved)$variance(moved$expected)
    found <- on_link_scale(moved)
    squares <- approx(clipped_squares, xout = variance, rule = 2)$y
    model <- spread_model(1 / (variance * count_gain(counts)^2) + moved$doubt, n_fitted, squares)
    spread <- if (is.null(spread)) {
      fit_spread(model, found$x, found$variances)
    } else {
      refit_spread(model, found$x, spread$tau2, 1e-12, found$variances)
    }
    shift <- shift + spread$centre
    if (abs(spread$centre) < 1e-10) break
  }
  list(model = model, spread = spread, shift = shift)
}
