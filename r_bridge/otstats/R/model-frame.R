# A formula and data as a response and group codes.

read_model_frame <- function(call, formula, data, na_action) {
  if (!inherits(formula, "formula")) refuse("formula must be a formula, such as y ~ group.")
  if (length(formula) == 3) check_terms(formula[[3]])
  if (is.object(data) && !is.list(data)) data <- as.data.frame(data)
  for (name in all.vars(formula)) {
    load_methods(try(eval(as.name(name), data, environment(formula)), silent = TRUE), name)
  }
  exact <- sapply(c("factor", "as.factor"), exact_marker, formula, simplify = FALSE)
  environment(formula) <- list2env(exact, parent = environment(formula))
  # Rows are dropped only once the columns are plain, as some classes hide their missing values.
  call <- call[c(1, match("subset", names(call), 0))]
  call[c("formula", "data", "na.action")] <- list(formula, quote(data), quote(stats::na.pass))
  call[[1]] <- quote(stats::model.frame)
  frame <- eval(call)
  terms <- attr(frame, "terms")
  label <- one_way_term(terms)
  used <- attr(terms, "factors")[, 1] > 0
  for (name in names(frame)[used]) check_groups(frame[[name]], name)
  frame[[1]] <- response_values(frame[[1]], names(frame)[1])
  frame[used] <- lapply(frame[used], exact_factor)
  if (is.null(na_action)) na_action <- getOption("na.action", "na.omit")
  frame <- match.fun(na_action)(frame)
  if (anyNA(frame)) refuse("The data has missing values; use na.action = na.omit.")
  y <- frame[[1]]
  if (any(is.infinite(y))) refuse("The response is infinite in some rows; remove them.")
  group <- cells(frame[used])
  if (nlevels(group) < 2) refuse(label, " has fewer than two groups in the rows used.")
  parts <- c(y, summands(formula[[2]], data, environment(formula)))
  list(
    y = y, group = group, label = label, name = paste(names(frame)[1], "by", label),
    dropped = length(attr(frame, "na.action")),
    rounding = rounding_steps * .Machine$double.eps * max(abs(parts[is.finite(parts)]))
  )
}

# model.frame would read these as something else, or pass over them.
check_terms <- function(side) {
  if (!is.call(side)) return(invisible())
  name <- deparse1(side[[1]])
  if (name %in% c("|", "||", "Error")) {
    refuse(
      "The formula has ", deparse1(side), ", but there are no random effects or error strata ",
      "here. Write y ~ group, or I(a | b) for a logical or."
    )
  }
  if (name == "offset") refuse("Subtract the offset from the response, as in y - x ~ group.")
  if (name %in% c("+", "-", "*", "/", ":", "^", "(", "%in%")) lapply(side[-1], check_terms)
}

one_way_term <- function(terms) {
  label <- attr(terms, "term.labels")
  if (!attr(terms, "response")) refuse("The formula needs one response, as in y ~ group.")
  if (!attr(terms, "intercept")) {
    refuse("The test compares groups with their common mean; leave out the - 1 or + 0.")
  }
  if (length(label) != 1) {
    refuse(
      "Only one-way models such as y ~ group or y ~ a:b are available in R. ",
      "Covariates, blocks and several factors are in the Python package."
    )
  }
  if (attr(terms, "factors")[1, 1]) refuse("The response is also among the groups; remove it.")
  label
}

check_groups <- function(x, name) {
  if (is.numeric(x)) refuse(name, " is numeric. If it holds group codes, write factor(", name, ").")
  coding <- attr(x, "contrasts")
  if (is.matrix(coding) && ncol(coding) < nlevels(x) - 1) {
    refuse("The contrast of ", name, " leaves out some differences; write the factor without it.")
  }
}

response_values <- function(y, name) {
  if (NCOL(y) != 1) {
    refuse(
      "The response ", name, " has ", NCOL(y), " columns (", toString(colnames(y)),
      "); test one at a time."
    )
  }
  if (inherits(y, "difftime")) return(as.numeric(y, units = "secs"))
  if (!is.numeric(y) && !is.logical(y)) {
    refuse("The response must be numeric, but ", name, " is of class ", class(y)[1], ".")
  }
  plain_numbers(y, name)
}

plain_numbers <- function(x, name) {
  load_methods(x, name)
  replace(as.numeric(x), is.na(x), NA)
}

# Without its package, such a column passes for ordinary numbers with other values.
load_methods <- function(x, name) {
  packages <- c(integer64 = "bit64", Period = "lubridate", haven_labelled_spss = "haven")
  for (package in packages[names(packages) %in% class(x)]) {
    if (!requireNamespace(package, quietly = TRUE)) {
      refuse(name, " is of class ", class(x)[1], "; install the package ", package, " to read it.")
    }
  }
}

# The values that the response adds up or subtracts. Their size sets its rounding error.
summands <- function(side, data, scope, nested = FALSE) {
  name <- if (is.call(side)) deparse1(side[[1]]) else ""
  if (name %in% c("+", "-", "(", "I")) {
    return(unlist(lapply(side[-1], summands, data, scope, nested || length(side) == 3)))
  }
  value <- if (nested) eval(side, data, scope)
  if (is.numeric(value)) as.numeric(value)
}

# factor() goes by the printed form, which merges close times and 16-digit numbers.
exact_factor <- function(x) {
  if (is.factor(x)) return(x)
  if (is.character(x) || is.logical(x)) return(factor(x))
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  key <- if (inherits(x, "integer64")) as.character(x) else plain_numbers(x, "A factor")
  # Fractions that differ only by rounding are one level, as in factor().
  if (is.numeric(x) && is.numeric(key)) key <- ifelse(key == round(key), key, signif(key, 15))
  first <- which(!duplicated(key) & !is.na(x))
  first <- first[order(as.numeric(key[first]))]
  labels <- as.character(x[first])
  if (anyDuplicated(labels)) {
    timed <- inherits(x, "POSIXct")
    labels <- if (timed) format(x[first], "%F %H:%M:%OS6 %z") else sprintf("%.17g", key[first])
  }
  structure(match(key, key[first]), levels = make.unique(labels), class = "factor")
}

# A stand-in for base R's function of this name, unless the caller has their own.
exact_marker <- function(name, formula) {
  usual <- get(name, environment(formula), mode = "function")
  if (!identical(usual, get(name, baseenv()))) return(usual)
  function(x, ...) if (...length()) usual(x, ...) else exact_factor(x)
}

# Cells are told apart by their codes, as labels may hold the separator.
cells <- function(factors) {
  rank <- Reduce(function(a, f) {
    code <- a * nlevels(f) + as.numeric(f)
    match(code, sort(unique(code)))
  }, factors, 0)
  first <- match(seq_len(max(rank, 0)), rank)
  labels <- do.call(paste, c(unname(lapply(factors, function(f) f[first])), sep = ":"))
  structure(rank, levels = make.unique(labels), class = "factor")
}
