# Cluster-robust standard errors of coefficients: Bell and McCaffrey's (2002) CR2, and their df.
# Each cluster's residuals are multiplied by the inverse root of its block of I - H, where H is the
# hat matrix. A block may be too large to form, so the root is applied by Lanczos' method.

# A block's eigenvalue below this counts as zero: the model fits that part of a cluster exactly.
fitted_exactly <- 1e-6

# For counts, from the linear model of their working residuals, given each row's fitted `mean`.
robust_covariates <- function(data, table, mean) {
  if (!nrow(table)) return(table)
  # No residual is left to estimate an error from.
  if (max(abs(mean - data$y)) < 1e-6) return(replace(table, c("se", "df"), NA_real_))
  weights <- count_family(data$family, data$amount)$variance(mean)
  weights <- pmax(weights, least_weight * mean(weights))
  roots <- sqrt(weights / mean(weights))
  model <- linear_model(data$terms, 2, roots)
  residuals <- roots * (data$y - mean) / weights
  if (!is.null(data$clusters)) return(sandwich_table(table, model, residuals, data$clusters))
  sandwich_table(table, model, residuals, seq_along(mean), frequencies_of(data))
}

# The covariates' `table` with such standard errors and their df, from the weighted residuals. A row
# that is a cluster of its own may be the sum of so many equal `copies`, each one a cluster.
sandwich_table <- function(table, model, residuals, clusters, copies = NULL) {
  full <- model$full
  used <- full$used
  table$df <- rep(NA_real_, nrow(table))
  for (row in which(row.names(table) %in% full$covariates$name[used])) {
    at <- full$covariates$name[used] == row.names(table)[row]
    weights <- c(full$basis %*% backsolve(full$triangle, as.numeric(at), transpose = TRUE))
    table[row, c("se", "df")] <- sandwich_error(weights, full, residuals, clusters, copies) /
      c(full$covariates$scale[used][at], 1)
  }
  table
}

# That of weights'y, and Satterthwaite's df for independent errors of one variance. With a column
# of G for each cluster's adjusted weights, the df are tr(S)^2 / tr(S^2) for S = G'G - P'P, where P
# holds G's coordinates in the space.
sandwich_error <- function(weights, space, residuals, clusters, copies) {
  scales <- c(max(abs(weights)), max(abs(residuals))) # Their squares stay within range.
  weights <- weights / scales[1]
  variance <- trace <- squares <- among_rest <- across <- 0
  absorbed <- list()
  at_once <- 1e7 %/% (length(space$kept) + ncol(space$basis))
  for (rows in split(seq_along(clusters), (cumsum(tabulate(clusters)) %/% at_once)[clusters])) {
    own <- cross_codes(clusters[rows], 1L)
    blocks <- cluster_blocks(space, rows, own)
    each <- if (is.null(copies)) 1 else copies[rows]
    adjusted <- if (is.null(copies)) {
      inverse_root_times(blocks$times, weights[rows], own)
    } else {
      left <- each - 1 + blocks$times(rep(1, length(rows)))
      weights[rows] / sqrt(replace(left, left <= fitted_exactly, Inf))
    }
    variance <- variance + sum(sum_by(adjusted * residuals[rows] / scales[2], own)^2)
    at <- blocks$coordinates(adjusted)
    fitted <- leverage(at)
    diagonal <- each * sum_by(adjusted^2, own) - fitted
    trace <- trace + sum(diagonal)
    squares <- squares + sum((diagonal^2 - fitted^2) / each)
    rest <- t(rbind(at$further, at$dense))
    across <- across + times(at$absorbed, rest)
    among_rest <- among_rest + crossprod(rest)
    absorbed <- c(absorbed, at$absorbed)
  }
  if (trace < fitted_exactly * sum(weights^2)) return(c(NA, NA))
  squares <- squares + squared_products(Reduce(Matrix::cbind2, absorbed)) + 2 * sum(across^2) +
    sum(among_rest^2)
  # CR2 leaves out the share of the variance that lies where a cluster is fitted exactly.
  variance <- variance * sum(weights^2) / trace
  c(prod(scales) * sqrt(variance), if (squares > 0) max(trace^2 / squares, 1) else 1)
}

# For the `clusters` of some `rows`: the coordinates of each one's part of a vector, and the
# product of a vector with their blocks of I - H.
cluster_blocks <- function(space, rows, clusters) {
  levels <- space$codes[rows]
  cells <- cross_codes(clusters, levels)
  dummies <- Matrix::rowSums(space$absorbed)[rows]
  cell_levels <- parents(cells, levels)
  cell_clusters <- parents(cells, clusters)
  space$absorbed <- space$absorbed[rows, , drop = FALSE]
  space$basis <- space$basis[rows, , drop = FALSE]
  if (length(space$kept)) {
    space$columns <- space$columns[rows, , drop = FALSE]
    columns <- by_cluster_columns(space$columns, clusters)
    overlap <- by_cluster_columns(space$overlap[cell_levels, , drop = FALSE], cell_clusters)
  }
  coordinates_of <- function(v) coordinates(space, indicator(clusters, v))
  list(coordinates = coordinates_of, times = function(v) {
    at <- coordinates_of(v)
    absorbed <- sum_by(dummies * v, cells)
    if (length(space$kept)) {
      solved <- c(backsolve(space$root, at$further))
      absorbed <- absorbed - c(times(overlap, solved))
      v <- v - c(times(columns, solved))
    }
    v - dummies * absorbed[cells] - rowSums(space$basis * t(at$dense)[clusters, , drop = FALSE])
  })
}

# A sparse matrix with a set of columns for each cluster, which only that cluster's rows fill.
by_cluster_columns <- function(x, clusters) {
  entries <- Matrix::summary(x)
  columns <- entries$j + (clusters[entries$i] - 1) * ncol(x)
  Matrix::sparseMatrix(entries$i, columns, x = entries$x, dims = dim(x) * c(1, max(clusters)))
}

# The steps end when conjugate gradients would have solved each block's system.
inverse_root_times <- function(product, v, clusters) {
  beta <- lengths <- sqrt(sum_by(v^2, clusters))
  left <- as.numeric(beta > 0)
  pivots <- Inf
  vectors <- alphas <- betas <- NULL
  last <- 0
  for (step in 1:100) {
    current <- v / ifelse(beta > 0, beta, Inf)[clusters]
    v <- product(current) - beta[clusters] * last
    alpha <- sum_by(v * current, clusters)
    v <- v - alpha[clusters] * current
    last <- current
    vectors <- cbind(vectors, current)
    alphas <- cbind(alphas, alpha)
    betas <- cbind(betas, beta)
    pivots <- pmax(alpha - beta^2 / pivots, 0) + fitted_exactly
    beta <- sqrt(sum_by(v^2, clusters))
    left <- ifelse(left * beta > 1e-7 * pivots, left * beta / pivots, 0)
    beta <- beta * (left > 0)
    if (!any(left > 0)) break
  }
  weights <- lengths * first_column_of_inverse_root(alphas, betas)
  rowSums(vectors * weights[clusters, , drop = FALSE])
}

# Of tridiagonal matrices, one to a row. The first of `beside` is not an entry.
first_column_of_inverse_root <- function(diagonals, beside) {
  gains <- function(values) replace(values, values <= fitted_exactly, Inf)^-0.5
  m <- ncol(diagonals)
  columns <- cbind(gains(diagonals[, 1]), matrix(0, nrow(diagonals), m - 1))
  for (i in which(rowSums(beside > 0) > 1)) {
    tridiagonal <- diag(diagonals[i, ])
    tridiagonal[cbind(2:m, 2:m - 1)] <- beside[i, -1]
    found <- eigen(tridiagonal, symmetric = TRUE)
    columns[i, ] <- found$vectors %*% (gains(found$values) * found$vectors[1, ])
  }
  columns
}

# The sum of the squares of x'x, which is also that of xx'. The sparser one is formed.
squared_products <- function(x) {
  filled <- x != 0
  by_row <- sum(Matrix::rowSums(filled)^2) < sum(Matrix::colSums(filled)^2)
  sum((if (by_row) Matrix::crossprod(x) else Matrix::tcrossprod(x))^2)
}
