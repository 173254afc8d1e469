# The one place where a term's method is chosen.

clustered_reason <- "the rows are clustered"

because <- function(null, reason) c(null, reason = reason)

choose_method <- function(term, options) {
  if (!is.null(term$counts)) return(choose_rate_method(term, options$use_var))
  if (options$use_var == "equal") return(choose_pooled_method(term, options))
  assumes_least <- "nothing is assumed of the groups' spreads or shapes"
  because(robust(term), if (is.null(term$clustering)) assumes_least else clustered_reason)
}

choose_rate_method <- function(term, use_var) {
  warn_of_control_events(term)
  reason <- objection_to_family(term, use_var)
  if (!is.null(reason)) return(because(robust_rates(term), reason))
  warn_of_dispersion(term)
  because(equal_rates(term), "counts follow no normal law")
}

# Why the variance of the counts' family should not be relied on, if there is a reason.
objection_to_family <- function(term, use_var) {
  if (term$clustered) return(clustered_reason)
  if (use_var == "unequal") {
    require_rows_to_flip(term)
    return("use_var = \"unequal\" asks for it")
  }
  found <- term$dispersion
  if (use_var == "equal" || is.null(found) || is.null(term$robust)) return(NULL)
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
  reason <- "tau is fitted anew to each draw"
  if (!is.null(term$counts)) return(outlying_rates(term, side, use_var, reason))
  if (is.null(term$moments)) return(because(outlying_means(term, side), reason))
  own <- use_var != "equal"
  if (!own) warn_of_assumptions(term, normal = FALSE)
  pooled <- if (is.null(objection_to(term$shape))) "normal" else "shared shape"
  reason <- paste0(reason, ". Standard errors are ", if (own) "each group's own" else "pooled")
  because(outlying_means(term_estimates(term, if (own) "own shape" else pooled), side), reason)
}

outlying_means <- function(term, side) {
  identified <- !is.na(term$effect)
  require_enough_groups(term$label, sum(identified), term$n_fitted, is.null(term$moments))
  model <- fit_random_effects(term)
  remedy <- "Test on a scale where they are symmetric, such as the log of a positive response."
  warn_of_skew(term$label, (model$effect / model$score$test_se)[identified], remedy)
  random_effects(term, model, side)
}

outlying_rates <- function(term, side, use_var, reason) {
  identified <- !is.na(term$effect)
  why <- objection_to_family(term, use_var)
  if (is.null(why)) warn_of_dispersion(term)
  require_enough_groups(term$label, sum(identified), term$solver$reference$rank)
  require_enough_events(term$label, some_groups(term$counts, identified))
  own <- if (!is.null(why)) group_dispersions(term$robust$term(), term$counts)
  if (!is.null(own)) term$counts <- with_dispersion(term$counts, own$posterior)
  model <- fit_random_rates(term, own)
  # The scores of small counts are skewed whatever the true rates are.
  plain <- if (is.null(own)) model$counts else effective_counts(model$counts)
  large <- identified & family_of(plain)$variance(plain$expected) > 2
  warn_of_skew(term$label, model$score$z[large], "Add the covariate that explains that.")
  null <- random_rates(term, model, side, if (is.null(own)) Inf else own$df)
  if (is.null(own)) return(because(null, reason))
  null$covariates <- term$robust$covariates
  because(null, paste0(reason, ". Dispersions are each group's own, as ", why))
}
