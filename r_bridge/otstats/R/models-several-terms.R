# A model with covariates, blocks, interactions or weights. See models-term.R for what a term holds.

fit_terms <- function(data, typ, wanted, root_weights, options) {
  alone <- length(data$terms) == 1
  if (!is.null(options$scores)) {
    refuse("scores = \"normal\" is for one-way models without weights; leave it out.")
  }
  if (options$method %in% approximations && options$use_var == "equal" && !alone) {
    refuse(
      "method = ", shown(options$method), " is the paper's one-way approximation, and ignores ",
      "the correlation that other terms cause. Use \"auto\", \"exact\" or \"permutation\"."
    )
  }
  fit <- full_fit(data, typ, root_weights, options$use_var)
  hypotheses <- lapply(seq_along(data$terms), fitted_hypothesis, fit)
  labels <- field(data$terms, "label")
  df <- field(hypotheses, "df")
  sums <- vapply(hypotheses, function(found) sum(found$gain^2), 0)
  tested <- tested_terms(data$terms, wanted, df)
  terms <- Map(adjusted_term, data$terms[tested], hypotheses[tested], list(fit))
  if (typ == 3) {
    w <- intercept_weights(fit$model)
    labels <- c("(Intercept)", labels)
    df <- c(1, df)
    sums <- c((sum(w * fit$y) + fit$origin)^2 / sum(w^2), sums)
  }
  welch <- NULL
  if (alone && options$use_var == "unequal") {
    moments <- terms[[1]]$moments
    moments$offsets <- terms[[1]]$effect / fit$scale / moments$scale
    welch <- welch_f(moments, terms[[1]]$weight_sums)
  }
  root <- diag(fit$sigma * fit$scale, length(fit$model$full$used))
  residuals <- fit$residuals * fit$scale / root_weights
  covariates <- covariate_table(fit$model, fit$y * fit$scale, root)
  if (!is.null(data$clusters)) {
    covariates <- sandwich_table(covariates, fit$model, fit$residuals * fit$scale, data$clusters)
  }
  list(
    table = f_table(labels, c(df, fit$df), c(sums, sum(fit$residuals^2)), fit$scale, welch),
    terms = terms, covariates = covariates, residuals = residuals, fitted = data$y - residuals
  )
}

# A term's hypothesis, with what the model without it has `left`, and its `gain` in fitted values.
fitted_hypothesis <- function(index, fit) {
  found <- hypothesis(fit$model, index)
  found$left <- c(residuals_from(found$reduced, fit$y, 2))
  found$gain <- (found$df > 0) * (found$left - c(residuals_from(found$with_term, fit$y, 2)))
  found
}

full_fit <- function(data, typ, root_weights, use_var) {
  model <- linear_model(data$terms, typ, root_weights)
  scale <- binary_scale(data$y)
  origin <- data$y[which.min(abs(data$y - mean(data$y)))] / scale
  y <- root_weights * (data$y / scale - origin)
  residuals <- c(residuals_from(model$full, y, 2))
  df <- length(y) - model$full$rank
  if (df < 1) {
    orders <- lengths(lapply(data$terms, `[[`, "parts"))
    for (term in data$terms[orders == 1]) {
      if (nlevels(term$cells) == length(y)) refuse_one_row_each(term$label)
    }
    highest <- paste0("its highest interaction, ", data$terms[[which.max(orders)]]$label)
    refuse(
      "The model leaves no residual degrees of freedom. Drop ",
      if (max(orders) > 1) highest else "a term", "."
    )
  }
  if (max(abs(residuals)) <= max(data$rounding / scale, fit_error * diff(range(y)))) {
    refuse("The model fits the response exactly, so there is no variation left to test against.")
  }
  codes <- model$full$codes
  moments <- group_moments(as_if_unweighted(residuals, codes, root_weights), codes)
  list(
    model = model, y = y, given = data$y, scale = scale, origin = origin, residuals = residuals,
    df = df, sigma = sqrt(sum(residuals^2) / df), moments = moments,
    differ = use_var == "equal" && df > 0.9 * moments$df && variances_differ(moments, codes)
  )
}

adjusted_term <- function(term, hypothesis, fit) {
  codes <- as.integer(term$cells)
  root_weights <- fit$model$root_weights
  solver <- effect_solver(term, hypothesis, root_weights)
  weight_sums <- solver$root_weights^2
  moments <- fit$moments
  if (!identical(codes, fit$model$full$codes)) {
    moments <- group_moments(as_if_unweighted(fit$residuals, codes, root_weights), codes)
  }
  effective_n <- weight_sums^2 / sum_by(root_weights^4, codes)
  z <- c(cross(solver$dummies, hypothesis$left)) / fit$sigma
  sigma <- fit$sigma * fit$scale
  effect <- differences(solver, z) * sigma
  c(contrast_parts(solver, hypothesis), list(
    label = term$label, labels = levels(term$cells), n = moments$n,
    effective_n = effective_n, df = fit$df, moments = moments, effect = effect, z = z,
    means = sum_by(root_weights^2 * fit$given, codes) / weight_sums, sigma = sigma,
    differ = fit$differ, shape = residual_shape(fit$moments, effective_n, fit$df, fit$given),
    y = fit$given, codes = codes, residuals = fit$residuals / moments$scale,
    dummy_entries = root_weights / solver$root_weights[codes], solver = solver,
    reduced = hypothesis$reduced, full = fit$model$full, tested_df = hypothesis$df,
    other_terms = hypothesis$others, design_effects = 1,
    # The effects of terms outside the hypothesis, such as its interactions, stay out.
    null_residuals = (fit$residuals + hypothesis$gain) / fit$sigma
  ))
}

# What a term has from its design alone.
contrast_parts <- function(solver, hypothesis) {
  z_variances <- 1 - leverage(solver$at)
  # A difference that small has lost its digits, and is found directly.
  if (mean(z_variances) <= 1e-6) {
    z_variances <- colSums(residuals_from(hypothesis$reduced, as.matrix(solver$dummies), 2)^2)
  }
  z_variances <- pmax(z_variances, 1e-12 * mean(z_variances))
  margins <- if (length(solver$margins)) solver$margins else list(rep(1L, length(z_variances)))
  list(
    weight_sums = solver$root_weights^2, margins = margins, z_variances = z_variances,
    same_contrast = same_contrast(margins, solver, hypothesis$df),
    own_weights = solver$own_weights, variances = solver$variances,
    # Adjustment shrinks the squares; this brings their mean back to the one-way value.
    inflation = (length(z_variances) - 1) / sum(z_variances)
  )
}

same_contrast <- function(margins, solver, df) {
  known <- !is.na(solver$variances)
  same <- seq_along(known)
  if (df == 1) return(ifelse(known, which.max(known), same))
  for (codes in margins) { # Two cells that make up a margin's level are twins.
    same <- ifelse(tabulate(codes)[codes] == 2 & known, ave(same, codes, FUN = min), same)
  }
  if (anyDuplicated(same)) same[same]
}
