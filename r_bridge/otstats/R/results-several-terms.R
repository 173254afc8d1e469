# The result for several tested terms. Each has its own in `terms`.

refuse_several <- function(x, ...) {
  refuse(
    "Several terms were tested, so choose one, as in fit$terms[[", shown(names(x[["terms"]])[1]),
    "]]. They are: ", toString(names(x[["terms"]])), "."
  )
}

# A plain list would give NULL for the p-value.
`$.ot_terms` <- function(x, name) {
  if (!name %in% names(x) && name %in% names(x[["terms"]][[1]])) refuse_several(x)
  x[[name]]
}

print.ot_terms <- function(x, ...) {
  for (result in x$terms) print(result, ...)
  invisible(x)
}

summary.ot_terms <- function(object, n_groups = 5, ...) {
  parts <- lapply(object$terms, summary, n_groups, ...)
  parts[[1]]$table <- if (!is.null(parts[[1]]$table)) anova(object)
  for (i in seq_along(parts)[-1]) parts[[i]]$table <- NULL
  structure(parts, class = "summary.ot_terms")
}

print.summary.ot_terms <- function(x, ...) {
  for (part in x) print(part, ...)
  invisible(x)
}

anova.ot_terms <- function(object, ...) {
  table <- anova(object$terms[[1]], ...)
  structure(table, at.floor = names(object$terms)[field(object$terms, "at.floor")])
}

nobs.ot_terms <- function(object, ...) nobs(object$terms[[1]], ...)

coef.ot_terms <- function(object, which = "groups", ...) {
  if (identical(which, "groups")) refuse_several(object) else coef(object$terms[[1]], which, ...)
}

confint.ot_terms <- function(object, parm, level = 0.95, which = "groups", ...) {
  if (identical(which, "groups")) refuse_several(object)
  confint(object$terms[[1]], parm, level, which = which, ...)
}

plot.ot_terms <- function(x, ...) refuse_several(x)
