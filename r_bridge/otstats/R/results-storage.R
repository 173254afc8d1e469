# Users read and save results, so the fields of their parts keep the names that they were released
# with. The code reads those parts through `stored`, under its own names.

released_names <- c(
  variance_ratio = "narrowing", expected_variance = "doubt", t_scale = "stretch",
  test_se = "yardsticks", inverse_df = "tails", multiplier = "boost"
)

for_storing <- function(part) renamed(part, names(released_names), released_names)

stored <- function(result, part) renamed(result[[part]], released_names, names(released_names))

renamed <- function(part, from, to) {
  if (is.null(part)) return(NULL)
  at <- match(names(part), from)
  setNames(part, ifelse(is.na(at), names(part), to[at]))
}
