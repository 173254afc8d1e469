# The standard errors of differences from a control.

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
