# Each method for groups, as a null model that is composed of a sampler, a contrast and a score.

# `errors` are the effects' errors, for intervals under the same assumptions. A method may add:
#   exact         the distribution of the top-k sums, in place of a sampler
#   bound(k)      a conservative log p-value, for when no draw reaches the statistic
#   least_log_p   with a control, the log of the smallest p_fwer
#   t_tests       the groups' tests, in place of maxT
#   along_k       the robust test, in place of a sampler
#   covariates()  their table, if the fit's own does not suit the method
null_model <- function(method, term, sampler, contrast, score, errors,
                       df = if (method != "simulation") term$df, side = term$side) {
  a <- length(score$z)
  list(
    method = method, term = compared_term(term),
    sampler = sampler, score = score, errors = errors, side = side,
    observed = directed(score$z, side)^2 * score$multiplier * score$damping, largest_k = a,
    value_distribution = squares_on(side), stops_early = TRUE,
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

# Each group has the test that its interval inverts. With a control, that has no step down.
with_t_tests <- function(null) {
  term <- null$term
  control <- !is.null(term$from_control)
  null$t_tests <- if (is.null(term$counts)) {
    tests_of(term$effect, null$errors, step_down = !control)
  } else {
    t_tests(replace(ratio_t(term$counts), is.na(term$effect), NA), null$errors)
  }
  if (control && length(term$effect) > 1) null$least_log_p <- least_log_p(null$t_tests)
  null
}

# The paper's model. It is simulated unless its scores are near to those of the paper.
normal_theory <- function(term) {
  a <- length(term$n)
  score <- pooled_score(term)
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
  } else if (!term$has_target) {
    null$exact <- anova_distribution(proportions(term$weight_sums), term$df)
    null$bound <- anderson_bound(term, null$exact)
    shrunk <- a - 1 - sum(term$z_variances) > max_shrinkage * sqrt(2 * a)
    if (!shrunk && !term$side) null$sampler <- NULL
  }
  with_t_tests(null)
}

# For errors that share one distribution, of any shape.
permutation <- function(term) {
  sampler <- if (is.null(term$solver)) permutation_sampler(term) else freedman_lane_sampler(term)
  score <- pooled_score(term, sampler$least_variance)
  errors <- errors_from_reference(term, shared_shape_errors)
  with_t_tests(null_model("permutation", term, sampler, contrast_of(term), score, errors))
}

# For equal means, whatever each group's variance and shape. This is the default.
robust <- function(term) {
  variances <- moderated_variances(term$moments)
  errors <- errors_from_reference(term, function(term) moderated_errors(term, variances))
  each <- summed <- tests_of(compared_term(term)$effect, errors)
  if (!is.null(term$solver) || !is.null(term$from_control)) {
    # The effects share errors that the sums do not.
    of_sums <- on_side(moderated_errors(term, variances, 1, term$z_variances), term$side)
    summed <- tests_of(studentised_sums(term), of_sums)
  }
  null <- robust_null(term, term, each, summed, variances$own, errors)
  if (!null$along_k$dependent && !is.null(term$codes) && have_heavy_tails(term, variances)) {
    null$along_k$flips <- function() flipped_squares(term, variances, summed)
  }
  null
}

# `linear` is the term, or for counts its working model. On one side of a control, groups on the
# other side would raise the scores from the mean.
robust_null <- function(term, linear, each, summed, own_variances, errors) {
  control <- !is.null(term$from_control)
  z <- if (control) each$z else ifelse(is.na(each$t), summed$z, each$z)
  null <- null_model("robust", term, NULL, NULL, group_score(z, errors$se, NULL), errors, linear$df)
  null[c("t_tests", "inflation")] <- list(each, 1)
  null$along_k <- list(
    squares = null$observed, each = each, summed = summed,
    dependent = has_crossed_clusters(linear) || (control && term$side != 0),
    log_f = if (!term$side) log_f_pvalue(linear, own_variances),
    df_resid = if (!term$has_target) linear$df
  )
  null
}

# For counts that vary as their family's do, or all by one factor more.
equal_rates <- function(term) {
  score <- count_score(term)
  errors <- on_side(ratio_errors(compared_term(term), score$test_se), term$side)
  null <- null_model("simulation", term, count_sampler(term), from_common_rate(term), score, errors)
  if (!is.null(term$from_control)) return(with_t_tests(null))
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
  compared <- compared_term(term)
  errors <- on_side(ratio_errors(compared, ratio_se(compared$counts), df), term$side)
  from_mean <- on_side(effect_errors(1, own$df), term$side)
  each <- summed <- t_tests(replace(quasi_z(term$counts), is.na(term$effect), NA), from_mean)
  if (!is.null(control)) {
    each <- t_tests(replace(ratio_t(compared$counts), is.na(compared$effect), NA), errors)
  }
  variances <- moderated_variances(working$moments)$own
  null <- robust_null(term, working, each, summed, variances, errors)
  replace(null, "covariates", list(term$robust$covariates))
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
  null <- null_model("simulation", term, sampler, contrast, model$score, term$errors, NULL, side)
  for_outliers(null, model)
}

# For outliers among counts whose true rates are normal on the link's scale.
random_rates <- function(term, model, side, df) {
  term[c("counts", "effect")] <- model[c("counts", "effect")]
  sampler <- count_sampler(term, sqrt(model$drawn_tau2))
  term$counts <- model$scored_counts
  errors <- ratio_errors(term, model$score$test_se, df)
  contrast <- from_common_rate(term)
  null <- null_model("simulation", term, sampler, contrast, model$score, errors, NULL, side)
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
