# Random signs for independent units: the wild bootstrap (Wu, 1986; Liu, 1988).

# The units that get one sign each, which are rows or small blocks. It gives each row's unit in
# `codes`, its `values` in residual standard deviations, and the groups' `squares` of those.
flip_units <- function(term) {
  blocks <- term$reduced$sizes
  many_small <- length(blocks) >= small_blocks && mean(blocks) < small_blocks
  # A residual in a small block mixes its rows' variances, but the whole block is symmetric.
  if (many_small && !nests(term$codes, term$reduced$codes)) {
    kept <- (term$df + term$tested_df) / (length(term$y) - length(blocks))
    values <- term$null_residuals / sqrt(kept)
    total <- sum_by(values^2, term$codes)
    squares <- list(within = total - c(cross(term$solver$dummies, values))^2, total = total)
    return(list(codes = term$reduced$codes, values = values, squares = squares))
  }
  # A row's value is its residual plus its group's effect.
  effects <- studentised_sums(term)[term$codes] * dummy_entries(term)
  values <- (term$residuals / sqrt(term$moments$mse) + effects) *
    sqrt(1 + pair_allowance / term$n^2)[term$codes]
  list(codes = seq_along(values), values = values, squares = group_squares(term))
}

sign_flip_sampler <- function(term, units) {
  n <- term$n
  rows <- length(term$y)
  sorted <- order(term$codes, term$y)
  # Rounded values have more of their extremes on one side than signs can account for. So where
  # rows tie, each group gets one more unit, of rounding error.
  sds <- sqrt(rounding_allowance * rounding_variance(term$codes[sorted], term$y[sorted], n) / n)
  rounding <- function(count) if (sds[1] > 0) sds * signs(length(n), count) else 0
  if (is.null(term$solver)) {
    flipped <- flipped_sums((units$values * dummy_entries(term))[sorted], n)
    return(new_sampler(function(count) list(sums = flipped(count) + rounding(count)), rows))
  }
  by_unit <- indicator(units$codes, units$values)
  new_sampler(cost = rows, rows = rows, draw = function(count) {
    errors <- times(by_unit, signs(ncol(by_unit), count))
    list(sums = cross(term$solver$dummies, errors) + rounding(count), errors = errors)
  })
}

signs <- function(rows, count) matrix(2 * (runif(rows * count) < 0.5) - 1, rows)

# Whole numbers from 0 to 255, four from each uniform one.
random_bytes <- function(count) {
  bytes <- writeBin(as.integer(runif(ceiling(count / 4), 1 - 2^31, 2^31 - 1)), raw())
  as.integer(if (count %% 4) bytes[seq_len(count)] else bytes)
}

# Makes draws of the groups' sums, for values in order of group. A few rows share a table of all
# their signed sums, and layer j holds the j-th table of every group that has one.
flipped_sums <- function(values, n) {
  bits <- if (length(values) > 1e6) 4 else 8
  tables <- ceiling(n / bits)
  padded <- matrix(0, bits, sum(tables))
  padded[rep(bits * (cumsum(tables) - tables), n) + sequence(n)] <- values
  entries <- as.matrix(expand.grid(rep(list(c(-1, 1)), bits))) %*% padded
  # With the largest groups first, each layer is the start of the one before it.
  ranked <- order(-tables)
  starts <- rep((cumsum(tables) - tables)[ranked], tables[ranked]) + sequence(tables[ranked]) - 1
  layers <- rev(split(as.integer(2^bits * starts + 1), sequence(tables[ranked])))
  function(count) {
    sums <- numeric()
    for (layer in layers) {
      chosen <- random_bytes(count * length(layer))
      if (bits < 8) chosen <- bitwShiftR(chosen, 8 - bits)
      chosen <- chosen + rep.int(layer, rep.int(count, length(layer)))
      sums <- entries[chosen] + c(sums, numeric(length(chosen) - length(sums)))
    }
    t(matrix(sums, count)[, order(ranked), drop = FALSE])
  }
}

# What rounding adds to the variance, judged by the ties among the sorted rows of each group.
# Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
rounding_variance <- function(groups, y, n) {
  runs <- diff(c(0, which(diff(groups) != 0 | diff(y) != 0), length(y)))
  min(pi / 3 * (sum(runs * (runs - 1)) / sum(n * (n - 1)))^2, max_rounding_variance)
}
