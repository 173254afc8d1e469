# A model with covariates, blocks, interactions or weights. See term.R for what a term holds.

fit_terms <- function(data, typ, wanted, roots, options) {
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
  fit <- full_fit(data, typ, roots, options$use_var)
  hypotheses <- lapply(seq_along(data$terms), function(index) {
    found <- hypothesis(fit$model, index)
    found$left <- c(leave(found$reduced, fit$y, 2))
    found$gain <- (found$df > 0) * (found$left - c(leave(found$with_term, fit$y, 2)))
    found
  })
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
    moments$offsets <- terms[[1]]$effect / fit$unit / moments$unit
    welch <- welch_f(moments, terms[[1]]$mass)
  }
  root <- diag(fit$sigma * fit$unit, length(fit$model$full$used))
  residuals <- fit$residuals * fit$unit / roots
  list(
    table = f_table(labels, c(df, fit$df), c(sums, sum(fit$residuals^2)), fit$unit, welch),
    terms = terms, covariates = covariate_table(fit$model, fit$y * fit$unit, root),
    residuals = residuals, fitted = data$y - residuals
  )
}

full_fit <- function(data, typ, roots, use_var) {
  model <- linear_model(data$terms, typ, roots)
  unit <- binary_unit(data$y)
  origin <- data$y[which.min(abs(data$y - mean(data$y)))] / unit
  y <- roots * (data$y / unit - origin)
  residuals <- c(leave(model$full, y, 2))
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
  if (max(abs(residuals)) <= max(data$rounding / unit, fit_error * diff(range(y)))) {
    refuse("The model fits the response exactly, so there is no variation left to test against.")
  }
  codes <- model$full$codes
  moments <- group_moments(as_if_unweighted(residuals, codes, roots), codes)
  list(
    model = model, y = y, given = data$y, unit = unit, origin = origin, residuals = residuals,
    df = df, sigma = sqrt(sum(residuals^2) / df), moments = moments, use_var = use_var,
    differ = use_var == "equal" && df > 0.9 * moments$df && variances_differ(moments, codes)
  )
}

adjusted_term <- function(term, hypothesis, fit) {
  codes <- as.integer(term$cells)
  roots <- fit$model$roots
  solver <- effect_solver(term, hypothesis, roots)
  mass <- solver$roots^2
  moments <- fit$moments
  if (!identical(codes, fit$model$full$codes)) {
    moments <- group_moments(as_if_unweighted(fit$residuals, codes, roots), codes)
  }
  even <- mass^2 / sum_by(roots^4, codes)
  z <- c(cross(solver$levels, hypothesis$left)) / fit$sigma
  sigma <- fit$sigma * fit$unit
  effect <- differences(solver, z) * sigma
  unexplained <- 1 - leverage(solver$at)
  # A difference that small has lost its digits, and is found directly.
  if (mean(unexplained) <= 1e-6) {
    unexplained <- colSums(leave(hypothesis$reduced, as.matrix(solver$levels), 2)^2)
  }
  unexplained <- pmax(unexplained, 1e-12 * mean(unexplained))
  list(
    label = term$label, labels = levels(term$cells), n = moments$n, mass = mass, even = even,
    df = fit$df, moments = moments, means = sum_by(roots^2 * fit$given, codes) / mass,
    effect = effect, z = z, t = effect / sigma / sqrt(solver$variances / mass), sigma = sigma,
    unexplained = unexplained, own_share = solver$own_share, variances = solver$variances,
    # Adjustment shrinks the squares; this brings their mean back to the one-way value.
    scale = (length(z) - 1) / sum(unexplained),
    differ = if (fit$use_var == "equal") fit$differ else bartlett_rejects(moments),
    shape = residual_shape(fit$moments, even, fit$df, fit$given, fit$use_var),
    y = fit$given, codes = codes, residuals = fit$residuals / moments$unit,
    loadings = roots / solver$roots[codes], solver = solver, reduced = hypothesis$reduced,
    full = fit$model$full, tested_df = hypothesis$df,
    # The effects of terms outside the hypothesis, such as its interactions, stay out.
    null_residuals = (fit$residuals + hypothesis$gain) / fit$sigma
  )
}

# The groups' scores for columns of errors with variance 1.
scores_of <- function(term, errors) {
  sums <- cross(term$solver$levels, errors)
  at <- coordinates(term$reduced, errors)
  for (part in names(at)[vapply(at, nrow, 0) > 0]) {
    sums <- sums - cross(term$solver$at[[part]], at[[part]])
  }
  sums
}

# The squared t of each group, from such scores; 0 where it has none.
squared_t <- function(term, scores) {
  solve_effects(term$solver, scores)^2 * zero_if_absent(1 / term$variances)
}
