# From what a user types to the groups that it names, and labels that do not match.

# Which of a term's `labels` are named. `others` has labels that cannot be, under the reason.
find_groups <- function(given, term, labels, argument, others = list()) {
  if (!length(given)) refuse(argument, " is empty; name one group or several, or leave it out.")
  Reduce(`|`, lapply(typed_names(given), function(name) {
    # The others compete too, or "1" could pass for "01" once its own rows are gone.
    found <- label_matches(name, c(labels, unlist(others, use.names = FALSE)))
    if (!any(found)) refuse_not_a_group(name, setNames(list(labels), term), argument)
    chosen <- head(found, length(labels))
    if (!any(chosen)) {
      why <- rep(names(others), lengths(others))[which(found)[1] - length(labels)]
      refuse(argument, " names ", shown(name), ", which ", why)
    }
    if (sum(chosen) > 1) {
      refuse(
        argument, " names ", shown(name), ", which could be ", listed(labels[chosen]), " of ", term,
        "; write it as the data has it."
      )
    }
    chosen
  }))
}

# As text, with all the digits of a whole number, and the time of day.
typed_names <- function(given) {
  if (inherits(given, "POSIXt")) return(format(given, "%F %T"))
  if (is.list(given)) return(unlist(lapply(given, typed_names)))
  if (is.object(given) || !is.numeric(given)) as.character(given) else number_text(given)
}

number_text <- function(x) sprintf(c("%.15g", "%.0f")[1 + (x == round(x)) %in% TRUE], x)

# The labels that are the name, or else those that have its value: 1, "1" and "1.0" name one group.
label_matches <- function(name, labels) {
  if (name %in% labels) labels %in% name else label_values(labels) %in% label_values(name)
}

# Whole numbers stay text, as a double would merge long ones.
label_values <- function(text) {
  text <- sub("^([0-9]{4}-[0-9-]{5})[ T]00:00(:00)?$", "\\1", trimws(text))
  whole <- grepl("^-?[0-9]+([.]0*)?$", text)
  text[whole] <- sub("^(-?)0*([0-9]+?)([.]0*)?$", "\\1\\2", text[whole], perl = TRUE)
  other <- !whole & grepl("^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?$", text)
  text[other] <- number_text(as.numeric(text[other]))
  ifelse(toupper(text) %in% c("TRUE", "FALSE"), toupper(text), text)
}

# Whether each is text that is no number, date or truth value.
is_word <- function(names) !grepl("^([-0-9.:e+ T]*[0-9]|TRUE|FALSE)$", label_values(names))

refuse_not_a_group <- function(name, groups, argument) {
  labels <- unique(unlist(groups))
  nearest <- head(labels[order(adist(name, labels, ignore.case = TRUE))], 5)
  refuse(
    argument, " names ", shown(name), ", which is not a group of ",
    paste(names(groups), collapse = " or "), " in the rows used. The nearest labels are ",
    toString(dQuote(nearest, FALSE)), "."
  )
}

# Warns of labels that differ only in letter case or spacing.
warn_of_respellings <- function(name, labels) {
  labels <- labels[validEnc(labels)]
  keys <- gsub("[[:space:]]", "", tolower(labels))
  repeated <- unique(keys[duplicated(keys)])
  if (!length(repeated)) return(invisible())
  caution(
    "otstats_respelled", name, " has the labels ", listed(labels[keys == repeated[1]]), ", which ",
    "differ only in case or spacing, and are kept apart. If they are one, spell them alike.",
    if (length(repeated) > 1) paste0(" ", length(repeated) - 1, " more labels have such twins.")
  )
}

# The names of the rows, unless they are R's automatic ones. Names that repeat are not of rows.
row_labels <- function(x) {
  if (is.data.frame(x) && .row_names_info(x) <= 0) return(NULL)
  labels <- if (is.null(dim(x))) names(x) else rownames(x)
  if (!anyDuplicated(labels)) labels
}

# Refuses a named list of inputs if two of them have one row label in different places.
require_same_rows <- function(inputs) {
  labels <- Filter(length, lapply(inputs, row_labels))
  for (i in seq_along(labels)) {
    for (j in seq_len(i - 1)) {
      places <- match(labels[[i]], labels[[j]])
      if (any(places != seq_along(places), na.rm = TRUE)) refuse_other_rows(names(labels)[c(i, j)])
    }
  }
}

refuse_other_rows <- function(names) {
  refuse(
    names[1], " is named differently from ", names[2], ", so their rows cannot be matched. Put ",
    "them in the same order, or if it is known to be the same, remove the names with unname()."
  )
}
