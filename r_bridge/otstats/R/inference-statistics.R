# The statistics that are compared with draws. Each is a list of functions:
#   columns(y)        its numbers for one set of squares
#   widened(drawn)    the drawn columns, with each top-k sum times the null model's factor for its k
#   score(columns)    what each column is ranked by; the first column is the data's
#   k(columns)        the k that is reported

drawn_statistic <- function(null, k) {
  if (identical(k, "adaptive")) return(adaptive_sum(null))
  every_k <- identical(k, "storey") && isTRUE(null$needs_every_k)
  if (every_k) storey_with_every_k(null) else top_k_sum(null, k)
}

top_k_sum <- function(null, k) {
  list(
    columns = function(y) top_sums(y, k, null$value_distribution),
    widened = function(drawn) rbind(drawn[1, ] * null$widening(drawn[2, ]), drawn[2, ]),
    # Each draw chose its own k, so draws are compared as z-scores.
    score = function(columns) standardise(columns[1, ], null$moments(columns[2, ])),
    k = function(columns) columns[2, 1]
  )
}

adaptive_sum <- function(null) {
  grid <- k_grid(null$largest_k)
  list(
    columns = function(y) top_sums(y, "adaptive", largest = null$largest_k),
    widened = function(drawn) drawn * null$widening(grid),
    score = rank_combination,
    k = function(columns) grid[strongest_row(columns)]
  )
}

# Storey's k and its sum, with a p-value from fixed k, for draws that would choose another k than
# the data. Two p-values are combined by their harmonic mean: that at the grid's k nearest to
# Storey's floor, and that of the sum which lies the most standard deviations above the draws' mean.
storey_with_every_k <- function(null) {
  own <- top_k_sum(null, "storey")
  every <- adaptive_sum(null)
  n <- length(null$observed)
  nearest <- which.min(abs(log(k_grid(n) / max(storey_floor(n), 1))))
  along_grid <- function(columns) columns[-(1:2), , drop = FALSE]
  list(
    columns = function(y) c(own$columns(y), every$columns(y)),
    widened = function(drawn) rbind(own$widened(drawn), every$widened(along_grid(drawn))),
    score = function(columns) {
      sums <- along_grid(columns)
      centred <- sums - rowMeans(sums)
      distances <- centred / pmax(sqrt(rowMeans(centred^2)), 1e-100)
      rank_combination(rbind(sums[nearest, ], apply(distances, 2, max)), c(0.5, 0.5))
    },
    k = own$k
  )
}

# The row in which the first column is reached least often, and then lies furthest out.
strongest_row <- function(columns) {
  hits <- apply(columns, 1, function(row) count_reaching(row[1], row[-1]))
  distance <- apply(columns, 1, function(row) (row[1] - mean(row[-1])) / sd(row[-1]))
  order(hits, -distance)[1]
}
