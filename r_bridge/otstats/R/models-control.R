# The contrast of each group with a control, or with several that are pooled by their sizes.

# `term` has a `solver`, or is one-way. Effects have a group in each row. Variances are for
# independent errors of variance 1, and `shared` is their part from estimating the other terms.
from_control <- function(term, control) {
  solver <- term$solver
  weights <- if (is.null(solver)) term$weight_sums else solver$root_weights^2
  roots <- sqrt(weights)
  shares <- proportions(weights * control)
  treated <- which(!control)
  differences <- function(x) {
    x <- cbind(x)
    pooled <- crossprod(shares[control], x[control, , drop = FALSE])
    unname(x[treated, , drop = FALSE] - rep(pooled, each = length(treated)))
  }
  effects_of <- function(z) (if (is.null(solver)) z else solve_effects(solver, z)) / roots
  # Of each group's effect with a weighted sum of the effects.
  covariances <- function(x) {
    x <- cbind(x / roots)
    c(effects_of(if (is.null(solver)) from_mean(term)(list(sums = x)) else measured(solver, x)))
  }
  with_control <- covariances(shares)
  own <- (if (is.null(solver)) term$variances else solver$variances) / weights
  variances <- (own - 2 * with_control + sum(shares * with_control))[treated]
  of_control <- 1 / sum(weights[control])
  list(
    controls = which(control), treated = treated, shares = shares[control], variances = variances,
    shared = pmax(variances - 1 / weights[treated] - of_control, 0), of_control = of_control,
    differences = differences, covariances = covariances,
    of_draws = function(z) differences(effects_of(z))
  )
}

# Hsu's (1992) loadings l, for which l_i l_j is nearest to each correlation. That is exact for a
# one-way model and for complete blocks. Only the identified differences have one.
control_loadings <- function(control) {
  known <- !is.na(control$variances)
  sds <- sqrt(control$variances[known])
  loadings <- sqrt(control$of_control) / sds
  for (step in seq_len(30 * (sum(known) > 1))) {
    weights <- numeric(length(known) + length(control$controls))
    weights[control$treated[known]] <- loadings / sds
    weights[control$controls] <- -sum(weights) * control$shares
    products <- control$differences(control$covariances(weights))[known] / sds
    # The least-squares equations, which would oscillate if a whole step were taken.
    solved <- (products - loadings) / (sum(loadings^2) - loadings^2)
    loadings <- pmin(pmax((loadings + solved) / 2, 1e-6), 1)
  }
  loadings
}

require_identified <- function(label, effects, control) {
  if (anyNA(effects[control]) || all(is.na(effects[!control]))) {
    refuse(
      "The design cannot compare the control with the other groups of ", label, ", as the other ",
      "terms could explain the difference. Drop the term that sets the control apart."
    )
  }
}

# The controls' counts as one group, with a column for each draw.
pooled_control <- function(counts, control) {
  pooled <- some_groups(counts, control$controls)
  for (name in c("observed", "expected", "totals")) pooled[[name]] <- colSums(cbind(pooled[[name]]))
  replace(pooled, "variance_ratio", sum(pooled$variance_ratio * control$shares))
}

# What the treated groups would expect at the control's rate, with the error in that rate.
at_control_rate <- function(counts, control) {
  pooled <- pooled_control(counts, control)
  family <- family_of(pooled)
  events <- inner_events(pooled)
  for_each <- function(x) unname(rep(x, each = length(control$treated)))
  shift <- (family$link(events) - family$link(pooled$expected)) / pooled$variance_ratio
  treated <- shift_counts(some_groups(counts, control$treated), for_each(shift))
  of_control <- for_each(1 / (pooled$variance_ratio * family$variance(events)))
  treated$expected_variance <- counts$dispersion *
    (of_control + zero_if_absent(control$shared) / control$mean_weight)
  treated
}

# The term as a result has it: its treated groups, with their effects from the control.
compared_term <- function(term) {
  control <- term$from_control
  if (is.null(control)) return(term)
  weights <- if (is.null(term$counts)) term$weight_sums else term$counts$totals
  term$pooled <- list(
    labels = term$labels[control$controls], n = sum(term$n[control$controls]),
    mean = weighted.mean(term$means[control$controls], weights[control$controls])
  )
  effect <- c(control$differences(term$effect))
  if (!is.null(term$counts)) {
    term$counts <- at_control_rate(term$counts, control)
    effect <- replace(term$counts$observed / term$counts$expected - 1, is.na(effect), NA)
  }
  for (name in c("labels", "n", "means", "adjusted_means")) {
    term[[name]] <- term[[name]][control$treated]
  }
  replace(term, "effect", list(effect))
}
