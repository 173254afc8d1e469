# Reading a fitted lm, aov or glm. Its rows are those that it keeps, whatever became of its data.

# Whatever is neither a formula nor text is taken for a fitted model.
is_fitted_model <- function(x) is.object(x) && !inherits(x, c("formula", "data.frame"))

# `call` is the test's, and `caller` is where that was made.
read_fitted_model <- function(fit, call, caller, na_action, has_target) {
  check_fitted_model(fit, names(call))
  family <- if (inherits(fit, "glm")) read_family(fit$family) else "gaussian"
  formula <- formula_of_fit(fit)
  check_terms(formula[[3]], family, environment(formula))
  frame <- frame_of_fit(fit)
  frame[["(cluster)"]] <- clusters_of_fit(fit, frame, call$cluster, caller)
  # The rows that the fit dropped come back as missing, to be counted.
  if (length(dropped <- fit$na.action)) {
    places <- seq_len(nrow(frame) + length(dropped))
    labels <- c(row.names(frame), names(dropped))[order(c(places[-dropped], dropped))]
    frame <- frame[match(places, places[-dropped]), , drop = FALSE]
    row.names(frame) <- make.unique(labels)
  }
  if (is.null(na_action)) na_action <- if (inherits(dropped, "exclude")) na.exclude else na.omit
  for (name in names(frame)) frame[[name]] <- computable(frame[[name]], name, FALSE)
  read_model_frame(structure(frame, data = frame), formula, na_action, family, has_target)
}

check_fitted_model <- function(fit, given) {
  plain <- list("lm", c("aov", "lm"), c("glm", "lm"))
  if (!any(vapply(plain, identical, TRUE, class(fit)))) {
    refuse(
      "A model of class ", class(fit)[1], " cannot be carried over; pass a formula, or a plain ",
      "lm, aov or glm. For dependent rows, add cluster here."
    )
  }
  for (name in intersect(c("data", "subset", "na.action", "weights", "family"), given)) {
    refuse("A fitted model brings its own ", name, "; leave ", name, " out.")
  }
  if (inherits(fit, "glm") && !fit$family$family %in% c("gaussian", "binomial", "poisson")) {
    refuse(
      "The family ", fit$family$family, " cannot be carried over. Use gaussian, binomial or ",
      "poisson; the test allows for overdispersion itself."
    )
  }
}

formula_of_fit <- function(fit) {
  formula <- formula(fit)
  if (!is.null(fit$call$offset)) {
    formula[[3]] <- bquote(.(formula[[3]]) + offset(.(fit$call$offset)))
  }
  formula
}

# A fit made with model = FALSE keeps no rows, so it is made again, and must come out the same.
frame_of_fit <- function(fit) {
  if (!is.null(fit[["model"]])) return(fit[["model"]])
  call <- replace(fit$call, c("formula", "model"), list(formula(fit), TRUE))
  again <- tryCatch(eval(call, environment(formula(fit))), error = function(e) NULL)
  parts <- c("fitted.values", "residuals")
  if (!isTRUE(all.equal(again[parts], fit[parts]))) {
    refuse("The model kept no rows, and its data has changed or gone; fit it with model = TRUE.")
  }
  again[["model"]]
}

attempt <- function(code) tryCatch(code, error = function(e) NULL)

data_of_fit <- function(fit) {
  data <- fit[["data"]]
  if (is.null(data)) attempt(eval(fit$call$data, environment(formula(fit)))) else data
}

# A cluster for each of the fit's rows. What comes from the data must be shown to match them.
clusters_of_fit <- function(fit, frame, given, caller) {
  data <- data_of_fit(fit)
  columns <- if (is.list(data)) data
  given <- cluster_expression(given, c(frame, columns), caller)
  if (is.null(given)) return(NULL)
  if (is.name(given) && as.character(given) %in% names(frame)) return(eval(given, frame))
  now <- attempt(model.frame(terms(fit), data, na.action = na.pass))
  rows <- matching_rows(frame, now)
  outside <- attempt(eval(given, exact_scope(caller)))
  values <- attempt(eval(given, columns, exact_scope(caller)))
  if (is.null(values)) values <- attempt(eval(given, environment(formula(fit))))
  if (NCOL(values) > 1) refuse_several_clusters()
  if (length(values) && length(values) == NROW(now)) {
    # A vector from elsewhere could be in the order of the data, or in that of the fit.
    if (is.null(rows) || (is.unsorted(rows) && identical(values, outside))) refuse_changed_data()
    require_same_rows(list(data = columns, cluster = values))
    return(values[rows])
  }
  if (!identical(values, outside)) refuse_changed_data()
  for_the_fits_rows(values, frame, fit$na.action)
}

# A vector that has the frame's rows, with or without those that were `dropped`.
for_the_fits_rows <- function(values, frame, dropped) {
  if (length(dropped) && length(values) == nrow(frame) + length(dropped)) values <- values[-dropped]
  if (length(values) != nrow(frame)) refuse_changed_data()
  require_same_rows(list(`the fit` = frame, cluster = values))
  values
}

# The places of the frame's rows among those of `now`, or NULL unless every variable agrees there.
matching_rows <- function(frame, now) {
  rows <- match(row.names(frame), row.names(now))
  if (anyNA(rows)) return(NULL)
  same <- mapply(same_values, now[rows, , drop = FALSE], frame[names(now)])
  if (all(same)) rows
}

refuse_changed_data <- function() {
  refuse(
    "cluster cannot be matched with the model's rows: it is not a column of the model's data, or ",
    "that data has changed or gone since the fit. Pass the formula and the data in its place."
  )
}

# The call, by which update() runs the analysis again, and the formula.
with_call <- function(result, call, formula) {
  if (is_fitted_model(formula)) {
    fit <- formula
    formula <- formula_of_fit(fit)
    own <- intersect(c("data", "subset", "weights", "na.action"), names(fit$call))
    call[c("formula", own, "family")] <- c(formula, as.list(fit$call)[own], result$family)
  }
  result[c("call", "formula")] <- list(call, formula)
  result
}
