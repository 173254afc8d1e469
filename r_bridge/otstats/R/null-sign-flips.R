# Equal means, whatever each group's spread and shape: the residuals get random signs.

sign_flip_null <- function(term) {
  n <- term$n
  codes <- term$codes
  spread <- group_spread(term)
  loadings <- if (is.null(term$solver)) 1 / sqrt(n)[codes] else term$loadings
  values <- term$residuals / sqrt(term$moments$mse) + spread$own[codes] * loadings
  values <- values * sqrt(1 + pair_allowance / n^2)[codes]
  sorted <- order(codes, term$y)
  # Rounded values have more of their extremes on one side than signs can account for.
  size <- sqrt(rounding_allowance * rounding_variance(codes[sorted], term$y[sorted], n) / n)
  noise <- function(count) if (size[1] > 0) size * signs(length(n), count) else 0
  if (!is.null(term$solver)) return(wild_bootstrap_null(term, spread, values, noise))
  flipped <- flipped_sums((values * loadings)[sorted], n)
  sums <- function(count) list(sums = flipped(count) + noise(count))
  robust_null(term, spread, sums, method = "sign-flip", cost = length(codes))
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

# With several terms, the model without the term is fitted anew to the flipped values.
wild_bootstrap_null <- function(term, spread, values, noise) {
  levels <- term$solver$levels
  blocks <- term$reduced$sizes
  units <- seq_along(values)
  small <- mean(blocks) < small_blocks && length(blocks) >= small_blocks
  # A residual in a small block mixes its rows' variances, but the whole block is symmetric.
  if (small && !nests(term$codes, term$reduced$codes)) {
    units <- term$reduced$codes
    kept <- (term$df + term$tested_df) / (length(values) - length(blocks))
    values <- term$null_residuals / sqrt(kept)
    spread$totals <- sum_by(values^2, term$codes)
    spread$scored_by <- spread$totals - c(cross(levels, values))^2
  }
  by_unit <- indicator(units, values)
  sums <- function(count) {
    errors <- times(by_unit, signs(ncol(by_unit), count))
    added <- noise(count)
    list(sums = cross(levels, errors) + added, scores = scores_of(term, errors) + added)
  }
  largest_variance <- function(weights, ...) {
    covariance <- function(x) {
      rows <- leave(term$reduced, times(levels, sqrt(weights) * x))
      sqrt(weights) * scores_of(term, times(by_unit, cross(by_unit, rows)))
    }
    largest_eigenvalue(covariance, sin(1 + 1000 * atan(term$z))) * (1 + eigenvalue_error)
  }
  rows <- length(values)
  robust_null(term, spread, sums, largest_variance, method = "sign-flip", cost = rows, rows = rows)
}

# By a fixed number of Lanczos's steps from a fixed start, as in Python.
largest_eigenvalue <- function(multiply, start) {
  basis <- products <- NULL
  new <- cbind(start)
  for (step in seq_len(lanczos_steps)) {
    basis <- cbind(basis, new / sqrt(sum(new^2)))
    products <- cbind(products, new <- multiply(basis[, step]))
    for (pass in 1:2) new <- new - basis %*% crossprod(basis, new)
    if (sum(new^2) <= 1e-12 * sum(products[, step]^2)) break
  }
  eigen(crossprod(basis, products), TRUE, only.values = TRUE)$values[1]
}

# Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
rounding_variance <- function(groups, y, n) {
  runs <- diff(c(0, which(diff(groups) != 0 | diff(y) != 0), length(y)))
  min(pi / 3 * (sum(runs * (runs - 1)) / sum(n * (n - 1)))^2, max_rounding_variance)
}
