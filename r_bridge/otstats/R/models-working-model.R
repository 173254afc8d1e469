# The linear model of the working residuals of counts, on which their robust test rests. A group's
# sum there is its observed count less the expected one, and the model's variance is the dispersion.

# A term in the working model at each row's `mean` under the null hypothesis.
working_term <- function(data, typ, index, mean) {
  working <- working_data(data, mean)
  working$y <- working$y * working$root_mean_weight
  fit <- full_fit(working, typ, working$root_weights, "unequal")
  term <- adjusted_term(working$terms[[index]], fitted_hypothesis(index, fit), fit)
  reference <- data$terms[[index]]$reference
  # The means are the target's, and so the residuals' is zero.
  if (!is.null(reference$target)) reference$target <- 0
  if (!is.null(reference$control)) term <- from_confounders(term)
  counts_by_cluster(measured_from(term, reference), working$clusters, working$informative)
}

# The covariates' `table` with sandwich standard errors, given each row's fitted `mean`.
robust_covariates <- function(data, table, mean) {
  if (!nrow(table)) return(table)
  # No residual is left to estimate an error from.
  if (max(abs(mean - data$y)) < 1e-6) return(replace(table, c("se", "df"), NA_real_))
  working <- working_data(data, mean)
  model <- linear_model(working$terms, 2, working$root_weights)
  sandwich_table(table, model, working$root_weights * working$y, working$clusters)
}

# Whether frequencies stand for more rows than can be given a sign each.
too_many_rows <- function(data) {
  is.null(data$clusters) && sum(data$frequencies) > max(max_repeated_rows, length(data$y))
}

working_data <- function(data, mean) {
  variances <- count_family(data$family, data$amount)$variance(mean)
  residuals <- data$y - mean
  terms <- data$terms
  if (!is.null(data$frequencies) && is.null(data$clusters)) {
    rows <- rep(seq_along(mean), data$frequencies)
    variances <- (variances / data$frequencies)[rows]
    residuals <- (residuals / data$frequencies)[rows]
    terms <- lapply(terms, term_in_rows, rows)
  }
  weights <- pmax(variances, least_weight * mean(variances))
  list(
    y = residuals / weights, terms = terms, rounding = 0, informative = variances > 0,
    root_weights = sqrt(weights / mean(weights)), root_mean_weight = sqrt(mean(weights)),
    clusters = if (is.null(data$clusters)) seq_along(weights) else data$clusters
  )
}

term_in_rows <- function(term, rows) {
  term$cells <- term$cells[rows]
  term$factors <- lapply(term$factors, `[`, rows)
  term$covariates <- lapply(term$covariates, function(x) x[rows, , drop = FALSE])
  term
}
