# Binomial and Poisson models: the analysis of deviance, and each group's expected count.

fit_rates <- function(data, typ, wanted) {
  if (length(data$terms) == 1) typ <- 2
  family <- count_family(data$family, data$amount)
  model <- linear_model(data$terms, typ, rep(1, length(data$y)))
  fit_of <- function(space, terms) maximise(data, span_of(space), interior_rows(data, terms))
  full <- fit_of(model$full, data$terms)
  target <- data$terms[[1]]$reference$target
  hypotheses <- lapply(seq_along(data$terms), function(index) {
    found <- hypothesis(model, index)
    same <- found$with_term$rank == model$full$rank
    found$fit <- if (same) full else fit_of(found$with_term, found$larger)
    without <- if (found$df) fit_of(found$reduced, found$others) else found$fit
    null_means <- if (is.null(target)) without$mean else target_means(data, target)
    gains <- family$deviances(data$y, null_means) - family$deviances(data$y, found$fit$mean)
    c(found, list(
      without = without, null_means = null_means, deviance = max(sum(gains), 0), index = index
    ))
  })
  df <- c(field(hypotheses, "df") + !is.null(target), length(data$y) - model$full$rank)
  residuals <- sign(data$y - full$mean) * sqrt(pmax(family$deviances(data$y, full$mean), 0))
  deviances <- field(hypotheses, "deviance")
  chi_square <- c(ifelse(head(df, -1) > 0, deviances, NA), NA)
  table <- data.frame(
    df = df, sum.sq = c(deviances, sum(residuals^2) * (tail(df, 1) > 0)), f = chi_square,
    df.num = df, df.den = Inf, log.p = pchisq(chi_square, df, lower.tail = FALSE, log.p = TRUE),
    row.names = make.unique(c(field(data$terms, "label"), "Residuals"))
  )
  tested <- hypotheses[tested_terms(data$terms, wanted, head(df, -1))]
  covariates <- covariate_table(model, full$eta, full$information$root)
  sandwiched <- function() robust_covariates(data, covariates, full$mean)
  list(
    table = table, covariates = covariates, residuals = residuals,
    terms = lapply(tested, rate_term, data, model, full, row_dispersion(data, full), sandwiched),
    fitted = full$mean / prior_weights(data$frame)
  )
}

# Each row's mean at the target, moved by any offset.
target_means <- function(data, target) {
  offset <- if (is.null(data$offset)) 0 else data$offset
  count_family(data$family, data$amount)$shifted(target * data$amount, offset)
}

# The counts and totals of `rows` are multiplied by any frequencies.
rate_term <- function(found, data, model, full, dispersion, sandwiched) {
  term <- data$terms[[found$index]]
  codes <- as.integer(term$cells)
  has_target <- !is.null(term$reference$target)
  mean <- if (has_target) found$null_means else expected_rows(data, term, found, model$typ)
  weights <- count_family(data$family, data$amount)$variance(mean)
  if (!any(weights > 0)) {
    refuse(
      "The other terms separate the rows with events from those without, which leaves nothing ",
      "for ", term$label, " to explain. Drop it, or name the others in terms."
    )
  }
  variances <- sum_by(weights, codes)
  counts <- list(
    family = data$family, observed = sum_by(data$y, codes), totals = sum_by(data$amount, codes)
  )
  family <- family_of(counts)
  counts$expected <- family$inside(sum_by(mean, codes))
  counts$variance_ratio <- (variances + few_events) /
    (family$variance(counts$expected) + few_events)
  # The linear model with the working weights gives the variance of each expected count.
  weights <- pmax(weights, least_weight * mean(weights))
  root_weights <- sqrt(weights / mean(weights))
  weighted <- hypothesis(linear_model(data$terms, model$typ, root_weights), found$index)
  solver <- from_all_confounders(effect_solver(term, weighted, root_weights))
  shared <- zero_if_absent(solver$variances - solver$own_weights)
  shared <- shared * (shared > confounded) * (max(shared) > negligible_variance)
  scale <- c(dispersion$scale, 1)[1]
  counts$expected_variance <- shared * scale / sum_by(weights, codes)
  counts[c("dispersion", "curvature")] <- list(scale, 0)
  rows <- list(
    events = data$y, totals = data$amount, expected = mean, fitted = full$mean,
    frequencies = frequencies_of(data), clusters = data$clusters, rank = model$full$rank,
    df_resid = sum(frequencies_of(data)) - model$full$rank
  )
  identified <- variances > 0 & !is.na(solver$variances)
  effect <- ifelse(identified, counts$observed / counts$expected - 1, NA)
  control <- term$reference$control
  if (!is.null(control)) {
    require_identified(term$label, effect, control)
    control <- c(from_control(list(solver = solver), control), mean_weight = mean(weights))
  }
  term <- c(contrast_parts(solver, weighted), list(
    label = term$label, labels = levels(term$cells), codes = codes, counts = counts,
    solver = solver, reduced_counts = sum_by(found$null_means, codes), dispersion = dispersion,
    side = term$reference$side, has_target = has_target, from_control = control,
    rows = rows, robust_covariates = sandwiched,
    n = if (data$family == "binomial") counts$totals else sum_by(frequencies_of(data), codes),
    means = counts$observed / counts$totals, shared = shared, effect = effect
  ))
  if (has_target) replace(as_own_means(term), "solver", list(solver)) else term
}

# Each row's mean if the groups had no effects. The other terms keep their effects from the model
# with the term. What the groups absorb in that model, such as the intercept, is fitted anew.
expected_rows <- function(data, term, found, typ) {
  codes <- as.integer(term$cells)
  eta <- bias_corrected(data, finite_fit(data, found, codes))
  solver <- from_all_confounders(effect_solver(term, found, rep(1, length(codes))))
  sums <- cross(solver$dummies, residuals_from(found$reduced, eta, 2))
  own <- c(solve_effects(solver, sums)) / solver$root_weights
  if (typ == 3 && diff(range(own)) > max_link_span) {
    refuse(
      "The effects of ", term$label, " are beyond any rate, as they are taken at covariates of ",
      "zero. Centre the covariates that it interacts with, or use typ = 2."
    )
  }
  reference <- span_of(solver$reference)
  span <- list(
    codes = reference$codes[codes],
    columns = (reference$columns / solver$root_weights)[codes, , drop = FALSE]
  )
  data$offset <- eta - own[codes] + if (is.null(data$offset)) 0 else data$offset
  maximise(data, span, found$without$interior)$mean
}

# The fit with the term, in which the other terms' effects are finite and identified. Where empty
# cells prevent that, they get half an event between them (Haldane, 1956).
finite_fit <- function(data, found, codes) {
  empty <- found$without$interior & !found$fit$interior
  interior_groups <- sum_by(found$fit$interior, codes) > 0
  lost <- found$df - (found$fit$information$rank - found$without$information$rank)
  # A group without events loses its own parameter, which does no harm.
  harmless <- lost <= sum(!interior_groups) && !any(interior_groups[codes[empty]])
  if (!any(empty) || harmless) return(found$fit)
  gaps <- (found$without$mean - data$y) * empty
  data$y <- data$y + gaps / max(2 * sum(abs(gaps)), 2)
  maximise(data, span_of(found$with_term), found$without$interior)
}

frequencies_of <- function(data) {
  if (is.null(data$frequencies)) rep(1, length(data$y)) else data$frequencies
}

prior_weights <- function(frame) {
  weights <- frame[["(weights)"]]
  if (is.null(weights)) rep(1, nrow(frame)) else response_values(weights, "weights")
}

# The linear predictor, corrected for the bias from many small groups by one step on Cox and
# Reid's (1987) adjusted profile likelihood.
bias_corrected <- function(data, fit) {
  family <- count_family(data$family, data$amount)
  slopes <- family$variance(fit$mean) * (2 * family$one_minus_p(fit$mean) - 1)
  step <- fit$information$solve(slopes / pmax(fit$information$weight_sums, 1e-300)[fit$codes] / 2)
  if (step$size < bias_that_matters) fit$eta else fit$eta + step$change
}
