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

read_outcome <- function(frame, family) {
  y <- frame[[1]]
  name <- names(frame)[1]
  weights <- frame[["(weights)"]]
  if (family == "gaussian") {
    if (!is.null(weights)) weights <- checked_amount(response_values(weights, "weights"), "weights")
    return(list(y = response_values(y, name), amount = weights))
  }
  if (!is.null(weights)) {
    refuse("Counts take no weights; write cbind(events, rest) ~, or + offset(log(exposure)).")
  }
  if (family == "binomial") return(binomial_outcome(y, name))
  y <- whole_numbers(response_values(y, name), name)
  offset <- model.offset(frame)
  if (any(is.nan(offset))) refuse("The offset is NaN in some rows; is an exposure negative?")
  exposure <- checked_amount(exp(if (is.null(offset)) 0 * y else c(offset)), "The exposure")
  if (any(y > 0 & exposure == 0, na.rm = TRUE)) {
    refuse(name, " has events where the exposure is 0; mend or drop those rows.")
  }
  list(y = y, amount = exposure)
}

# Of a response with two values, the later is the event.
binomial_outcome <- function(y, name) {
  if (NCOL(y) == 2) {
    events <- whole_numbers(response_values(y[, 1], name), paste("The first column of", name))
    rest <- whole_numbers(response_values(y[, 2], name), paste("The second column of", name))
    return(list(y = events, amount = events + rest))
  }
  if (is.character(y)) y <- factor(y, sort(unique(y), method = "radix"))
  values <- droplevels(exact_factor(if (is.numeric(y)) response_values(y, name) else y))
  if (nlevels(values) != 2) {
    refuse(
      name, " has ", nlevels(values), " values, and a binomial response has two. For events out ",
      "of several trials, write cbind(events, rest)."
    )
  }
  list(y = as.integer(values) - 1, amount = rep(1, length(y)), event = levels(values)[2])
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
    refuse(name, " must be numeric, but it is of class ", class(y)[1], "; convert it first.")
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

whole_numbers <- function(values, name) {
  bad <- which(abs(checked_amount(values, name) - round(values)) > 1e-9 * pmax(values, 1))
  if (length(bad)) {
    refuse(name, " is ", values[bad[1]], " in row ", bad[1], "; pass counts, not rates or shares.")
  }
  round(values)
}
