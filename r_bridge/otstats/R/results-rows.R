# What a result says of each row: residuals, fitted values, weights and the model frame.

residuals.ot_htest <- function(object, type = NULL, ...) {
  refuse_dots("residuals", ...)
  naresid(object[["na.action"]], row_residuals(require_rows(object), type))
}

fitted.ot_htest <- function(object, ...) {
  refuse_dots("fitted", ...)
  napredict(object[["na.action"]], require_rows(object)$fitted.values)
}

weights.ot_htest <- function(object, type = "prior", ...) {
  refuse_dots("weights", ...)
  check_choice(type, "type", "prior")
  napredict(object[["na.action"]], object[["model"]][["(weights)"]])
}

model.frame.ot_htest <- function(formula, ...) {
  refuse_dots("model.frame", ...)
  require_rows(formula)[["model"]]
}

df.residual.ot_htest <- function(object, ...) {
  refuse_dots("df.residual", ...)
  object[["df.residual"]]
}

require_rows <- function(x) {
  if (is.null(x[["model"]])) {
    refuse("This result holds no rows; run ot_anova or ot_outliers on them.")
  }
  x
}

# The types are those of lm and glm, and so is the default.
row_residuals <- function(x, type) {
  if (is.null(type)) return(x$residuals)
  type <- match.arg(type, c("deviance", "pearson", "working", "response"))
  weights <- prior_weights(x$model)
  if (x$family == "gaussian") {
    return(x$residuals * if (type %in% c("deviance", "pearson")) sqrt(weights) else 1)
  }
  if (type == "deviance") return(x$residuals)
  mean <- x$fitted.values * weights
  rows <- read_outcome(x$model, x$family, NULL)
  left <- rows$y - mean
  variance <- pmax(count_family(x$family, rows$amount)$variance(mean), 1e-300)
  switch(type,
    pearson = left / sqrt(variance), working = left / variance,
    response = left / if (x$family == "binomial") rows$amount else weights
  )
}

# The positions in `data` of the rows that were analysed. Row names are only a first guess, as a
# tibble renumbers them: the variables of the formula must have the same values there.
analysed_rows <- function(x, data, scope) {
  frame <- x[["model"]]
  variables <- setdiff(names(frame), c("(weights)", "(cluster)"))
  scope <- exact_scope(scope)
  computed <- lapply(variables, function(name) {
    tryCatch({
      code <- if (name %in% names(data)) as.name(name) else str2lang(name)
      suppressWarnings(eval(code, computable_data(data, list(code), scope), scope))
    }, error = function(e) NULL)
  })
  agree <- function(rows) {
    same <- mapply(function(given, used) {
      if (NROW(given) != nrow(data)) return(NA)
      same_values(if (is.matrix(given)) given[rows, ] else given[rows], used)
    }, computed, frame[variables])
    isTRUE(same[1]) && all(same, na.rm = TRUE)
  }
  by_position <- setdiff(seq_len(nrow(data)), if (nrow(data) > nrow(frame)) x[["na.action"]])
  for (rows in list(match(row.names(frame), row.names(data)), by_position)) {
    if (length(rows) == nrow(frame) && !anyNA(rows) && agree(rows)) return(rows)
  }
  refuse(
    "data does not hold the rows that were analysed, in their places. Pass the very data that ",
    "the test was given, or leave data out."
  )
}

same_values <- function(given, used) {
  if (is.numeric(given) && is.numeric(used)) {
    return(isTRUE(all.equal(as.numeric(given), as.numeric(used), tolerance = 1e-12)))
  }
  identical(as.character(given), as.character(used))
}
