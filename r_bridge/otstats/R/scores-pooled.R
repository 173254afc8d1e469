# What every score gives, the paper's score, and the errors of differences from a control.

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

# The errors that `errors_of` gives, on the term's side and from its control if it has one.
errors_from_reference <- function(term, errors_of) {
  errors <- if (is.null(term$from_control)) errors_of(term) else control_errors(term, errors_of)
  on_side(errors, term$side)
}

# From the errors of each group's own mean. Where those have their own df, the differences have
# Satterthwaite's (1946).
control_errors <- function(term, errors_of) {
  control <- term$from_control
  own <- errors_of(as_own_means(term))
  sds <- own$se / term$sigma
  total <- function(power, values = 1, theirs = values) {
    of_controls <- (control$shares * sds[control$controls])^power
    (sds^power * values)[control$treated] +
      sum(of_controls * rep_len(theirs, length(sds))[control$controls])
  }
  variances <- total(2) + control$shared * mean(term$design_effects)
  df <- own$df
  if (length(df) > 1) df <- pmin(total(2)^2 / total(4, 1 / df), most_df(term))
  skew <- if (any(own$skew > 0)) total(3, own$skew) / variances^1.5 else 0
  errors <- effect_errors(term$sigma * sqrt(variances), df, skew = skew)
  if (!is.null(b <- own$own_skews)) { # A control that lies low makes the difference high.
    errors$own_skews <- cbind(total(3, b[, 1], b[, 2]), total(3, b[, 2], b[, 1])) / variances^1.5
  }
  errors
}

# For counts, the comparisons' df, as the weighted harmonic mean of those of the dispersions.
control_df <- function(counts, control, df) {
  parts <- counts$dispersion / family_of(counts)$variance(inner_events(counts))
  total <- function(x) x[control$treated] + sum(x[control$controls] * control$shares^2)
  total(parts) / total(parts / df)
}
