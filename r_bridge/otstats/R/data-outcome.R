# The response, and each row's amount: its weight, its trials or its exposure.

read_family <- function(family) {
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) {
    return(check_choice(family, "family", c("gaussian", "binomial", "poisson")))
  }
  link <- c(gaussian = "identity", binomial = "logit", poisson = "log")[read_family(family$family)]
  if (family$link != link) {
    refuse(
      "The link is ", family$link, ", but ", names(link), " models use ", link, "; leave it out."
    )
  }
  family$family
}

# `side` is the left side of the formula.
read_outcome <- function(frame, family, side) {
  y <- frame[[1]]
  name <- names(frame)[1]
  weights <- frame[["(weights)"]]
  if (!is.null(weights)) weights <- checked_amount(response_values(weights, "weights"), "weights")
  if (family == "gaussian") return(list(y = response_values(y, name), amount = weights))
  offset <- c(model.offset(frame))
  if (any(is.nan(offset))) refuse("The offset is NaN in some rows; is an exposure negative?")
  if (family == "binomial") {
    found <- binomial_outcome(y, name, side, weighted = !is.null(weights))
    return(c(whole_counts(found, weights, name, family), list(offset = offset)))
  }
  y <- response_values(y, name)
  if (is.null(offset)) offset <- numeric(length(y))
  exposure <- checked_amount(exp(offset), "The exposure")
  if (any(y > 0 & exposure == 0, na.rm = TRUE)) {
    refuse(name, " has events where the exposure is 0; mend or drop those rows.")
  }
  whole_counts(list(y = y, amount = exposure), weights, name, family)
}

# Counts times any weights, as in glm. Whole weights of whole counts are frequencies.
whole_counts <- function(outcome, weights, name, family) {
  remedy <- if (family == "binomial") {
    "write cbind(events, rest), or for proportions, pass the trials as weights."
  } else {
    "pass the events with offset(log(exposure)), or for rates, pass the exposure as weights."
  }
  if (!is.null(weights)) {
    if (!any(is_fractional(c(outcome$y, weights)), na.rm = TRUE)) {
      outcome$frequencies <- weights <- round(weights)
    }
    outcome[c("y", "amount")] <- list(outcome$y * weights, outcome$amount * weights)
    name <- paste(name, "times weights")
    remedy <- paste(
      "a weight is the number of identical rows, or the denominator of a proportion or a rate.",
      "Survey weights are not supported. If the response was rounded, pass the events themselves."
    )
  }
  outcome$y <- whole_numbers(outcome$y, name, remedy)
  if (family == "binomial") {
    outcome$amount <- whole_numbers(outcome$amount, "The number of trials", remedy)
  }
  outcome
}

require_both_outcomes <- function(y, trials, family, formula, data) {
  if (any(y > 0) && (family == "poisson" || any(y < trials))) return(invisible())
  held <- lapply(all.vars(formula[[2]]), function(name) {
    values <- tryCatch(eval(as.name(name), data, environment(formula)), error = function(e) NULL)
    if (is.atomic(values)) paste0(" ", name, " holds ", listed(unique(values[!is.na(values)])), ".")
  })
  refuse(
    deparse1(formula[[2]]), " has ", if (any(y > 0)) "nothing but" else "no", " events, so there ",
    "are no rates to compare.", paste(unlist(held), collapse = ""),
    " Check the response, and which rows are missing. For events and the rest, write cbind()."
  )
}

listed <- function(values) {
  text <- if (is.numeric(values)) values else dQuote(values, FALSE)
  toString(c(head(text, 6), if (length(values) > 6) "..."))
}

response_values <- function(y, name) {
  if (NCOL(y) != 1) {
    refuse(
      "The response ", name, " has ", NCOL(y), " columns (", toString(colnames(y)),
      "); test one at a time, or for events and the rest, set family = binomial."
    )
  }
  if (inherits(y, "difftime")) return(as.numeric(y, units = "secs"))
  if (!is.numeric(y) && !is.logical(y)) {
    refuse(
      name, " must be numeric, but it is of class ", class(y)[1], "; convert it first. ",
      "For a yes or a no in each row, set family = binomial."
    )
  }
  plain_numbers(y, name)
}

checked_amount <- function(values, name) {
  bad <- which(values < 0 | is.infinite(values))
  if (length(bad)) {
    refuse(name, " is ", values[bad[1]], " in row ", bad[1], "; it must be finite and at least 0.")
  }
  values
}

# A count that was computed, as a rate in single precision times a total, is nearly whole.
is_fractional <- function(values) abs(values - round(values)) > 1e-6 * pmax(values, 1)

whole_numbers <- function(values, name, remedy) {
  bad <- which(is_fractional(checked_amount(values, name)))
  if (length(bad)) {
    refuse(name, " is ", values[bad[1]], " in row ", bad[1], ", not a whole number; ", remedy)
  }
  round(values)
}
