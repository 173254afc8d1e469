# The distribution of top-k sums of correlated scores: by counting draws, and by tilting them
# where too few reach.

draw_correlated <- function(corr, count) corr$root %*% normals(ncol(corr$root), count)

# Z-scores as the chi-square 1 or 2 values that have their two-sided p-values.
as_chi_square <- function(z, df) if (df == 1) z^2 else -2 * (log(2) + pnorm(-abs(z), log.p = TRUE))

correlated_distribution <- function(corr, null, draws) {
  n <- nrow(corr$matrix)
  if (draws < fewest_correlated_draws || draws * n > max_kept_sums) {
    refuse(
      "n_resamples is ", draws, "; with corr and ", n, " scores, use from ",
      fewest_correlated_draws, " to ", max_kept_sums %/% n, "."
    )
  }
  sums <- matrix(0, n, draws)
  chosen <- numeric(draws)
  for (part in split(seq_len(draws), seq_len(draws) %/% (2^20 %/% n))) {
    sorted <- falling(as_chi_square(draw_correlated(corr, length(part)), null$df))
    sums[, part] <- apply(sorted, 2, cumsum)
    chosen[part] <- apply(sorted, 2, storey_k, null)
  }
  particles <- max(draws %/% draws_a_particle %/% (1 + (n > many_scores)), 512)
  tail <- function(t, k) {
    p <- (1 + count_reaching(t, sums[k, ])) / (1 + draws)
    if (p * draws < min(counted_hits, draws / 10)) {
      return(tilted_tail(t, k, corr, null$df, particles))
    }
    p_value(log(p), sqrt((1 - p) / (p * draws)), draws)
  }
  # Correlation ties the chosen k to the sum, so each draw chooses its own.
  with_chosen_k <- function(p) {
    ranks <- lapply(unique(chosen), function(k) count_reaching(sums[k, chosen == k], sums[k, ]))
    found <- calibrated(-p$log, draws / unlist(ranks))
    error <- found$error^2 * -expm1(-abs(found$log - p$log))
    p_value(found$log, sqrt(error + p$error^2), draws)
  }
  list(tail = tail, null_sums = function() sums[k_grid(n), ], with_chosen_k = with_chosen_k)
}

# Where the k largest of each column stand, as positions in the matrix.
top_positions <- function(x, k) c(matrix(order(col(x), -x), nrow(x))[seq_len(k), ])

# A matrix shaped like `x` that holds `values` at those positions, and that times the correlations.
with_products <- function(corr, x, positions, values) {
  weights <- replace(array(0, dim(x)), positions, values)
  sparse <- length(positions) < length(x) / 4
  list(weights, times(corr$matrix, if (sparse) Matrix::Matrix(weights, sparse = TRUE) else weights))
}

# The combinations of k scores that vary most, by truncated power iteration, the widest first.
widest_modes <- function(corr, k) {
  promise <- order(
    -apply(corr$matrix^2, 2, function(x) sum(sort(x, decreasing = TRUE)[seq_len(k)]))
  )
  starts <- union(head(promise, 128), promise[seq(1, length(promise), length(promise) %/% 128 + 1)])
  found <- list(NULL, corr$matrix[, starts])
  for (step in 1:20) {
    positions <- top_positions(abs(found[[2]]), k)
    values <- matrix(found[[2]][positions], k)
    found <- with_products(
      corr, found[[2]], positions, values / rep(sqrt(colSums(values^2)), each = k)
    )
  }
  covariance <- crossprod(found[[1]], found[[2]])
  ranked <- order(-diag(covariance))
  repeats <- cov2cor(covariance)[ranked, ranked]^2 > 0.9 & lower.tri(covariance)
  kept <- head(ranked[rowSums(repeats) == 0], 64)
  list(
    weights = found[[1]][, kept, drop = FALSE], products = found[[2]][, kept, drop = FALSE],
    variances = diag(covariance)[kept]
  )
}
