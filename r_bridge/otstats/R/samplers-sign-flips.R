# Random signs for independent replicates: the wild bootstrap (Wu, 1986; Liu, 1988).

# What a group's values add up to, so that it differs wherever they do.
fingerprints <- function(values, codes) sum_by(atan(values + 0.3), codes)

# The `chosen` groups stand in `order` of their sizes and then of their values, and so do their
# rows. So neither their labels nor the order of the data changes a draw, here or in Python.
# `sums(count)` has a row for each. The bits of one uniform number are a value's signs in 32 draws.
sign_flips <- function(values, codes, chosen) {
  order <- intersect(order(tabulate(codes), fingerprints(values, codes)), which(chosen))
  places <- match(codes, order)
  rows <- order(places, values, na.last = NA)
  values <- values[rows]
  places <- places[rows]
  list(order = order, n_values = length(rows), sums = function(count) {
    words <- t(matrix(floor(runif(length(rows) * count / 32) * 2^32), length(rows)))
    # The one word that is no integer becomes NA, which has its very bits.
    bits <- intToBits(suppressWarnings(as.integer(words - 2^32 * (words >= 2^31))))
    rowsum(t(matrix(as.integer(bits), count)) * (2 * values) - values, places, reorder = FALSE)
  })
}
