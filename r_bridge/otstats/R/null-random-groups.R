# The groups' true means are normal with an unknown spread, tau, and none lies beyond it.
# Draws come from the fitted model, with tau^2 a standard error higher, and are fitted anew.

# A term as estimates with standard errors. `likely_se` lacks the caution of `errors`, and `tails`
# is the inverse df of each estimate's error over its se.
term_estimates <- function(term, assumed) {
  term$n_fitted <- 1
  if (!is.null(term$solver)) {
    solver <- from_all_confounders(term$solver)
    term[c("solver", "effect", "own_share", "variances", "n_fitted")] <- list(
      solver, differences(solver, term$z) * term$sigma, solver$own_share, solver$variances,
      solver$reference$rank
    )
  }
  errors <- switch(assumed, normal = normal_errors, shared = shared_shape_errors, own_shape_errors)(
    term
  )
  # The centre is fitted anew, so each group gets back the variance that the mean took.
  variance <- term$variances + 1 - term$own_share
  own <- if (assumed == "own") own_variances(term) else list(likely = 1, cautious = 1)
  errors$se <- term$sigma * sqrt((variance + own$cautious - 1) / term$mass)
  widths <- sqrt(1 + (own$likely - 1) / variance)
  normal <- assumed == "normal"
  c(term, list(
    errors = errors, origin = weighted.mean(term$means, term$mass),
    widths = replace(widths, is.na(widths), 1),
    likely_se = term$sigma * sqrt(variance / term$mass) * widths,
    shared_df = if (normal) term$df else Inf,
    tails = if (normal) 0 else inverse_df_share / errors$df + inverse_df_per_skew * errors$skew
  ))
}

random_groups_null <- function(term, side) {
  known <- !is.na(term$effect)
  require_enough_groups(term$label, sum(known), term$n_fitted, is.null(term$moments))
  x <- term$effect[known]
  unit <- median(abs(x - median(x))) + median(term$likely_se[known])
  model <- spread_model(pmin(term$likely_se[known] / unit, 1e10)^2, term$n_fitted)
  spread <- fit_spread(model, x / unit)
  drawn_tau2 <- upper_tau2(model, spread)
  estimates <- function(count) {
    ratio <- if (is.finite(term$shared_df)) {
      term$shared_df / rchisq(count, term$shared_df)
    } else {
      rep(1, count)
    }
    if (is.null(term$solver)) {
      return(normals(sum(known), count) * sqrt(drawn_tau2 + outer(model$variances, ratio)))
    }
    roots <- term$solver$roots
    drawn <- sqrt(drawn_tau2) * roots * normals(length(roots), count) +
      term$sigma / unit * outer(term$widths, sqrt(ratio)) * draw_errors(term$solver, count)
    (measured(term$solver, drawn) / roots)[known, , drop = FALSE]
  }
  draw <- function(count) {
    x <- estimates(count)
    ordinary_draws(
      x, refit_spread(model, x, drawn_tau2, draw_tolerance), model$variances, known, side
    )
  }
  tau2 <- spread$tau2
  variances <- pmax((term$errors$se / unit)^2, min(model$variances))
  totals <- sqrt(tau2 + variances) * unit
  # Satterthwaite's rule: the more of a group's variance is tau's, the nearer to normal it is.
  tails <- pmax(term$tails * (variances / (tau2 + variances))^2, 1e-100)
  term$effect <- term$effect - spread$centre * unit
  t <- term$effect / totals
  remedy <- "Test on a scale where they are symmetric, such as the log of a positive response."
  warn_of_skew(term$label, t[known], remedy)
  # Wallace's (1959) normal deviate of a t variable.
  z <- zero_if_absent(sign(t) * sqrt(log1p(tails * t^2) / tails))
  ordinary <- list(
    mu = term$origin + spread$centre * unit, tau = sqrt(tau2) * unit, tails = tails,
    boost = spread$boost
  )
  ordinary_null(simulated_null(term, z, draw, term$errors, totals), ordinary, side)
}

# What the null models share whose scores need no estimate of a variance.
simulated_null <- function(term, z, draw, errors, yardsticks, cost = length(z)) {
  list(
    term = term, z = z, observed = z^2, singles = z^2, draw = draw, errors = errors, cost = cost,
    yardsticks = yardsticks, method = "simulation", scale = 1, side = 0, largest = length(z),
    moments = function(k, ...) top_k_moments(length(z), k)
  )
}

ordinary_null <- function(null, ordinary, side) {
  squares <- outward(null$z, side)^2 * ordinary$boost
  largest <- max(floor(most_outliers * sum(!is.na(null$term$effect))), 2)
  null[c("observed", "singles", "side", "largest", "ordinary")] <-
    list(squares, squares, side, largest, ordinary)
  null
}

ordinary_draws <- function(x, spread, variances, known, side) {
  down <- function(values) rep(values, each = nrow(x))
  squares <- matrix(0, length(known), ncol(x))
  squares[known, ] <- outward(x - down(spread$centre), side)^2 * down(spread$boost) /
    (down(spread$tau2) + variances)
  list(squares = squares)
}

require_enough_groups <- function(label, count, n_fitted, estimates = FALSE) {
  advice <- if (estimates) {
    paste(
      " To ask whether the estimates differ at all, use Cochran's Q: the sum of",
      "((estimate - weighted.mean(estimate, se^-2)) / se)^2, against chi-square with one degree of",
      "freedom fewer than there are estimates. To ask whether any differs from a known value, use",
      "ot_test((estimate - value) / se)."
    )
  } else {
    " To ask whether the groups differ at all, use ot_anova."
  }
  if (count - n_fitted + 1 < fewest_groups) {
    refuse(
      label, " has too few groups that are free to vary to tell an outlier from ordinary ",
      "variation; at least ", fewest_groups, " are needed.", advice
    )
  }
  if (count < enough_groups) {
    caution(
      "otstats_few_groups", "With ", count, " groups of ", label, ", tau is hard to tell from an ",
      "outlier, so the test loses power; it is meant for ", enough_groups, " or more.", advice
    )
  }
}

warn_of_skew <- function(label, scores, remedy) {
  skewness <- skewness_of_ordinary(scores)
  if (skewness != 0) {
    caution(
      "otstats_non_normality", "The ordinary groups of ", label, " are skewed (skewness ",
      round(skewness, 1), "), so their long tail may pass for outliers. ", remedy
    )
  }
}
