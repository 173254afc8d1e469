# A formula and data as a response and terms.

# What ot_anova and ot_outliers share: `call` and `scope` are theirs.
read_call <- function(call, scope) {
  given <- function(name) if (name %in% names(call)) get(name, scope)
  check_choice(scope$missing, "missing", c("drop", "raise"))
  if (!is_count(scope$typ) || scope$typ > 3) refuse("typ is ", shown(scope$typ), "; use 1, 2 or 3.")
  # match.call() would give ..1 for an argument that came through a caller's dots.
  for (name in intersect(c("subset", "weights"), names(call))) {
    call[name] <- list(do.call(substitute, list(as.name(name), scope)))
  }
  na_action <- if (scope$missing == "raise") na.fail else given("na.action")
  read_model_frame(call, scope$formula, given("data"), na_action, read_family(scope$family))
}

read_model_frame <- function(call, formula, data, na_action, family) {
  frame <- raw_frame(call, formula, data, family)
  terms <- attr(frame, "terms")
  uses <- term_variables(terms)
  used <- which(rowSums(uses) > 0)
  plain <- frame
  plain[used] <- Map(read_variable, frame[used], names(frame)[used], length(used) == 1)
  outcome <- read_outcome(frame, family)
  plain[[1]] <- outcome$y
  plain[["(amount)"]] <- outcome$amount
  plain[["(row)"]] <- seq_len(nrow(frame))
  plain <- match.fun(if (is.null(na_action)) getOption("na.action", "na.omit") else na_action)(
    plain
  )
  if (anyNA(plain)) refuse("The data has missing values; use na.action = na.omit.")
  if (!is.null(outcome$amount)) plain <- plain[plain[["(amount)"]] > 0, , drop = FALSE]
  for (i in c(1, used)) {
    if (any(is.infinite(plain[[i]]))) {
      refuse(names(plain)[i], " is infinite in some rows; remove them.")
    }
  }
  built <- lapply(colnames(uses), function(label) new_term(label, plain[which(uses[, label])]))
  require_groups(built)
  parts <- c(plain[[1]], summands(formula[[2]], data, environment(terms)))
  attr(frame, "terms") <- NULL
  list(
    y = plain[[1]], amount = plain[["(amount)"]], event = outcome$event, family = family,
    terms = built, response = names(frame)[1], dropped = nrow(frame) - nrow(plain),
    frame = frame[plain[["(row)"]], , drop = FALSE],
    rounding = rounding_steps * .Machine$double.eps * max(abs(parts[is.finite(parts)]))
  )
}

# No row is dropped until the columns are plain, as some classes hide their missing values.
raw_frame <- function(call, formula, data, family) {
  if (!inherits(formula, "formula")) refuse("formula must be a formula, such as y ~ group.")
  if (length(formula) == 3) check_terms(formula[[3]], family)
  if (is.object(data) && !is.list(data)) data <- as.data.frame(data)
  for (name in all.vars(formula)) {
    load_methods(try(eval(as.name(name), data, environment(formula)), silent = TRUE), name)
  }
  exact <- sapply(c("factor", "as.factor"), exact_marker, formula, simplify = FALSE)
  environment(formula) <- list2env(exact, parent = environment(formula))
  call <- call[c(1, match(c("subset", "weights"), names(call), 0))]
  if (is.character(call$weights) && length(call$weights) == 1) call$weights <- as.name(call$weights)
  call[c("formula", "data", "na.action")] <- list(formula, quote(data), quote(stats::na.pass))
  call[[1]] <- quote(stats::model.frame)
  eval(call)
}

# model.frame would read these as something else, or pass over them.
check_terms <- function(side, family) {
  if (!is.call(side)) return(invisible())
  name <- deparse1(side[[1]])
  if (name %in% c("|", "||", "Error")) {
    refuse(
      "The formula has ", deparse1(side), ", but there are no random effects or error strata ",
      "here. Write y ~ group + block, or I(a | b) for a logical or."
    )
  }
  if (name == "offset" && family != "poisson") {
    refuse(
      "An offset is the log of the exposure in family = poisson. For a measurement, subtract it ",
      "from the response, as in y - x ~ group."
    )
  }
  if (name %in% c("+", "-", "*", "/", ":", "^", "(", "%in%")) lapply(side[-1], check_terms, family)
}

# Whether each variable, in the rows, is part of each term.
term_variables <- function(terms) {
  if (!attr(terms, "response")) refuse("The formula needs one response, as in y ~ group.")
  if (!attr(terms, "intercept")) {
    refuse("The test compares groups with their common mean; leave out the - 1 or + 0.")
  }
  if (!length(labels(terms))) refuse("The formula has no groups; write it like y ~ group.")
  uses <- attr(terms, "factors") > 0
  if (any(uses[1, ])) refuse("The response is also among the groups; remove it.")
  uses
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

require_groups <- function(terms) {
  if (!any(field(terms, "categorical"))) {
    name <- names(terms[[1]]$covariates)[1]
    refuse(name, " is numeric. If it holds group codes, write factor(", name, ").")
  }
}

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
