# Each row's cluster, and how the terms' groups lie within the clusters and within each other.

# What model.frame is to evaluate. A column may also be named in quotes, or as ~ name.
cluster_expression <- function(given, data, scope) {
  check_cluster_code(given)
  value <- tryCatch(eval(given, data, scope), error = function(e) NULL)
  if (inherits(value, "formula")) {
    check_cluster_code(value[[length(value)]])
    if (length(all.vars(value)) != 1) refuse_several_clusters()
    return(value[[length(value)]])
  }
  if (is.character(value) && length(value) == 1) return(as.name(value))
  if (is.list(value) || (is.character(value) && all(value %in% names(data)))) {
    refuse_several_clusters()
  }
  given
}

# In a formula these operators join terms, but here they would do arithmetic on the labels.
check_cluster_code <- function(code) {
  name <- if (is.call(code)) deparse1(code[[1]]) else ""
  if (name %in% c("|", "||")) {
    refuse(
      "cluster is ", deparse1(code), ", but there are no random effects here; name the column ",
      "alone, as in cluster = ", deparse1(code[[3]]), "."
    )
  }
  if (name %in% c("+", "-", "*", "/", "^", "%in%", "(")) {
    variables <- vapply(as.list(code)[-1], function(part) length(all.vars(part)) > 0, TRUE)
    if (sum(variables) > 1) refuse_several_clusters()
    lapply(code[-1], check_cluster_code)
  }
}

refuse_several_clusters <- function() {
  refuse(
    "cluster must be one column, or a label for each row; two-way clusters are not offered. Of ",
    "two nested kinds of cluster, pass the larger; of two crossed kinds, add one to the formula ",
    "as blocks. For their combinations, write interaction(a, b)."
  )
}

read_clusters <- function(x) {
  if (NCOL(x) > 1) refuse_several_clusters()
  if (!is.null(x)) exact_factor(x)
}

cluster_codes <- function(clusters) if (!is.null(clusters)) cross_codes(as.integer(clusters), 1L)

# Codes from 1 for the pairs of levels that occur.
cross_codes <- function(first, second) {
  pairs <- as.numeric(first) * max(second) + second
  match(pairs, unique(pairs))
}

# For each level of `inner`, a level of `outer` that it meets.
parents <- function(inner, outer) outer[match(seq_len(max(inner)), inner)]

# Whether each level of `inner` lies within one level of `outer`.
nests <- function(inner, outer) all(parents(inner, outer)[inner] == outer)

n_groups_of <- function(term) term$categorical * nlevels(term$cells)

is_testable <- function(term) term$categorical && is.null(term$absorbed_by)

# A term cannot be tested if the model fits a mean to each cluster in each of its groups.
marked_if_absorbed <- function(terms, clusters) {
  if (is.null(clusters)) return(terms)
  codes <- function(term) as.integer(term$cells)
  inside <- Filter(function(term) term$categorical && nests(codes(term), clusters), terms)
  lapply(terms, function(term) {
    if (!term$categorical) return(term)
    finer <- field(Filter(function(other) nests(codes(other), codes(term)), inside), "label")
    term$absorbed_by <- if (term$label %in% finer) term$label else finer[1]
    term
  })
}

# The label of a term whose groups subdivide those of `outer`, and that is no interaction with it.
nested_in <- function(outer, terms) {
  is_nested <- function(term) {
    if (!term$categorical || nlevels(term$cells) <= nlevels(outer$cells)) return(FALSE)
    if (!is_within(outer, term)) {
      return(length(term$parts) == 1 && nests(as.integer(term$cells), as.integer(outer$cells)))
    }
    further <- setdiff(term$parts, outer$parts)
    !any(vapply(terms, function(other) setequal(other$parts, further), TRUE))
  }
  Find(is_nested, terms)$label
}

check_clusters <- function(model, wanted, options) {
  if (is.null(model$clusters)) return(invisible())
  if (options$use_var == "equal" || options$method != "auto") {
    refuse(
      "Each named method, and use_var = \"equal\", takes the rows as independent. With cluster, ",
      "leave them at \"auto\"."
    )
  }
  # Left untested, the largest term would have its p-value mistaken for another's.
  terms <- model$terms
  if (is.null(wanted)) wanted <- terms[[which.max(vapply(terms, n_groups_of, 0))]]$label
  absorbed <- Find(function(term) term$label %in% wanted && !is_testable(term), terms)
  if (!is.null(absorbed)) refuse_absorbed(absorbed, terms)
  if (max(model$clusters) < fewest_clusters) {
    refuse(
      "There are ", max(model$clusters), " clusters, too few to tell how much they vary; at least ",
      fewest_clusters, " are needed. If they cross the groups, add them to the formula as blocks, ",
      "and leave cluster out. The test is then of these clusters only."
    )
  }
}

refuse_absorbed <- function(term, terms) {
  finer <- term$absorbed_by
  outer <- Find(function(other) identical(other$absorbed_by, finer) && other$label != finer, terms)
  if (!is.null(outer)) {
    refuse(
      finer, " fits a mean to each cluster in each group of ", outer$label, ", which leaves no ",
      "variation between clusters to test against. Take ", finer, " out of the formula."
    )
  }
  refuse(
    "Each group of ", term$label, " lies within one cluster, so a group's effect cannot be told ",
    "from its cluster's. To ask whether a few groups stand out from the variation among groups, ",
    "use ot_outliers without cluster. To ask whether they differ at all, leave cluster out.",
    if (any(vapply(terms, is_testable, TRUE))) " To test another term, name it in terms."
  )
}
