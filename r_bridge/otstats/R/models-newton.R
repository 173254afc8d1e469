# Maximum likelihood for counts, with one factor absorbed. A span has that factor's `codes` and
# further `columns`, of which the dense ones are last.

span_of <- function(space) {
  columns <- if (length(space$kept)) Matrix::cbind2(space$columns, space$basis) else space$basis
  covariates <- unique(space$covariates$label[sort(space$used)])
  list(codes = space$codes, columns = columns, dense = space$basis, covariates = covariates)
}

# The rows outside the levels with no events or only events, which a fit meets exactly.
interior_rows <- function(data, terms) {
  interior <- rep(TRUE, length(data$y))
  repeat {
    before <- sum(interior)
    for (term in Filter(function(term) term$categorical, terms)) {
      codes <- as.integer(term$cells)
      family <- count_family(data$family, sum_by(data$amount * interior, codes))
      interior <- interior & !family$on_boundary(sum_by(data$y * interior, codes))[codes]
    }
    if (sum(interior) == before) return(interior)
  }
}

# The weighted least squares of one step. `root` is a root of the coefficients' covariance.
information <- function(span, weights) {
  weight_sums <- sum_by(weights, span$codes)
  inverse <- ifelse(weight_sums > 0, 1 / weight_sums, 0)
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
  rank <- sum(weight_sums > 0) + ncol(root)
  list(weight_sums = weight_sums, root = root, solve = solve, rank = rank)
}

# In a sparse table, the factors together may fit some empty cells exactly, which takes infinite
# coefficients. Those rows are set aside and the others fitted anew, which gives the extended
# maximum likelihood estimate (Fienberg and Rinaldo, 2012).
maximise <- function(data, span, interior) {
  repeat {
    fit <- newton(data, span, interior)
    if (is.null(fit$runaway)) return(fit)
    # Where the likelihood has no maximum, each step moves the separated rows by about 1 or more.
    separated <- interior & ifelse(data$y > 0, fit$runaway, -fit$runaway) > 0.5 &
      count_family(data$family, data$amount)$on_boundary(data$y)
    by_covariate <- length(span$covariates) && sum(crossprod(span$dense, fit$runaway)^2) > 0.005^2
    if (!any(separated) || by_covariate) {
      refuse(
        "The fit does not converge: ",
        if (length(span$covariates)) paste(span$covariates, collapse = " or ") else "a term",
        " separates the rows with events from those without, so its effect is infinite. Drop that ",
        "covariate, or if it takes few values, write it as factor(x)."
      )
    }
    interior <- interior & !separated
  }
}

# The fit, or the last step as `runaway` if it does not converge. The predictor `eta` leaves out
# the offset, and is arbitrary for the rows that are not interior.
newton <- function(data, span, interior) {
  family <- count_family(data$family, data$amount)
  offset <- if (is.null(data$offset)) 0 else data$offset
  mean_at <- function(eta) ifelse(interior, family$mean(eta + offset), data$y)
  deviance_at <- function(eta) sum(family$deviances(data$y, mean_at(eta)))
  totals <- sum_by(data$amount * interior, span$codes)
  start <- count_family(data$family, totals)$link(sum_by(data$y * interior, span$codes)) -
    sum_by(offset * data$amount * interior, span$codes) / totals
  eta <- ifelse(is.finite(start), start, 0)[span$codes]
  rank <- 0
  for (step in 1:60) {
    found <- information(span, family$variance(mean_at(eta)))
    # A coefficient that runs away takes its rows' weights, and in the end the rank, with it.
    if (found$rank < rank) break
    rank <- found$rank
    change <- found$solve(data$y - mean_at(eta))$change
    size <- max(abs(change[interior]), 0)
    share <- min(8 / size, 1)
    while (share * size > 1 && deviance_at(eta + share * change) > deviance_at(eta)) {
      share <- share / 2
    }
    eta <- eta + share * change
    if (size < 1e-9) {
      return(list(
        eta = eta, interior = interior, mean = mean_at(eta), information = found, codes = span$codes
      ))
    }
  }
  list(runaway = change)
}
