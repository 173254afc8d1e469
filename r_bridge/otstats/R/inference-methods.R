# Each method for groups, as a null model that is composed of a sampler, a contrast and a score.

# `errors` are the effects' errors, for intervals under the same assumptions. A method may add:
#   exact         the distribution of the top-k sums, in place of a sampler
#   bound(k)      a conservative log p-value, for when no draw reaches the statistic
#   far_groups    the `log_p` of t tests, and their `share` of the level of the global test, which
#                 may be for `only_k`
#   far_effects   such log p-values for the group-wise tests
#   multiplicity  "t tests", its `t_tests`, or "step-down", in place of the single-step maxT
#   covariates()  their table, if the fit's own does not suit the method
null_model <- function(method, term, sampler, contrast, score, errors, side = term$side) {
  a <- length(score$z)
  df <- if (method != "simulation") term$df
  list(
    method = method, term = compared_term(term),
    sampler = sampler, score = score, errors = errors, side = side,
    observed = directed(score$z, side)^2 * score$multiplier * score$damping, largest_k = a,
    value_distribution = squares_on(side), multiplicity = "single-step", stops_early = TRUE,
    inflation = if (is.null(df) || !is.null(term$from_control)) 1 else term$inflation,
    draw = function(count) {
      draws <- sampler$draw(count)
      score$of_draws(contrast(draws), draws)
    },
    to_input = function(scores) directed(scores$effects, side)^2 * scores$precision,
    moments = function(k, published = FALSE) {
      if (!is.null(df) && !side) return(anova_moments(a, k, df, published))
      found <- top_k_moments(a, k, squares_on(side))
      if (!is.null(df)) found$variance <- found$variance + 2 * found$mean^2 / df
      found
    }
  )
}

# The absolute values, or for a one-sided test, the parts that lie on its side.
directed <- function(x, side) if (side) pmax(side * x, 0) else abs(x)

with_t_tests <- function(null, tests) {
  null[c("multiplicity", "t_tests")] <- list("t tests", tests)
  null
}

# Single groups have the t tests that their intervals invert, which no other effect moves. The
# control's error is in every score, and so drowns one far group in a sum. So those tests share the
# level of the global test: always under the robust test, and otherwise where the data choose k
# among several groups.
against_control <- function(null) {
  errors <- null$errors
  term <- null$term
  t <- if (is.null(term$counts)) t_of_effects(errors, term$effect) else ratio_t(term$counts)
  t <- replace(t, is.na(term$effect), NA)
  tests <- t_tests(t, errors$df, null$side, loadings = errors$loadings)
  robust <- null$method %in% c("sign-flip", "sphere")
  if (robust || length(t) > 1) {
    null$far_groups <- list(
      log_p = single_step_log_p(tests), share = control_share, only_k = if (!robust) "storey"
    )
  }
  with_t_tests(null, tests)
}

# The paper's model. It is simulated unless its scores are near to those of the paper.
normal_theory <- function(term) {
  a <- length(term$n)
  score <- score_from_reference(term, pooled_score(term))
  errors <- errors_from_reference(term, normal_errors)
  sampler <- normal_sums_sampler(term)
  contrast <- contrast_of(term)
  if (!is.null(term$solver)) {
    sampler <- normal_sampler(term)
    contrast <- function(draws) residual_part(term$solver, draws$effects)
  }
  null <- null_model("exact", term, sampler, contrast, score, errors)
  null$bound <- union_bound(term, score)
  if (!is.null(term$from_control)) {
    null$errors$loadings <- control_loadings(term$from_control)
    return(against_control(null))
  }
  if (!term$has_target) {
    null$exact <- anova_distribution(proportions(term$weight_sums), term$df)
    null$bound <- anderson_bound(term, null$exact)
    shrunk <- a - 1 - sum(term$z_variances) > max_shrinkage * sqrt(2 * a)
    if (!shrunk && !term$side) null$sampler <- NULL
  }
  with_t_tests(null, t_tests(term$t, term$df, term$side, step_down = TRUE))
}

# For errors that share one distribution, of any shape.
permutation <- function(term) {
  sampler <- if (is.null(term$solver)) permutation_sampler(term) else freedman_lane_sampler(term)
  score <- score_from_reference(term, pooled_score(term, sampler$least_variance))
  errors <- errors_from_reference(term, shared_shape_errors)
  null <- null_model("permutation", term, sampler, contrast_of(term), score, errors)
  if (is.null(term$from_control)) null else against_control(null)
}

# For equal means, whatever each group's variance and shape.
robust <- function(term) {
  null <- robust_null(term, errors_from_reference(term, own_shape_errors))
  if (!is.null(term$from_control)) return(against_control(null))
  log_p <- far_group_log_p(term, studentised_sums(term))
  null$far_groups <- list(log_p = log_p, share = far_group_share)
  null$far_effects <- far_group_log_p(term, zero_if_absent(term$t))
  null$multiplicity <- "step-down"
  null
}

# The robust test for groups of few replicates, each of which is judged by a moderated t.
moderated <- function(term) {
  errors <- errors_from_reference(term, moderated_errors)
  null <- robust_null(term, errors)
  null$score$test_se <- errors$se
  if (!is.null(term$from_control)) return(against_control(null))
  own <- moderated_variances(term)
  t <- term$effect / errors$se
  far <- studentised_sums(term) / sqrt(own$variances)
  # An effect mixes a small block's errors much as the residuals do, and a sum does less.
  if (!is.null(term$solver)) far <- ifelse(is.na(t), far, t)
  null$far_groups <- moderated_t_tests(t_tests(far, own$df, term$side), term)
  with_t_tests(null, t_tests(t, errors$df, term$side))
}

# For counts that vary as their family's do, or all by one factor more.
equal_rates <- function(term) {
  score <- count_score(term)
  errors <- on_side(ratio_errors(compared_term(term), score$test_se), term$side)
  null <- null_model("simulation", term, count_sampler(term), from_common_rate(term), score, errors)
  if (!is.null(term$from_control)) return(against_control(null))
  if (term$counts$dispersion == 1) null$bound <- exact_tails_bound(term)
  null
}

# For equal rates, whatever each group's dispersion.
robust_rates <- function(term) {
  working <- term$robust$term()
  own <- group_dispersions(working, term$counts)
  term$counts <- with_dispersion(term$counts, own$moderated)
  control <- term$from_control
  df <- if (is.null(control)) own$df else control_df(term$counts, control, own$df)
  term <- compared_term(term)
  se <- ratio_se(term$counts)
  null <- robust_null(working, on_side(ratio_errors(term, se, df), term$side), count_skew_allowance)
  null$score$test_se <- se
  null[c("term", "covariates")] <- list(term, term$robust$covariates)
  if (!is.null(control)) return(against_control(null))
  tests <- t_tests(replace(quasi_z(term$counts), is.na(term$effect), NA), df, term$side)
  null$far_groups <- moderated_t_tests(tests, working)
  with_t_tests(null, tests)
}

# For outliers among estimates whose true values are normal.
random_effects <- function(term, model, side) {
  solver <- term$solver
  term$effect <- model$effect
  contrast <- function(drawn) {
    if (is.null(solver)) return(drawn)
    (measured(solver, drawn) / solver$root_weights)[!is.na(term$effect), , drop = FALSE]
  }
  sampler <- estimate_sampler(term, model)
  null <- null_model("simulation", term, sampler, contrast, model$score, term$errors, side)
  for_outliers(null, model)
}

# For outliers among counts whose true rates are normal on the link's scale.
random_rates <- function(term, model, side, df) {
  term[c("counts", "effect")] <- model[c("counts", "effect")]
  sampler <- count_sampler(term, sqrt(model$drawn_tau2))
  term$counts <- model$scored_counts
  errors <- ratio_errors(term, model$score$test_se, df)
  null <- null_model("simulation", term, sampler, from_common_rate(term), model$score, errors, side)
  for_outliers(null, model)
}

for_outliers <- function(null, model) {
  # On one side too, its data-driven k and its z-score are those of two sides.
  null$value_distribution <- read_null(NULL)
  null$moments <- function(k, ...) top_k_moments(length(model$effect), k)
  null$largest_k <- max(floor(most_outliers * sum(!is.na(model$effect))), 2)
  null$random_effects <- model$fit
  null
}

ratio_errors <- function(term, se, df = Inf) effect_errors(replace(se, is.na(term$effect), NA), df)

# For a sequence of values `y` from `distribution`, which are independent unless there is a `corr`.
sequence_null_model <- function(y, distribution, corr, method, n_resamples) {
  n <- length(y)
  null <- list(
    observed = y, value_distribution = distribution, largest_k = n, inflation = 1,
    stops_early = FALSE, moments = function(k, ...) top_k_moments(n, k, distribution)
  )
  if (method == "simulation") {
    null$draw <- function(count) {
      if (is.null(corr)) matrix(distribution$draw(n * count), n) else draw_correlated(corr, count)
    }
    null$sampler <- new_sampler(null$draw, n)
    null$to_input <- if (is.null(corr)) identity else function(z) as_chi_square(z, distribution$df)
  } else if (is.null(corr)) {
    null$exact <- sequence_distribution(n, distribution)
  } else {
    null$exact <- correlated_distribution(corr, distribution, c(n_resamples, adaptive_draws)[1])
  }
  null
}
