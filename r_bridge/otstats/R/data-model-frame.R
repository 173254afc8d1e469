# A formula and data as a response and terms.

# What ot_anova and ot_outliers share: `call`, `scope` and `caller` are theirs.
read_call <- function(call, scope, caller = NULL) {
  given <- function(name) if (name %in% names(call)) get(name, scope)
  check_choice(scope$missing, "missing", c("drop", "raise"))
  if (!is_count(scope$typ) || scope$typ > 3) refuse("typ is ", shown(scope$typ), "; use 1, 2 or 3.")
  # match.call() would give ..1 for an argument that came through a caller's dots.
  for (name in intersect(c("subset", "weights", "cluster"), names(call))) {
    call[name] <- list(do.call(substitute, list(as.name(name), scope)))
  }
  na_action <- if (scope$missing == "raise") na.fail else given("na.action")
  has_target <- !is.null(scope[["target"]])
  if (is_fitted_model(scope$formula)) {
    return(read_fitted_model(scope$formula, call, caller, na_action, has_target))
  }
  family <- read_family(scope$family)
  samples <- is.list(scope$formula) && is.null(given("data"))
  formula <- if (samples) as.formula("value ~ group", caller) else scope$formula
  rows <- if (samples) stacked(scope$formula)
  frame <- raw_frame(call, formula, if (samples) rows else given("data"), family)
  read_model_frame(frame, formula, na_action, family, has_target)
}

# One sample a group, from a list or from the columns of a data frame, as rows.
stacked <- function(samples) {
  names <- if (is.null(names(samples))) seq_along(samples) else names(samples)
  if (length(samples) < 2 || anyDuplicated(names) || !all(nzchar(names))) {
    refuse("Give two or more samples, each under a name of its own.")
  }
  for (at in which(!vapply(samples, function(x) is.numeric(x) || is.logical(x), TRUE))) {
    refuse(
      "Each column is taken as one group's sample, but ", names[at], " holds no numbers. Drop it, ",
      "or if it names the groups, pass a formula such as y ~ group first."
    )
  }
  value <- unlist(Map(function(x, name) plain_numbers(x, name), samples, names), use.names = FALSE)
  data.frame(value = value, group = factor(rep(names, lengths(samples)), names))
}

read_model_frame <- function(frame, formula, na_action, family, has_target) {
  terms <- attr(frame, "terms")
  uses <- term_variables(terms)
  used <- which(rowSums(uses) > 0)
  plain <- frame
  plain[used] <- Map(read_variable, frame[used], names(frame)[used], length(used) == 1)
  outcome <- read_outcome(frame, family, formula[[2]])
  plain[[1]] <- outcome$y
  plain[["(amount)"]] <- outcome$amount
  plain[["(cluster)"]] <- read_clusters(frame[["(cluster)"]])
  labels_read <- lapply(Filter(is.factor, plain), function(x) levels(x)[unique(x[!is.na(x)])])
  for (name in names(labels_read)) warn_of_respellings(name, labels_read[[name]])
  plain[["(row)"]] <- seq_len(nrow(frame))
  plain <- match.fun(if (is.null(na_action)) getOption("na.action", "na.omit") else na_action)(
    plain
  )
  kind_of_omission <- if (inherits(attr(plain, "na.action"), "exclude")) "exclude" else "omit"
  if (anyNA(plain)) refuse("The data has missing values; use na.action = na.omit.")
  if (!is.null(outcome$amount)) plain <- plain[plain[["(amount)"]] > 0, , drop = FALSE]
  offsets <- c(attr(terms, "offset"), which(names(plain) == "(offset)"))
  for (i in c(1, used, if (family == "binomial") offsets)) {
    if (any(is.infinite(plain[[i]]))) {
      refuse(names(plain)[i], " is infinite in some rows; remove them.")
    }
  }
  built <- lapply(colnames(uses), function(label) new_term(label, plain[which(uses[, label])]))
  require_groups(built, plain[used])
  clusters <- cluster_codes(plain[["(cluster)"]])
  rows <- plain[["(row)"]]
  data <- attr(frame, "data")
  if (family != "gaussian" && !has_target) {
    require_both_outcomes(plain[[1]], plain[["(amount)"]], family, formula, data)
  }
  parts <- c(plain[[1]], summands(formula[[2]], data, environment(terms)))
  left_out <- setNames(seq_len(nrow(frame)), row.names(frame))[-rows]
  attributes(frame)[c("terms", "data")] <- NULL
  list(
    y = plain[[1]], amount = plain[["(amount)"]], event = outcome$event, family = family,
    offset = outcome$offset[rows], frequencies = outcome$frequencies[rows],
    terms = marked_if_absorbed(built, clusters), clusters = clusters,
    response = names(frame)[1], dropped = length(left_out), frame = frame[rows, , drop = FALSE],
    na.action = if (length(left_out)) structure(left_out, class = kind_of_omission),
    integer_covariates = could_be_codes(plain[used], least = 3), labels_read = labels_read,
    rounding = rounding_steps * .Machine$double.eps * max(abs(parts[is.finite(parts)]))
  )
}

# No row is dropped until the columns are plain, as some classes hide their missing values.
raw_frame <- function(call, formula, data, family) {
  if (!inherits(formula, "formula")) refuse("formula must be a formula, such as y ~ group.")
  if (length(formula) == 3) check_terms(formula[[3]], family, environment(formula))
  call <- call[c(1, match(c("subset", "weights", "cluster"), names(call), 0))]
  if (is.character(call$weights) && length(call$weights) == 1) call$weights <- as.name(call$weights)
  call$cluster <- cluster_expression(call$cluster, data, environment(formula))
  environment(formula) <- exact_scope(environment(formula))
  data <- computable_data(data, c(formula, as.list(call)[-1]), environment(formula))
  check_markers(formula[[length(formula)]], data, environment(formula))
  call[c("formula", "data", "na.action")] <- list(formula, quote(data), quote(stats::na.pass))
  call[[1]] <- quote(stats::model.frame)
  inputs <- named_inputs(call, formula, data)
  require_same_rows(c(list(data = if (is.data.frame(data)) data), inputs))
  structure(eval(call), data = data)
}

# The variables that come from outside a data frame, and so may have names of their own.
named_inputs <- function(call, formula, data) {
  codes <- c(as.list(call)[c("weights", "cluster")], lapply(all.vars(formula), as.name))
  codes <- Filter(function(code) {
    length(code) && !(is.data.frame(data) && is.name(code) && as.character(code) %in% names(data))
  }, codes)
  values <- lapply(codes, function(code) {
    tryCatch(eval(code, data, environment(formula)), error = function(e) NULL)
  })
  names(values) <- vapply(codes, function(x) if (is.language(x)) shown(x) else "A vector", "")
  rows <- if (is.data.frame(data)) nrow(data) else max(vapply(values, NROW, 0), 0)
  Filter(function(x) is.atomic(x) && NROW(x) == rows, values)
}

# The data with the expressions' variables made computable. Those from elsewhere go in `scope`.
computable_data <- function(data, expressions, scope) {
  if (is.environment(data)) data <- new.env(parent = data)
  if (is.object(data) && !is.list(data)) data <- as.data.frame(data)
  in_calls <- unlist(lapply(expressions, names_in_calls, scope))
  for (name in unique(unlist(lapply(expressions, all.vars)))) {
    value <- tryCatch(eval(as.name(name), data, scope), error = function(e) NULL)
    if (!is.object(value)) next
    value <- computable(value, name, name %in% in_calls)
    own <- is.environment(data) || name %in% names(data)
    if (own) data[[name]] <- value else scope[[name]] <- value
  }
  data
}

# Durations are covariates, but a lone variable can only be groups.
read_variable <- function(x, name, alone) {
  if (inherits(x, "difftime") && !alone) return(as.numeric(x, units = "secs"))
  if (is.numeric(x)) return(structure(plain_numbers(x, name), dim = dim(x)))
  coding <- attr(x, "contrasts")
  if (is.matrix(coding) && ncol(coding) < nlevels(x) - 1) {
    refuse("The contrast of ", name, " leaves out some differences; write the factor without it.")
  }
  exact_factor(x)
}

# A term is the cells of its factors, if any, times the products of its covariates, if any.
new_term <- function(label, variables) {
  grouping <- vapply(variables, is.factor, TRUE)
  term <- list(
    label = label, parts = names(variables), covariates = lapply(variables[!grouping], as.matrix),
    factors = lapply(variables[grouping], function(f) cells(list(f))), categorical = all(grouping)
  )
  term$cells <- if (any(grouping)) cells(term$factors)
  if (any(grouping) && nlevels(term$cells) < 2) {
    refuse(label, " has fewer than two groups in the rows used.")
  }
  term
}

require_groups <- function(terms, variables) {
  if (!any(field(terms, "categorical"))) {
    numeric <- names(Filter(is.numeric, variables))
    coded <- if (length(could_be_codes(variables))) could_be_codes(variables) else numeric
    refuse(
      "The formula has no grouping term: a numeric column is a covariate (", toString(numeric),
      "). For the one that holds group codes, write ", as_factors(coded), "."
    )
  }
}

# The names of the bare columns of whole numbers that repeat, and have at least so many values.
could_be_codes <- function(variables, least = 1) {
  coded <- vapply(variables, function(x) {
    is.numeric(x) && NCOL(x) == 1 && all(x == round(x)) && anyDuplicated(c(x)) > 0 &&
      count_distinct(c(x), least) >= least
  }, TRUE)
  names(variables)[coded & !grepl("(", names(variables), fixed = TRUE)]
}

as_factors <- function(names) paste0("factor(", names, ")", collapse = " or ")

# The labels of the terms that the caller asked for, or NULL for all.
wanted_terms <- function(model, wanted) {
  if (is.null(wanted)) return(NULL)
  known <- field(model$terms, "label")[field(model$terms, "categorical")]
  found <- match(gsub(" ", "", wanted), gsub(" ", "", known))
  if (!length(found) || anyNA(found)) {
    refuse(
      "terms is ", shown(wanted), "; name one or more of ", toString(dQuote(known, FALSE)), "."
    )
  }
  known[found]
}
