# The groups' means at the other terms' average, as emmeans gives with proportional weights.

# NULL where the model of all terms does not give every group one such mean.
adjusted_means <- function(tested, data, fit, weights) {
  if (length(data$terms) == 1) return(tested$means)
  term <- Find(function(given) given$label == tested$label, data$terms)
  factors <- term$factors
  for (step in data$terms) { # The terms that share a factor with it, or with one that does.
    joined <- vapply(data$terms, function(t) any(names(t$factors) %in% names(factors)), TRUE)
    factors <- do.call(c, lapply(data$terms[joined], `[[`, "factors"))
    factors <- factors[!duplicated(names(factors))]
  }
  if (!all(field(data$terms[joined], "categorical"))) return(NULL)
  cells <- new_term("cells", factors)
  codes <- as.integer(cells$cells)
  effects <- tested$effect
  if (sum(joined) > 1 || length(tested$other_terms) < sum(!joined)) {
    effects <- last_effects(c(data$terms[!joined], list(cells)), fit$fitted, sqrt(weights))
  }
  crossed <- factors[setdiff(names(factors), names(term$factors))]
  levels <- if (length(crossed)) as.integer(cells(crossed)) else rep(1L, length(codes))
  if (length(effects) < max(levels) * length(tested$n) || anyNA(effects)) return(NULL)
  shares <- proportions(sum_by(weights, levels))[parents(codes, levels)]
  # emmeans takes the plain mean of a covariate.
  shifts <- vapply(data$terms, function(other) {
    slope <- fit$covariates$estimate[match(other$label, row.names(fit$covariates))]
    x <- other$covariates
    if (is.na(slope) || length(x) != 1) return(0)
    slope * (mean(x[[1]]) - weighted.mean(x[[1]], weights))
  }, 0)
  weighted.mean(fit$fitted, weights) + sum(shifts) +
    sum_by(shares * effects, parents(codes, tested$codes))
}

last_effects <- function(terms, y, root_weights) {
  found <- hypothesis(linear_model(terms, 1, root_weights), length(terms))
  if (!found$df) return(NA)
  solver <- effect_solver(terms[[length(terms)]], found, root_weights)
  left <- residuals_from(found$reduced, root_weights * (y - mean(y)), 2)
  differences(solver, c(cross(solver$dummies, left)))
}
