# Maximum likelihood for counts, with one factor absorbed. A span has that factor's `codes` and
# further `columns`, of which the dense ones are last.

span_of <- function(space) {
  columns <- if (length(space$kept)) Matrix::cbind2(space$columns, space$basis) else space$basis
  list(codes = space$codes, columns = columns)
}

# All but the rows of levels with no events, or nothing else, which a fit meets exactly.
live_rows <- function(data, terms) {
  live <- rep(TRUE, length(data$y))
  repeat {
    before <- sum(live)
    for (term in Filter(function(term) term$categorical, terms)) {
      codes <- as.integer(term$cells)
      family <- count_family(data$family, sum_by(data$amount * live, codes))
      live <- live & !family$at_an_end(sum_by(data$y * live, codes))[codes]
    }
    if (sum(live) == before) return(live)
  }
}

# The weighted least squares of one step. `root` is a root of the coefficients' covariance.
information <- function(span, weights) {
  masses <- sum_by(weights, span$codes)
  inverse <- ifelse(masses > 0, 1 / masses, 0)
  columns <- span$columns
  totals <- Matrix::crossprod(indicator(span$codes, weights), columns)
  gram <- cross(columns, weights * columns)
  lengths <- sqrt(diag(gram) + (diag(gram) == 0))
  root <- inverse_root((gram - cross(totals, inverse * totals)) / outer(lengths, lengths))$root /
    lengths
  solve <- function(residuals) {
    means <- sum_by(residuals, span$codes) * inverse
    whitened <- crossprod(root, cross(columns, residuals) - cross(totals, means))
    solved <- root %*% whitened
    change <- c(means - inverse * times(totals, solved))[span$codes] + c(times(columns, solved))
    list(change = change, size = sqrt(sum(whitened^2)))
  }
  list(masses = masses, root = root, solve = solve)
}

# The predictor `eta` is in the span, and is arbitrary for the rows that are not live.
maximise <- function(data, span, live, offset = 0) {
  family <- count_family(data$family, data$amount)
  mean_at <- function(eta) ifelse(live, family$mean(eta), data$y)
  deviance_at <- function(eta) sum(family$deviances(data$y, mean_at(eta)))
  totals <- sum_by(data$amount * live, span$codes)
  start <- count_family(data$family, totals)$link(sum_by(data$y * live, span$codes)) -
    sum_by(offset * data$amount * live, span$codes) / totals
  eta <- ifelse(is.finite(start), start, 0)[span$codes] + offset
  rank <- 0
  for (step in 1:60) {
    found <- information(span, family$variance(mean_at(eta)))
    # A coefficient that runs away takes its rows' weights, and in the end the rank, with it.
    if (ncol(found$root) < rank) break
    rank <- ncol(found$root)
    change <- found$solve(data$y - mean_at(eta))$change
    size <- max(abs(change[live]), 0)
    share <- min(8 / size, 1)
    while (share * size > 1 && deviance_at(eta + share * change) > deviance_at(eta)) {
      share <- share / 2
    }
    eta <- eta + share * change
    if (size < 1e-9) {
      if (any(live) && all(family$at_an_end(mean_at(eta))[live])) break
      return(
        list(eta = eta, live = live, mean = mean_at(eta), information = found, codes = span$codes)
      )
    }
  }
  refuse(
    "The fit does not converge: some covariate, or combination of terms, separates the rows with ",
    "events from those without. Drop that term, or if it takes few values, write it as factor(x)."
  )
}
