# Many responses, as a named list of plain numbers.

read_responses <- function(responses, data, missing) {
  if (is.character(responses) && is.null(dim(responses))) {
    if (length(absent <- setdiff(responses, names(data)))) {
      refuse("responses names ", shown(absent[1]), ", which is not a column of the data.")
    }
    responses <- setNames(data[responses], responses)
  }
  if (length(dim(responses)) != 2 || !ncol(responses)) {
    refuse("responses must name columns of the data, or be a matrix or a data frame of them.")
  }
  if (nrow(responses) != nrow(data)) {
    refuse(
      "responses has ", nrow(responses), " rows, but it needs the data's ", nrow(data), ", and a ",
      "column for each response. ", if (ncol(responses) == nrow(data)) "Pass t(responses)."
    )
  }
  require_same_samples(responses, data)
  labels <- colnames(responses)
  if (is.null(labels)) labels <- as.character(seq_len(ncol(responses)))
  if (anyDuplicated(labels)) {
    refuse("responses has ", shown(labels[anyDuplicated(labels)]), " more than once; keep one.")
  }
  column <- function(i) if (is.data.frame(responses)) responses[[i]] else responses[, i]
  setNames(Map(function(i, label) read_one_of_many(column(i), label, missing), seq_along(labels),
    labels), labels)
}

# The samples' names may be the data's row names, or as in a tibble, one of its columns.
require_same_samples <- function(responses, data) {
  require_same_rows(list(data = data, responses = responses))
  own <- row_labels(responses)
  if (is.null(own) || is.integer(attr(responses, "row.names"))) return(invisible())
  if (is.character(attr(data, "row.names"))) {
    if (!identical(own, row.names(data))) refuse_other_rows(c("responses", "data"))
    return(invisible())
  }
  named <- Filter(function(x) (is.character(x) || is.factor(x)) && setequal(x, own), data)
  if (length(named) && !any(vapply(named, function(x) all(x == own), TRUE))) {
    refuse_other_rows(c("responses", paste("the column", names(named)[1])))
  }
}

read_one_of_many <- function(y, label, missing) {
  if (inherits(y, "difftime")) y <- as.numeric(y, units = "secs")
  if (!is.numeric(y) && !is.logical(y)) refuse("The response ", label, " must be numeric.")
  y <- as.numeric(if (is.object(y)) plain_numbers(y, label) else y)
  if (missing == "raise" && anyNA(y)) {
    refuse(label, " is missing in ", sum(is.na(y)), " rows. Fill them in, or pass ",
      "missing = \"drop\".")
  }
  y
}
