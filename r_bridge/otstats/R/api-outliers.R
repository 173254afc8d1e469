# Groups that stand out from the normal variation of the groups' true means.

ot_outliers <- function(formula, data, subset, na.action, alternative = "two.sided",
                        k = "adaptive", use_var = "auto", weights, family = "gaussian",
                        missing = "drop", typ = 2, terms = NULL, n_resamples = NULL, rng = 0,
                        cluster = NULL, ...) {
  refuse_further_arguments(...)
  side <- side_of(alternative)
  options <- read_options(k, "auto", use_var, NULL, n_resamples, rng)
  model <- read_call(match.call(), environment(), parent.frame())
  if (is.null(terms)) {
    sizes <- vapply(model$terms, n_groups_of, 0)
    many <- which(sizes >= enough_groups & vapply(model$terms, is_testable, TRUE))
    terms <- field(model$terms, "label")[sort(union(many, which.max(sizes)))]
  }
  fit <- fit_model(model, typ, wanted_terms(model, terms), options)
  with_call(outlier_result(fit, model, side, options), match.call(), formula)
}

ot_outliers_from_estimates <- function(estimate, se, labels = names(estimate),
                                       alternative = "two.sided", k = "adaptive",
                                       n_resamples = NULL, rng = 0) {
  side <- side_of(alternative)
  options <- read_options(k, "auto", "auto", NULL, n_resamples, rng)
  given <- labelled_columns(list(estimate = estimate, se = se), labels)
  require_each(given, "estimate", is.finite(given$estimate), "a finite number")
  require_each(given, "se", is.finite(given$se) & given$se > 0, "a finite number above 0")
  origin <- median(given$estimate)
  term <- list(
    label = "group", labels = row.names(given), n = rep(1, nrow(given)), means = given$estimate,
    effect = given$estimate - origin, origin = origin, errors = effect_errors(given$se),
    n_fitted = 1
  )
  outlier_result(list(terms = list(term)), NULL, side, options)
}

outlier_result <- function(fit, model, side, options) {
  nulls <- lapply(fit$terms, choose_outlier_method, side, options$use_var)
  results <- lapply(nulls, function(null) {
    name <- if (is.null(model)) "estimates" else paste(model$response, "by", null$term$label)
    result <- term_test(null, options, "Order-threshold test for outlying groups", name)
    result[c("mu", "tau", "alternative")] <- list(
      null$random_effects$mu, null$random_effects$tau, alternative_of(side)
    )
    result
  })
  model_result(results, following(fit, nulls), model, "ot_outliers")
}
