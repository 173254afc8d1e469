# Checks on options, with errors that name the argument, its value and the remedy.

approximations <- c("asymptotic", "chi2", "published")

refuse <- function(...) {
  stop(errorCondition(.makeMessage(...), class = c("otstats_error", "simpleError")))
}

caution <- function(class, ...) {
  warning(warningCondition(paste0(...), class = c(class, "otstats_warning")))
}

shown <- function(value) paste(deparse(value, nlines = 1), collapse = "")

check_choice <- function(value, name, choices) {
  if (!is.character(value) || length(value) != 1 || !value %in% choices) {
    refuse(name, " is ", shown(value), "; use one of ", toString(dQuote(choices, FALSE)), ".")
  }
  value
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) refuse(name, " is ", shown(value), "; use TRUE or FALSE.")
  value
}

# What a method was given beyond the arguments that it honours.
refuse_dots <- function(method, ...) {
  if (!...length()) return(invisible())
  name <- c(names(substitute(list(...)))[2], "")[1]
  refuse(
    method, "() of an otstats result does not take ",
    if (nzchar(name)) paste("the argument", name) else "a further argument", "; leave it out."
  )
}

# Python's arguments for counts are parts of the formula here.
refuse_further_arguments <- function(...) {
  if (!...length()) return(invisible())
  name <- c(names(substitute(list(...)))[2], "")[1]
  given <- deparse1(substitute(list(...))[[2]])
  column <- sub('^"(.*)"$', "\\1", given)
  refuse("There is no argument ", if (nzchar(name)) name else paste("for", given), switch(name,
    exposure = paste0(" in R. Add + offset(log(", column, ")) to the formula."),
    trials = paste0(" in R. Write the response as cbind(events, ", column, " - events)."),
    "; leave it out."
  ))
}

is_count <- function(value, least = 1) {
  is.numeric(value) && length(value) == 1 && is.finite(value) &&
    value == floor(value) && value >= least
}

check_count <- function(value, name, least = 1) {
  if (!is_count(value, least)) {
    refuse(name, " is ", shown(value), "; it must be a whole number of at least ", least, ".")
  }
}

check_draws <- function(n_resamples) {
  check_count(n_resamples, "n_resamples")
  if (n_resamples > max_draws) {
    refuse("n_resamples is ", shown(n_resamples), ", and the limit is 100,000,000; use fewer.")
  }
}

read_options <- function(k, method, use_var, scores, n_resamples, rng, question = read_question()) {
  check_choice(method, "method", c("auto", "exact", "permutation", approximations))
  check_choice(use_var, "use_var", c("auto", "equal", "unequal"))
  if (!is.null(scores)) check_choice(scores, "scores", "normal")
  if (!is.null(n_resamples)) check_draws(n_resamples)
  # Every named method assumes equal variances.
  if (use_var == "auto" && method != "auto") use_var <- "equal"
  if (is.null(k)) k <- if (use_var == "equal") "storey" else "adaptive"
  options <- list(
    k = k, method = method, use_var = use_var, scores = scores, n_resamples = n_resamples,
    rng = rng, question = question
  )
  check_question(question, options)
  options
}

# Python's spelling works too.
side_of <- function(alternative) {
  sides <- c(two.sided = 0, greater = 1, less = -1, `two-sided` = 0)
  sides[[check_choice(alternative, "alternative", names(sides))]]
}

alternative_of <- function(side) c("less", "two.sided", "greater")[side + 2]

check_level <- function(value, name, simultaneous) {
  if (!is.numeric(value) || length(value) != 1 || !isTRUE(value > 0 && value < 1)) {
    refuse(name, " is ", shown(value), "; it must lie between 0 and 1.")
  }
  check_flag(simultaneous, "simultaneous")
}

check_k <- function(k, n, method) {
  if (identical(k, "adaptive") && method %in% approximations) {
    refuse("k = \"adaptive\" has no ", shown(method), " approximation; use the default method.")
  }
  if (!identical(k, "storey") && !identical(k, "adaptive") && !(is_count(k) && k <= n)) {
    refuse("k is ", shown(k), "; use \"storey\", \"adaptive\" or a whole number from 1 to ", n, ".")
  }
}

check_values <- function(x, name) {
  if (is.object(x) && is.numeric(x)) {
    x <- structure(plain_numbers(x, name), dim = dim(x), names = names(x))
  }
  if (!is.numeric(x) || !length(x) || sum(dim(x) > 1) > 1) {
    refuse(name, " must be a numeric vector; for the columns of a matrix, use apply().")
  }
  if (!all(is.finite(x))) {
    refuse(name, " holds ", sum(!is.finite(x)), " missing or infinite values; remove them first.")
  }
  x
}
