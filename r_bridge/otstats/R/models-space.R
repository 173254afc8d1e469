# Least squares without dense dummy columns. A space has three orthogonal parts: one absorbed
# factor, further sparse columns, and a dense basis. Vectors are columns. With weights, every
# vector has been multiplied by their square roots.

indicator <- function(codes, values = 1, size = max(codes)) {
  rows <- length(codes)
  Matrix::sparseMatrix(seq_len(rows), codes, x = rep_len(values, rows), dims = c(rows, size))
}

cross <- function(a, b) as.matrix(Matrix::crossprod(a, b))

times <- function(a, b) as.matrix(a %*% b)

column_squares <- function(x) Matrix::colSums(x * x)

# The groups' dummy columns, each of length 1.
dummy_columns <- function(codes, root_weights) {
  indicator(codes, root_weights / sqrt(sum_by(root_weights^2, codes))[codes])
}

# The Cholesky factor of the columns that the others leave at least `least` of, and their order.
pivoted_root <- function(gram, least, most = nrow(gram)) {
  if (!most || max(diag(gram)) <= least) return(list(rank = 0, order = seq_len(nrow(gram))))
  factor <- suppressWarnings(chol(gram, pivot = TRUE, tol = least))
  rank <- min(attr(factor, "rank"), most)
  list(rank = rank, order = attr(factor, "pivot"), rows = factor[seq_len(rank), , drop = FALSE])
}

# R such that R R' is a generalised inverse, and a basis of the null space.
inverse_root <- function(gram, most = nrow(gram)) {
  found <- pivoted_root(gram, confounded, most)
  if (!found$rank) return(list(root = matrix(0, nrow(gram), 0), null = diag(nrow(gram))))
  first <- seq_len(found$rank)
  inverse <- backsolve(found$rows[, first, drop = FALSE], diag(found$rank))
  spare <- nrow(gram) - found$rank
  root <- rbind(inverse, matrix(0, spare, found$rank))
  null <- rbind(-inverse %*% found$rows[, -first, drop = FALSE], diag(1, spare))
  list(
    root = root[order(found$order), , drop = FALSE], null = null[order(found$order), , drop = FALSE]
  )
}

factor_space <- function(codes, root_weights, blocks = list()) {
  space <- list(
    codes = codes, sizes = tabulate(codes), absorbed = dummy_columns(codes, root_weights),
    basis = matrix(0, length(codes), 0), kept = integer(), rank = max(codes)
  )
  if (!length(blocks)) return(space)
  columns <- Reduce(Matrix::cbind2, blocks)
  lengths <- sqrt(column_squares(columns))
  columns <- columns %*% Matrix::Diagonal(x = 1 / (lengths + (lengths == 0)))
  overlap <- Matrix::crossprod(space$absorbed, columns)
  found <- pivoted_root(cross(columns, columns) - cross(overlap, overlap), 1e-10)
  if (!found$rank) return(space)
  kept <- found$order[seq_len(found$rank)]
  space[c("kept", "lengths", "columns", "overlap", "root", "rank")] <- list(
    kept, lengths[kept], columns[, kept, drop = FALSE], overlap[, kept, drop = FALSE],
    found$rows[, seq_along(kept), drop = FALSE], space$rank + found$rank
  )
  space
}

# Coordinates in the second part, from products with the absorbed and the further columns.
further_coordinates <- function(space, absorbed, products) {
  backsolve(space$root, products - cross(space$overlap, absorbed), transpose = TRUE)
}

# The coordinates of `v` in an orthonormal basis of the space. The absorbed ones stay sparse.
coordinates <- function(space, v) {
  absorbed <- Matrix::crossprod(space$absorbed, v)
  further <- matrix(0, 0, NCOL(v))
  if (length(space$kept)) further <- further_coordinates(space, absorbed, cross(space$columns, v))
  dense <- if (ncol(space$basis)) cross(space$basis, v) else further[0, , drop = FALSE]
  list(absorbed = absorbed, further = further, dense = dense)
}

vectors_at <- function(space, at) {
  v <- if (ncol(space$basis)) space$basis %*% at$dense else 0
  if (length(space$kept)) {
    solved <- backsolve(space$root, at$further)
    v <- v + times(space$columns, solved)
    at$absorbed <- as.matrix(at$absorbed) - times(space$overlap, solved)
  }
  v + times(space$absorbed, at$absorbed)
}

# The least-squares residuals of some vectors. A second pass wins back what rounding lost.
residuals_from <- function(space, v, passes = 1) {
  for (pass in seq_len(passes)) v <- v - vectors_at(space, coordinates(space, v))
  v
}

leverage <- function(at) column_squares(at$absorbed) + colSums(at$further^2) + colSums(at$dense^2)

# The residual sum of squares of each of some sparse columns of length 1.
residual_squares <- function(space, columns) {
  every <- seq_len(ncol(columns))
  parts <- split(every, every %/% (4e6 %/% (length(space$kept) + 1) + 1))
  1 - unlist(lapply(parts, function(part) {
    leverage(coordinates(space, columns[, part, drop = FALSE]))
  }), use.names = FALSE)
}

# Adds the dense columns that are not aliased. `given` are their lengths before any centring, and
# `spread` the least share of a covariate that centring leaves.
with_dense <- function(space, x, given, spread, labels) {
  epsilon <- .Machine$double.eps
  within <- sqrt(colSums((x - times(space$absorbed, cross(space$absorbed, x)))^2)) / given
  offered <- which(within > 32 * epsilon)
  if (!length(offered)) return(space)
  spread <- pmin(spread, within)[offered]
  needed <- pmax(1e4 * epsilon, 1e-7 * spread)
  scales <- given[offered] * needed
  residuals <- residuals_from(space, x[, offered, drop = FALSE], 2)
  found <- qr(sweep(residuals, 2, scales, "/"), LAPACK = TRUE)
  triangle <- qr.R(found)
  rank <- sum(abs(diag(triangle)) > 1)
  first <- seq_len(rank)
  # Each further power of a covariate has a relative residual norm that is smaller by about the
  # spread, so it could pass for aliased.
  if (rank < length(offered)) {
    residual_norms <- abs(diag(triangle))[first] * needed[found$pivot[first]]
    rest <- seq_along(offered) > rank
    left <- sqrt(colSums(triangle[seq_len(nrow(triangle)) > rank, rest, drop = FALSE]^2))
    weakest <- min(residual_norms, min(spread)^(1 + (sum(rest) > 1)))
    unresolved <- weakest * min(spread) < 100 * pmax(left * needed[found$pivot[rest]], epsilon)
    if (any(unresolved)) refuse_unresolved(labels[offered[found$pivot[rest]][unresolved][1]])
  }
  space[c("used", "basis", "triangle", "rank")] <- list(
    offered[found$pivot[first]], qr.Q(found)[, first, drop = FALSE],
    sweep(triangle[first, first, drop = FALSE], 2, scales[found$pivot[first]], "*"),
    space$rank + rank
  )
  space
}

refuse_unresolved <- function(label) {
  refuse(
    label, " is so nearly a combination of the other terms that rounding hides whether it adds ",
    "to them. Centre the covariates first, use poly(x, 3) for powers, or remove the term."
  )
}
