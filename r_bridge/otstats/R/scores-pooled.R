# What every score gives, and the paper's score.

# `z` are the scores of the global test. `of_draws(effects, draws)` scores draws in the same way,
# given what the contrast made of them. The squared z of the data and of the draws are multiplied by
# `multiplier`, and those of the data alone by `damping`.
group_score <- function(z, of_draws = NULL, multiplier = 1, damping = 1) {
  list(z = z, of_draws = of_draws, multiplier = multiplier, damping = damping)
}

# Signed scores, one draw to a column. Each is `effects` times the root of `precision`.
drawn_scores <- function(effects, precision = 1) list(effects = effects, precision = precision)

# Each effect over a standard error from the pooled variance. Where the draws' variance has a floor,
# the data get it too, so that they tie.
pooled_score <- function(term, least_variance = 0) {
  control <- term$from_control
  inflation <- if (is.null(control)) term$inflation else 1
  se <- errors_from_reference(term, normal_errors)$se
  of_draws <- function(z, draws) {
    if (!is.null(control)) z <- control$of_draws(z) * zero_if_absent(term$sigma / se)
    drawn_scores(z, rep(inflation / draws$variance, each = nrow(z)))
  }
  z <- if (is.null(control)) term$z else zero_if_absent(compared_term(term)$effect / se)
  group_score(z, of_draws, inflation, 1 / max(least_variance, 1))
}
