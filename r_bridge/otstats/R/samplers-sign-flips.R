# Random signs for independent replicates: the wild bootstrap (Wu, 1986; Liu, 1988).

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
