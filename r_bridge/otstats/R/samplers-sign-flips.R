# Random signs for independent units: the wild bootstrap (Wu, 1986; Liu, 1988).

# The units that get one sign each: rows, clusters or small blocks. It gives each row's unit in
# `codes`, its `values` in residual standard deviations, the groups' `squares` of those, and what
# `rounding` adds to their variance.
flip_units <- function(term) {
  if (!is.null(term$clustering)) return(cluster_units(term))
  rounding <- rounding_variance(term$codes, term$y)
  if (has_small_blocks(term, length(term$y))) {
    values <- block_values(term, length(term$y) - length(term$reduced$sizes))
    total <- sum_by(values^2, term$codes)
    squares <- list(within = total - c(cross(term$solver$dummies, values))^2, total = total)
    return(
      list(codes = term$reduced$codes, values = values, squares = squares, rounding = rounding)
    )
  }
  # A row's value is its residual plus its group's effect.
  effects <- studentised_sums(term)[term$codes] * dummy_entries(term)
  values <- (term$residuals / sqrt(term$moments$mse) + effects) * pair_factors(term)[term$codes]
  list(
    codes = seq_along(values), values = values, squares = group_squares(term), rounding = rounding
  )
}

# Whole clusters, or whole blocks if those are many and hold few clusters.
cluster_units <- function(term) {
  replicates <- term$clustering$replicates
  codes <- replicates$clusters
  count <- length(replicates$groups)
  blocks <- term$reduced$codes
  if (has_small_blocks(term, count) && nests(codes, blocks)) codes <- blocks
  holds_blocks <- !is.null(blocks) && nests(blocks, codes)
  values <- if (holds_blocks) {
    block_values(term, count - max(codes))
  } else {
    term$clustering$residuals * sqrt(term$moments$df / term$df) +
      (term$z / sqrt(term$z_variances))[term$codes] * replicates$entries
  }
  squared <- replicate_sums(replicates, values)^2 / term$clustering$variances
  total <- sum_by(squared, replicates$groups)
  between <- sum_by(replicates$entries * values, term$codes)^2 / term$design_effects
  means <- sum_by(replicates$entries^2 * term$y, replicates$codes) / replicates$shares
  list(
    codes = codes, values = if (holds_blocks) values else values * pair_factors(term)[term$codes],
    squares = list(within = total - between, total = total),
    rounding = rounding_variance(replicates$groups, means, fit_error * max(abs(means)))
  )
}

# What each group's flipped values are widened by.
pair_factors <- function(term) sqrt(1 + pair_allowance / term$moments$n^2)

# A residual in a small block mixes its rows' variances, but the whole block is symmetric.
has_small_blocks <- function(term, n_values) {
  count <- length(term$reduced$sizes)
  count >= small_blocks && n_values / count < small_blocks && !nests(term$codes, term$reduced$codes)
}

# The residuals without the term, with the variance put back that all but the blocks took.
block_values <- function(term, df_within_blocks) {
  term$null_residuals / sqrt(min((term$df + term$tested_df) / max(df_within_blocks, 1), 1))
}

# Each unit's contribution to each group's sum.
to_groups <- function(term, units) {
  dummies <- indicator(term$codes, dummy_entries(term))
  Matrix::crossprod(dummies, indicator(units$codes, units$values))
}

sign_flip_sampler <- function(term, units) {
  n <- term$moments$n
  # Rounded values have more of their extremes on one side than signs can account for. So where
  # rows tie, each group gets one more unit, of rounding error.
  sds <- sqrt(rounding_allowance * units$rounding / n * term$design_effects)
  rounding <- function(count) if (sds[1] > 0) sds * signs(length(n), count) else 0
  if (!is.null(term$solver)) {
    by_unit <- indicator(units$codes, units$values)
    return(new_sampler(cost = sum(n), rows = length(term$y), draw = function(count) {
      errors <- times(by_unit, signs(ncol(by_unit), count))
      list(sums = cross(term$solver$dummies, errors) + rounding(count), errors = errors)
    }))
  }
  if (is.null(term$clustering)) {
    flipped <- flipped_sums((units$values * dummy_entries(term))[order(term$codes, term$y)], n)
    return(new_sampler(function(count) list(sums = flipped(count) + rounding(count)), sum(n)))
  }
  by_group <- to_groups(term, units)
  new_sampler(cost = sum(n), rows = ncol(by_group), draw = function(count) {
    list(sums = times(by_group, signs(ncol(by_group), count)) + rounding(count))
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

# What rounding adds to the variance, judged by the ties among the rows of each group.
# Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
rounding_variance <- function(groups, y, tolerance = 0) {
  sorted <- order(groups, y)
  runs <- diff(c(0, which(diff(groups[sorted]) != 0 | diff(y[sorted]) > tolerance), length(y)))
  n <- as.numeric(tabulate(groups))
  min(pi / 3 * (sum(runs * (runs - 1)) / sum(n * (n - 1)))^2, max_rounding_variance)
}
