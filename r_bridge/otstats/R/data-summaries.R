# Checking group summaries that stand in for rows.

# A data frame with a row for each group. A single number stands for all of them.
labelled_columns <- function(given, labels) {
  given <- Filter(Negate(is.null), given)
  a <- length(given[[1]])
  require_same_names(given)
  for (name in names(given)) {
    x <- given[[name]]
    if (!(is.numeric(x) || all(is.na(x))) || !length(x) || !length(x) %in% c(1, a)) {
      refuse(name, " must hold a number for each of the ", a, " groups.")
    }
    given[[name]] <- rep_len(plain_numbers(x, name), a)
  }
  if (!is.null(labels) && length(labels) != a) {
    refuse("labels has ", length(labels), " entries for ", a, " groups; give one for each.")
  }
  labels <- paste(if (is.null(labels)) seq_len(a) else labels)
  warn_of_respellings("labels", unique(labels))
  data.frame(given, row.names = make.unique(labels))
}

require_same_names <- function(given) {
  named <- Filter(function(x) length(x) > 1, lapply(given, names))
  for (name in names(named)) {
    if (!identical(named[[name]], named[[1]])) refuse_other_rows(c(name, names(named)[1]))
  }
}

require_each <- function(given, name, good, rule) {
  bad <- which(!good %in% TRUE)[1]
  if (!is.na(bad)) {
    refuse(
      name, " is ", given[bad, name], " for group ", row.names(given)[bad], "; it must be ", rule,
      "."
    )
  }
}

# A summary may be missing where the group is too small to have one.
read_summaries <- function(given, labels) {
  if (is.null(given$skew) != is.null(given$kurtosis)) {
    refuse("skew and kurtosis go together; pass both or neither.")
  }
  given <- labelled_columns(given, labels)
  n <- given$n
  require_each(given, "n", is.finite(n) & n >= 0 & n == floor(n), "a whole number of rows")
  constant <- sqrt(abs(given$var)) <= rounding_steps * .Machine$double.eps * abs(given$mean)
  needs <- c(mean = 1, var = 2, skew = 3, kurtosis = 4)
  for (name in intersect(names(needs), names(given))) {
    given[[name]][which(n < needs[name] | (constant & needs[name] > 2))] <- 0
    require_each(given, name, is.finite(given[[name]]), "a finite number")
  }
  require_each(given, "var", given$var >= 0, "a sample variance, which is never negative")
  if (sum(n > 0) < 2) refuse("At least two groups with rows are needed.")
  given
}

# From sample variances, and the bias-corrected skewness and excess kurtosis.
moments_from_summaries <- function(given) {
  n <- given$n
  scale <- binary_scale(sqrt(given$var))
  var <- given$var / scale / scale
  origin <- given$mean[which.max(n)]
  moments <- list(
    n = n, offsets = (given$mean - origin) / scale, origin = origin / scale, scale = scale,
    df = sum(n - 1), sum2 = var * (n - 1), mse = sum(var * (n - 1)) / sum(n - 1)
  )
  if (!is.null(given$skew)) {
    moments$sum3 <- given$skew * var^1.5 * (n - 1) * (n - 2) / n
    moments$sum4 <- (given$kurtosis * (n - 2) * (n - 3) + 3 * (n - 1)^2) * var * moments$sum2 /
      (n * (n + 1))
  }
  moments
}
