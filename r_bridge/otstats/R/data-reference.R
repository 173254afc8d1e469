# What the groups are compared with, and on which side: control, target and alternative.

read_question <- function(alternative = "two.sided", control = NULL, target = NULL) {
  if (!is.null(target) && !is.null(control)) {
    refuse("Effects are measured from control or from target; leave one out.")
  }
  if (!is.null(target) && !(is.numeric(target) && length(target) == 1 && is.finite(target))) {
    refuse(
      "target is ", shown(target), "; use one finite number. For a group to compare the others ",
      "with, use control."
    )
  }
  list(side = side_of(alternative), control = control, target = target)
}

# `options` must suit the question.
check_question <- function(question, options) {
  usual <- !question$side && is.null(question$control) && is.null(question$target)
  if (!usual && options$method %in% approximations && options$use_var == "equal") {
    refuse(
      "method = ", shown(options$method), " is the paper's approximation for effects on both ",
      "sides of the mean. With control, target or alternative, leave method out."
    )
  }
  if (!is.null(question$target) && (!is.null(options$scores) || options$method == "permutation")) {
    refuse(
      "Ranks and permutations compare the groups with each other, and not with a target. Leave ",
      "scores and method out."
    )
  }
}

# For each tested term, given its `groups` and those `read` before rows were dropped: the side, the
# target, and in one of the terms, which groups are the control.
references_of <- function(question, groups, read) {
  references <- lapply(groups, function(labels) question[c("side", "target")])
  if (is.null(question$control) || !length(groups)) return(references)
  read <- Map(function(labels, term) union(labels, read[[term]]), groups, names(groups))
  several <- length(read) > 1 && length(question$control)
  term <- if (several) control_term(typed_names(question$control), read) else names(read)[1]
  why <- paste0(
    "has no complete row in ", term, ". Check what is missing there, or choose another control."
  )
  others <- setNames(read[term], why)
  chosen <- find_groups(question$control, term, groups[[term]], "control", others)
  if (all(chosen)) refuse("control names every group of ", term, "; leave some to compare.")
  references[[term]]$control <- chosen
  references
}

# Of several terms, the control's. Blocks are numbered too, so only a word can tell.
control_term <- function(names, groups) {
  holds <- vapply(groups, function(labels) any(label_values(names) %in% label_values(labels)), TRUE)
  if (!any(holds)) refuse_not_a_group(names[1], groups, "control")
  if (sum(holds) == 1 && all(is_word(names))) return(names(groups)[holds])
  refuse(
    "control is ", shown(names), ", which could be meant as a group of ",
    paste(names(groups), collapse = " or of "), ". Name the term that is meant, as in terms = ",
    shown(names(which.max(lengths(groups)))), "."
  )
}

# The model, with a `reference` in each term that may be tested.
with_references <- function(model, wanted, question) {
  if (!is.null(question$target)) check_target(model, question$target)
  labels <- field(model$terms, "label")
  tested <- which(vapply(model$terms, is_testable, TRUE) & (is.null(wanted) | labels %in% wanted))
  groups <- lapply(model$terms[tested], function(term) levels(term$cells))
  references <- references_of(question, setNames(groups, labels[tested]), model$labels_read)
  for (i in tested) {
    term <- model$terms[[i]]
    model$terms[[i]]$reference <- references[[term$label]]
    has_margins <- any(vapply(model$terms, is_within, TRUE, term))
    if (has_margins && !is.null(references[[term$label]]$control)) {
      refuse(
        "The effects of ", term$label, " are an interaction's, which no cell is a control for. To ",
        "compare the cells with one of them, drop its lower-order terms."
      )
    }
  }
  model
}

check_target <- function(model, target) {
  if (length(model$terms) > 1) {
    refuse(
      "target is for a formula with one term, as other terms leave no one mean to compare with ",
      "it. Drop them, or compare with a group by control."
    )
  }
  if (model$family == "binomial" && (target <= 0 || target >= 1)) {
    refuse("target is ", target, "; use a probability between 0 and 1.")
  }
  if (model$family == "poisson" && target <= 0) {
    refuse("target is ", target, "; use a rate above 0, or 1 if the exposures are expected counts.")
  }
}
