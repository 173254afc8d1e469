# What a formula may hold.

# Refuses the terms that model.frame would read as something else, or pass over.
check_terms <- function(side, family, scope) {
  if (!is.call(side)) return(invisible())
  name <- deparse1(side[[1]])
  if (name %in% c("|", "||", "Error")) {
    factor <- deparse1(side[[length(side)]])
    refuse(
      "The formula has ", deparse1(side), ", but there are no random effects or error strata ",
      "here. If ", factor, " holds the groups to test, or blocks that cross them, write + ", factor,
      ". If each ", factor, " lies within one group, that would give far too small a p-value: ",
      "leave it out of the formula, and pass cluster = ", factor, ". For a logical or, write ",
      "I(a | b)."
    )
  }
  if (name == "offset" && family == "gaussian") {
    refuse(
      "An offset is for counts, with family = poisson or binomial. For a measurement, subtract it ",
      "from the response, as in y - x ~ group."
    )
  }
  calls <- setdiff(all.names(side), all.vars(side))
  if (name %in% c(":", "*", "/", "%in%") && "offset" %in% calls) {
    refuse("An offset is a term of its own, as in y ~ group + offset(log(t)).")
  }
  if (name %in% c("+", "-", "*", "/", ":", "^", "(", "%in%")) {
    lapply(side[-1], check_terms, family, scope)
  }
  if (sub(".*::", "", name) %in% c("poly", "bs", "ns")) require_few_columns(side, scope)
}

# Python's C(g) makes groups of any column. R's only sets the contrasts of a factor.
check_markers <- function(code, data, scope) {
  if (!is.call(code)) return(invisible())
  if (identical(code[[1]], quote(C)) && length(code) > 1) {
    value <- tryCatch(eval(code[[2]], data, scope), error = function(e) factor())
    if (!is.factor(value)) {
      name <- deparse1(code[[2]])
      refuse("C(", name, ") is Python's way to mark groups; write factor(", name, ").")
    }
  }
  lapply(code[-1], check_markers, data, scope)
}

# Building a basis of thousands of columns would take minutes, only to be refused.
require_few_columns <- function(basis, scope) {
  given <- as.list(basis)[-(1:2)]
  if (!is.null(names(given))) given <- given[names(given) %in% c("", "degree", "df", "knots")]
  sizes <- vapply(given, function(code) {
    value <- tryCatch(eval(code, scope), error = function(e) 0)
    if (identical(code, given$knots)) length(value) else if (is_count(value)) value else 0
  }, 0)
  if (any(sizes > max_columns)) {
    refuse(
      deparse1(basis), " needs ", max(sizes), " columns, and the limit is ", max_columns,
      "; use a lower degree, or fewer knots."
    )
  }
}

# Whether each variable, in the rows, is part of each term.
term_variables <- function(terms) {
  if (!attr(terms, "response")) refuse("The formula needs one response, as in y ~ group.")
  if (!attr(terms, "intercept")) {
    refuse("The test compares groups with their common mean; leave out the - 1 or + 0.")
  }
  if (!length(labels(terms))) refuse("The formula has no groups; write it like y ~ group.")
  uses <- attr(terms, "factors") > 0
  if (any(uses[1, ])) refuse("The response is also among the groups; remove it.")
  uses
}
