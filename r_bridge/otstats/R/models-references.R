# A tested term of measurements, with its side, and measured from its control or its target.

# `references` has one for each term, by its label. A target is the classical test's too.
measured_fit <- function(fit, references, options) {
  fit$terms <- lapply(fit$terms, function(term) measured_from(term, references[[term$label]]))
  term <- fit$terms[[1]]
  if (!term$has_target) return(fit)
  if (!max(abs(term$z)) < 1e30) {
    refuse("target is ", options$question$target, ", far beyond the data; check its units.")
  }
  welch <- NULL
  if (options$use_var == "unequal") {
    term$moments$offsets <- term$z * sqrt(term$moments$mse / term$weight_sums)
    welch <- welch_f(term$moments, term$weight_sums, centred = FALSE)
  }
  residual <- fit$table[2, ]
  df <- c(length(term$z), residual$df)
  sums <- c(sum(term$z^2), residual$df)
  fit$table <- f_table(term$label, df, sums, sqrt(residual$sum.sq / residual$df), welch)
  fit
}

# With a control, the term's effects stay those from the mean, and `from_control` is the contrast.
measured_from <- function(term, reference) {
  term[c("side", "has_target")] <- list(reference$side, !is.null(reference$target))
  if (!is.null(reference$control)) {
    require_identified(term$label, term$effect, reference$control)
    term$from_control <- from_control(term, reference$control)
  }
  if (!term$has_target) return(term)
  # The effects from the mean have all their digits, and the means may not.
  term$effect <- term$effect + (weighted.mean(term$means, term$weight_sums) - reference$target)
  term$z <- term$effect * sqrt(term$weight_sums) / term$sigma
  as_own_means(term)
}

# The term with nothing fitted to its groups' means.
as_own_means <- function(term) {
  term[c("z_variances", "variances", "own_weights")] <- list(rep(1, length(term$n)))
  term[c("solver", "margins", "same_contrast")] <- NULL
  replace(term, "inflation", 1)
}

# The term with its effects measured from the fit of any group-level terms too.
from_confounders <- function(term) {
  solver <- from_all_confounders(term$solver)
  term[c("solver", "effect", "own_weights", "variances")] <- list(
    solver, differences(solver, term$z) * term$sigma, solver$own_weights, solver$variances
  )
  term
}
