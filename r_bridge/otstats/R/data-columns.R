# One column as plain numbers or as groups.

plain_numbers <- function(x, name) {
  load_methods(x, name)
  replace(as.numeric(x), is.na(x), NA)
}

# Loads the package of a column's class. Without it, R would read the stored bits as plain numbers.
load_methods <- function(x, name) {
  packages <- c(integer64 = "bit64", Period = "lubridate", haven_labelled_spss = "haven")
  for (package in packages[names(packages) %in% class(x)]) {
    if (!requireNamespace(package, quietly = TRUE)) {
      refuse(name, " is of class ", class(x)[1], "; install the package ", package, " to read it.")
    }
  }
}

# A variable in a form that any function can take. Most would read the storage beneath its
# class: SPSS's codes of missing values, the bits of an integer64, or a Period's seconds alone.
computable <- function(x, name, in_a_call) {
  if (is.data.frame(x)) return(replace(x, TRUE, lapply(x, without_missing_codes, name)))
  load_methods(x, name)
  if (in_a_call && inherits(x, "Period")) return(lubridate::as.duration(x))
  if (in_a_call && inherits(x, "integer64") && all(abs(x) < 2^53, na.rm = TRUE)) {
    return(as.numeric(x))
  }
  without_missing_codes(x, name)
}

without_missing_codes <- function(x, name) {
  if (!inherits(x, "haven_labelled_spss")) return(x)
  load_methods(x, name)
  haven::zap_missing(x)
}

# The variables that are passed to a function which does not know their class.
names_in_calls <- function(expression, scope) {
  if (!is.call(expression)) return(character())
  name <- deparse1(expression[[1]])
  knowing <- c("~", "+", "-", "*", "/", ":", "^", "(", "%in%", "I", "factor", "as.factor")
  home <- tryCatch(environmentName(environment(eval(expression[[1]], scope))), error = toString)
  if (!name %in% knowing && !any(home %in% c("lubridate", "bit64"))) return(all.vars(expression))
  unlist(lapply(as.list(expression)[-1], names_in_calls, scope))
}

# The values that the response adds up or subtracts. Their size sets its rounding error.
summands <- function(side, data, scope, nested = FALSE) {
  name <- if (is.call(side)) deparse1(side[[1]]) else ""
  if (name %in% c("+", "-", "(", "I")) {
    return(unlist(lapply(side[-1], summands, data, scope, nested || length(side) == 3)))
  }
  value <- if (nested) tryCatch(eval(side, data, scope), error = function(e) NULL)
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

# A scope in which factor and as.factor are exact, unless the caller has their own.
exact_scope <- function(parent) {
  markers <- sapply(c("factor", "as.factor"), simplify = FALSE, function(name) {
    usual <- get(name, parent, mode = "function")
    if (!identical(usual, get(name, baseenv()))) return(usual)
    function(x, ...) if (...length()) usual(x, ...) else exact_factor(x)
  })
  list2env(markers, parent = parent)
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
