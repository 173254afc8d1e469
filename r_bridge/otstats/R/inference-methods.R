# Each method for groups, as a null model that is composed of a sampler, a contrast and a score.

# `errors` are the effects' errors, for intervals under the same assumptions. A method may add:
#   exact         the distribution of the top-k sums, in place of a sampler
#   bound(k)      a conservative log p-value, for when no draw reaches the statistic
#   least_log_p   with a control, the log of the smallest p_fwer
#   t_tests       the groups' own tests, which every method has
#   rates         for counts, what the intervals and the limits invert
#   along_k       the harmonic mean along k, in place of a count of draws
#   covariates()  their table, if the fit's own does not suit the method
null_model <- function(method, term, sampler, contrast, score, errors,
                       df = if (method != "simulation") term$df, side = term$side) {
  a <- length(score$z)
  list(
    method = method, term = compared_term(term),
    sampler = sampler, score = score, errors = errors, side = side,
    observed = directed(score$z, side)^2 * score$multiplier * score$damping,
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
  null$t_tests <- tests_of(term$effect, null$errors, step_down = !control)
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
  null <- null_model("robust", term, NULL, NULL, scores_of(term, each, summed), errors)
  log_f <- if (!term$side) log_f_pvalue(term, variances$own)
  null <- along_k(null, term, each, summed, log_f, has_crossed_clusters(term))
  if (!term$has_target) null$along_k$df_resid <- term$df
  if (!null$along_k$dependent && !is.null(term$codes) && have_heavy_tails(term, variances)) {
    null$along_k$draws <- function() flipped_squares(term, variances, summed)
  }
  null
}

# A group whose effect is not identified still has a sum.
scores_of <- function(term, each, summed) {
  group_score(if (is.null(term$from_control)) ifelse(is.na(each$t), summed$z, each$z) else each$z)
}

# On one side of a control, groups on the other side would raise the scores from the mean.
along_k <- function(null, term, each, summed, log_f = NULL, crossed = FALSE) {
  null[c("t_tests", "inflation")] <- list(each, 1)
  null$along_k <- list(
    squares = null$observed, each = each, summed = summed, log_f = log_f, simulated = FALSE,
    dependent = crossed || (!is.null(term$from_control) && term$side != 0), largest_k = Inf
  )
  null
}

# For counts that vary as their family's do, or all by one factor more.
equal_rates <- function(term) {
  simulated <- function(term, errors = NULL) {
    sampler <- count_sampler(term)
    null_model("simulation", term, sampler, from_common_rate(term), mid_p_score(term), errors)
  }
  found <- tests_of_rates(compared_term(term)$effect, rate_tests(term), term$side, discrete = TRUE)
  # The fit only shrinks the exact deviates, so their closed form errs on the safe side.
  summed <- t_tests(from_reduced_model(term, term$counts), on_side(effect_errors(1), term$side))
  null <- along_k(simulated(term, found$errors), term, found$each, summed)
  if (!null$along_k$dependent) {
    sums <- simulated(term[names(term) != "from_control"])
    null$along_k[c("simulated", "draws")] <- list(TRUE, function() {
      list(
        observed = sums$observed, cost = sums$sampler$cost, slope = 0,
        draw = function(count) sums$to_input(sums$draw(count))
      )
    })
  }
  c(null, found["rates"])
}

# For equal rates, whatever each group's dispersion.
robust_rates <- function(term) {
  own <- group_dispersions(term)
  found <- tests_of_rates(compared_term(term)$effect, rate_tests(term, own), term$side)
  t <- from_reduced_model(term, with_dispersion(term$counts, own$dispersion, own$curvature))
  of_sums <- c(effect_errors(1, own$df), list(same_contrast = term$same_contrast))
  summed <- t_tests(t / sqrt(term$z_variances), on_side(of_sums, term$side))
  score <- scores_of(term, found$each, summed)
  null <- null_model("robust", term, NULL, NULL, score, found$errors, NULL)
  log_f <- if (!term$side) own$log_f
  null <- along_k(null, term, found$each, summed, log_f, !is.null(own$crossed))
  c(null, found["rates"], covariates = term$robust_covariates)
}

# The deviates from the model without the term, which share no error of the other terms.
from_reduced_model <- function(term, counts) {
  counts$expected <- family_of(counts)$inside(term$reduced_counts)
  replace(exact_z(counts), is.na(term$effect), NA)
}

tests_of_rates <- function(effect, found, side, discrete = FALSE) {
  tests <- found$tests
  errors <- effect_errors(replace(ratio_se(tests$counts), is.na(effect), NA), found$df)
  errors <- on_side(c(errors, list(same_contrast = found$same_contrast)), side)
  if (discrete) {
    ends <- list(0 * found$tests$share, most_events(tests))[c(side <= 0, side >= 0)]
    least <- lapply(ends, function(events) t_tests(t_of_events(tests, events), errors)$log_p)
    errors$least_p <- sort(exp(unlist(lapply(least, `[`, distinct_tests(errors, !is.na(effect))))))
  }
  each <- t_tests(replace(rate_t(tests), is.na(effect), NA), errors)
  list(each = each, errors = errors, rates = tests)
}

# For outliers, given the random-effects `fit` and `each` group's test.
outlier_null <- function(term, fit, each, errors) {
  term[c("from_control", "side")] <- list(NULL, each$side)
  null <- null_model("random effects", term, NULL, NULL, group_score(each$z), errors, NULL)
  null <- along_k(null, term, each, each)
  null$along_k$largest_k <- max(most_outliers * sum(each$distinct), 2)
  c(null, list(random_effects = fit))
}

# For a sequence of values `y` from `distribution`, which are independent unless there is a `corr`.
sequence_null_model <- function(y, distribution, corr, method, n_resamples) {
  n <- length(y)
  null <- list(
    observed = y, value_distribution = distribution, inflation = 1,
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
