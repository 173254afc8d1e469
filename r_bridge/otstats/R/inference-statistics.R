# The statistics that are compared with draws. Each is a list of functions:
#   columns(y)        its numbers for one set of squares
#   score(columns)    what each column is ranked by; the first column is the data's
#   k(columns)        the k that is reported

drawn_statistic <- function(null, k) {
  if (identical(k, "adaptive")) adaptive_sum(null) else top_k_sum(null, k)
}

top_k_sum <- function(null, k) {
  list(
    columns = function(y) top_sums(y, k, null$value_distribution),
    # Each draw chose its own k, so draws are compared as z-scores.
    score = function(columns) standardise(columns[1, ], null$moments(columns[2, ])),
    k = function(columns) columns[2, 1]
  )
}

adaptive_sum <- function(null) {
  grid <- k_grid(length(null$observed))
  list(
    columns = function(y) top_sums(y, "adaptive"),
    score = rank_combination,
    k = function(columns) grid[strongest_row(columns)]
  )
}

# The row in which the first column is reached least often, and then lies furthest out.
strongest_row <- function(columns) {
  hits <- apply(columns, 1, function(row) count_reaching(row[1], row[-1]))
  distance <- apply(columns, 1, function(row) (row[1] - mean(row[-1])) / sd(row[-1]))
  order(hits, -distance)[1]
}
