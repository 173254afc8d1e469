# The one place where a term's method is chosen.

clustered_reason <- "the rows are clustered"
no_overdispersion <- "the counts are taken to have the variance of their family"

because <- function(null, reason) c(null, reason = reason)

choose_method <- function(term, options) {
  if (!is.null(term$counts)) return(choose_rate_method(term, options$use_var))
  if (options$use_var == "equal") return(choose_pooled_method(term, options))
  reason <- "it assumes independent rows, but no common spread or shape"
  if (!is.null(term$clustering)) reason <- clustered_reason
  if (options$method != "auto") {
    reason <- sprintf('use_var = "unequal" asks for it in place of method = "%s"', options$method)
  }
  because(robust(term), reason)
}

choose_rate_method <- function(term, use_var) {
  warn_of_control_events(term)
  reason <- objection_to_family(term, use_var)
  if (!is.null(reason)) return(because(robust_rates(term), reason))
  warn_of_dispersion(term)
  because(equal_rates(term), no_overdispersion)
}

# Why the variance of the counts' family should not be relied on, if there is a reason.
objection_to_family <- function(term, use_var) {
  if (!is.null(term$rows$clusters)) return(clustered_reason)
  if (use_var == "unequal") {
    require_replicates(term)
    return("use_var = \"unequal\" asks for it")
  }
  found <- term$dispersion
  if (use_var == "equal" || is.null(found)) return(NULL)
  statistic <- max(found$estimate, 0) * found$df
  if (found$scale > 1 || pchisq(statistic, found$df, lower.tail = FALSE) < dispersion_level) {
    return("the rows are overdispersed")
  }
  # One standard deviation of the mean squared score. Where most groups have one row, the robust
  # test would have little to go on.
  between <- length(term$n) - 1
  ruled_out <- pchisq(statistic / (1 + sqrt(2 / between)), found$df) < rule_out_level
  if (!ruled_out && found$df >= between / 2) "the rows are too few to rule out overdispersion"
}

choose_pooled_method <- function(term, options) {
  method <- options$method
  permute <- method == "permutation"
  reason <- "it was requested"
  if (method == "auto" && is.null(term$codes)) {
    reason <- "group summaries cannot be permuted"
  } else if (method == "auto") {
    permute <- !is.null(objection_to(term$shape))
    normal <- "the residuals show no departure from normality that matters"
    reason <- c(objection_to(term$shape), term$shape$harmless, normal)[1]
  }
  if (permute && is.null(term$codes)) {
    refuse("method = \"permutation\" needs the rows; use ot_anova, or leave method out.")
  }
  if (permute && term$has_target) {
    return(because(robust(term), paste0(reason, ", and permutations cannot test a target")))
  }
  warn_of_assumptions(term, normal = !permute)
  because(if (permute) permutation(term) else normal_theory(term), reason)
}

# For measurements, the choice is of the standard errors.
choose_outlier_method <- function(term, side, use_var) {
  if (!is.null(term$counts)) return(outlying_rates(term, side, use_var))
  if (is.null(term$moments)) return(outlying_means(term, side, "the standard errors are given"))
  if (use_var != "equal") {
    own <- function(term) moderated_errors(term, moderated_variances(term$moments))
    return(outlying_means(term_estimates(term, own), side, "each group has its own standard error"))
  }
  warn_of_assumptions(term, normal = FALSE)
  pooled <- if (is.null(objection_to(term$shape))) normal_errors else shared_shape_errors
  outlying_means(term_estimates(term, pooled), side, "the standard errors are pooled")
}

outlying_means <- function(term, side, reason) {
  identified <- !is.na(term$effect)
  require_enough_groups(term$label, sum(identified), term$n_fitted, is.null(term$moments))
  found <- random_means(term)
  errors <- on_side(found$errors, side)
  term$effect <- found$effect
  remedy <- "Test on a scale where they are symmetric, such as the log of a positive response."
  warn_of_skew(term$label, (term$effect / errors$se / errors$t_scale)[identified], remedy)
  because(outlier_null(term, found$fit, tests_of(term$effect, errors), errors), reason)
}

outlying_rates <- function(term, side, use_var) {
  known <- !is.na(term$effect)
  why <- objection_to_family(term, use_var)
  if (is.null(why)) warn_of_dispersion(term)
  require_enough_groups(term$label, sum(known), term$solver$reference$rank)
  require_enough_events(term$label, some_groups(term$counts, known))
  own <- if (is.null(why)) list(df = Inf) else group_dispersions(term)
  if (!is.null(why)) term$counts <- with_dispersion(term$counts, own$dispersion, own$curvature)
  model <- random_rates(term$counts, known, term$solver$reference$rank, own$df)
  term$counts <- counts <- model$tests$counts
  term$effect <- ifelse(known, counts$observed / counts$expected - 1, NA)
  # The scores of small counts are skewed whatever the true rates are.
  large <- family_of(counts)$variance(counts$expected) > 2 * dispersion_at(counts, counts$expected)
  link <- on_link_scale(counts)
  z <- (link$x / sqrt(link$variances + model$fit$tau^2))[known & large]
  warn_of_skew(term$label, z, "Add the covariate that explains that.")
  found <- tests_of_rates(term$effect, model, side, discrete = is.null(why))
  null <- c(outlier_null(term, model$fit, found$each, found$errors), found["rates"])
  if (!is.null(why)) null$covariates <- term$robust_covariates
  because(null, c(why, no_overdispersion)[1])
}
