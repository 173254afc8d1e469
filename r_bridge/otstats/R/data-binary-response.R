# A binomial response: events and the rest, a proportion, or two values of which one is the event.

binomial_outcome <- function(y, name, side, weighted) {
  if (NCOL(y) == 2) {
    events <- response_values(y[, 1], name)
    rest <- checked_amount(response_values(y[, 2], name), paste("The second column of", name))
    return(list(y = events, amount = events + rest))
  }
  words <- if (inherits(y, "haven_labelled")) labelled_answers(y)
  if (!is.null(words) || !is.numeric(y)) {
    outcome <- binary_outcome(if (is.null(words)) y else words, name)
    return(c(outcome, list(amount = rep(1, NROW(y)))))
  }
  numeric_outcome(response_values(y, name), name, may_be_codes = !weighted && !adds_columns(side))
}

# Zeros and ones, proportions, or two other codes of which the larger is the event.
numeric_outcome <- function(y, name, may_be_codes) {
  ones <- rep(1, length(y))
  values <- sort(unique(y))
  proportions <- all(values >= 0 & values <= 1) && any(values > 0 & values < 1)
  if (length(values) == 2 && !proportions && may_be_codes) {
    return(list(y = as.numeric(y == values[2]), amount = ones, event = as.character(values[2])))
  }
  if (any(values > 1)) {
    refuse(
      name, " has ", length(values), " values, up to ", max(values), ", and a binomial response ",
      "is 0 or 1. For events out of several trials, write cbind(events, rest)."
    )
  }
  list(y = y, amount = ones, event = if (!proportions) "1")
}

adds_columns <- function(side) {
  is.call(side) && identical(side[[1]], quote(`+`)) && length(side) == 3 &&
    all(lengths(lapply(side[-1], all.vars)) > 0)
}

# TRUE for a plain yes in any letter case, FALSE for a plain no, and otherwise NA.
yes_or_no <- function(words) {
  known <- c("yes", "y", "true", "t", "no", "n", "false", "f")
  match(tolower(trimws(words)), known) <= 4
}

# The value labels of a questionnaire's column, if they are a plain yes and no.
labelled_answers <- function(y) {
  labels <- attr(y, "labels")
  words <- names(labels)[match(unclass(y), labels)]
  if (length(labels) && !anyNA(yes_or_no(words[!is.na(y)]))) words
}

# The event is the later of two values: the last level of a factor, and otherwise the last word in
# the alphabet, which is a plain yes.
binary_outcome <- function(y, name) {
  own_order <- !is.character(y)
  y <- droplevels(exact_factor(y))
  values <- levels(y)
  folded <- function(words) tolower(trimws(words))
  if (length(values) > 2) {
    values <- values[!folded(values) %in% c("", "na", "n/a", "#n/a", "nan", "null", ".")]
  }
  own_order <- own_order && length(values) == 2
  if (!own_order) values <- values[order(folded(values), values, method = "radix")]
  is_event <- yes_or_no(values)
  if (anyNA(is_event) || (own_order && is_event[1] != is_event[2])) {
    # Two values are two outcomes even if only their letter case differs, as with A and a.
    keys <- if (length(values) == 2) values else folded(values)
    if (length(unique(keys)) != 2) {
      refuse(
        name, " has ", length(values), " values (", listed(values), "), and a binomial response ",
        "has two. Make those that are not known NA. To count one value as the event and all ",
        "others as none, write I(tolower(", name, ") == ", shown(tolower(values[1])), ")."
      )
    }
    is_event <- keys == keys[length(keys)]
  }
  list(y = as.numeric(is_event[match(y, values)]), event = tail(values[is_event], 1))
}
