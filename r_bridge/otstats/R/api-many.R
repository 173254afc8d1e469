# Order-threshold ANOVA of many responses on one design, by a plain loop.

ot_anova_many <- function(formula, data, responses, k = NULL, method = "auto",
                          use_var = "auto", weights, cluster = NULL, control = NULL, target = NULL,
                          alternative = "two.sided", scores = NULL, missing = "drop", typ = 2,
                          terms = NULL, n_resamples = NULL, rng = 0) {
  question <- read_question(alternative, control, target)
  options <- read_options(k, method, use_var, scores, n_resamples, rng, question)
  if (!inherits(formula, "formula") || length(formula) != 2) {
    refuse("formula must have no left side, as in ~ group; the responses are given apart from it.")
  }
  check_choice(missing, "missing", c("drop", "raise"))
  if (!is.data.frame(data) && is.list(data)) require_same_rows(data)
  data <- as.data.frame(data)
  responses <- read_responses(responses, data, missing)
  call <- match.call()
  scope <- environment()
  scope$family <- "gaussian"
  # The formula finds the response beside its own variables.
  beside <- new.env(parent = environment(formula))
  formula <- as.formula(call("~", quote(.response), formula[[2]]), beside)
  fit_to <- function(y, terms) {
    beside$.response <- y
    model <- read_call(call, scope)
    fit <- fit_model(model, typ, wanted_terms(model, terms), options)
    replace(fit, "rows", list(setdiff(seq_along(y), model$na.action)))
  }
  plan <- plan_many(fit_to, nrow(data), terms, options)
  seeds <- with_seed(rng, sample.int(.Machine$integer.max, length(responses)))
  bar <- progress_bar(length(responses), 1e6)
  on.exit(bar(NULL))
  rows <- lapply(seq_along(responses), function(i) {
    bar(i)
    response_row(responses[[i]], plan, seeds[i], i == 1)
  })
  many_table(rows, names(responses), nrow(data))
}
