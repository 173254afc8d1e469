# A term's effects in the model that has the term, from the model that does not.
#
# With L the groups' dummy columns of length 1, and C their coordinates in the other terms' space,
# the scores are s = L'(I - H) y, and the effects solve (I - C'C) x = s. An effect here is the
# group's difference times the root of its size. For many groups, Woodbury's identity gives
# x = s + C' K^-1 C s with K = I - C C'. For few, C is taken as I and K is the matrix itself.

effect_solver <- function(term, hypothesis, root_weights) {
  codes <- as.integer(term$cells)
  a <- max(codes)
  reduced <- hypothesis$reduced
  dummies <- dummy_columns(codes, root_weights)
  at <- coordinates(reduced, dummies)
  member <- match(seq_len(a), codes)
  # The groups span an absorbed factor that holds them whole, so it needs no rows in C.
  nested <- nests(codes, reduced$codes)
  overlap <- rbind(at$further, at$dense)
  if (!nested) overlap <- Matrix::rbind2(at$absorbed, overlap)
  solver <- list(
    dummies = dummies, at = at, root_weights = sqrt(sum_by(root_weights^2, codes)),
    woodbury = nrow(overlap) < a,
    parents = if (nested) reduced$codes[member] else rep(1L, a), identified = rep(TRUE, a),
    margins = term_margins(term, hypothesis$others, member)
  )
  rank <- if (solver$woodbury) hypothesis$with_term$rank - a else hypothesis$df
  gram <- if (solver$woodbury) {
    diag(1, nrow(overlap)) - as.matrix(Matrix::tcrossprod(overlap))
  } else {
    residual_part(solver, diag(a))
  }
  solver$overlap <- if (solver$woodbury) overlap else Matrix::Diagonal(a)
  solver[c("root", "null")] <- inverse_root(gram, rank)
  solver$reference <- cell_space(solver$margins, solver$root_weights)
  solver$n_confounded <- a - hypothesis$df - solver$reference$rank + rank - ncol(solver$root)
  with_variances(if (solver$n_confounded > 0) set_aside_confounded(solver) else solver)
}

# What the other terms leave of vectors x of the groups: (I - C'C) x.
residual_part <- function(solver, x) {
  for_part <- function(part) if (nrow(part)) cross(part, part %*% x) else 0
  x - Reduce(`+`, lapply(solver$at, for_part))
}

# Each cell's level of the lower-order terms that an interaction is adjusted for.
term_margins <- function(term, others, member) {
  shared <- unique(lapply(Filter(function(t) t$categorical, others), function(other) {
    list(parts = intersect(term$parts, other$parts))
  }))
  widest <- Filter(function(part) {
    length(part$parts) && !any(vapply(shared, function(other) is_within(part, other), TRUE))
  }, shared)
  lapply(widest, function(part) as.integer(cells(term$factors[part$parts]))[member])
}

# The span of some factors of the cells, and of further columns.
cell_space <- function(factors, root_weights, more = NULL) {
  if (!length(factors)) factors <- list(rep(1L, length(root_weights)))
  largest <- factors[[which.max(vapply(factors, max, 0))]]
  others <- Filter(function(codes) !nests(largest, codes), factors)
  factor_space(largest, root_weights, c(lapply(others, indicator, root_weights), more))
}

# One random direction of confounding tells which groups any of them moves apart.
set_aside_confounded <- function(solver) {
  weight_sums <- solver$root_weights^2
  direction <- with_seed(0, {
    cross(solver$overlap, solver$null %*% rnorm(ncol(solver$null))) +
      rnorm(max(solver$parents))[solver$parents] * solver$root_weights / sqrt(sum(weight_sums))
  })
  moved <- c(residuals_from(solver$reference, direction, 2)) / solver$root_weights
  whole <- !length(solver$margins)
  total <- sum(weight_sums)
  if (whole) moved <- moved - sort(moved)[cumsum(weight_sums[order(moved)]) >= total / 2][1]
  alike <- abs(moved) <= moved_alike * max(abs(moved))
  solver$identified <- alike & (!whole || sum(weight_sums[alike]) > comparable_share * total)
  if (whole && any(solver$identified)) {
    solver$reference <- cell_space(list(match(alike, unique(alike))), solver$root_weights)
  }
  solver
}

# A solver whose reference takes in the directions in which effects are not identified.
from_all_confounders <- function(solver) {
  if (solver$n_confounded <= 0) return(solver)
  directions <- cross(solver$overlap, solver$null)
  more <- if (any(directions != 0)) list(Matrix::Matrix(directions, sparse = TRUE))
  solver$reference <- cell_space(c(list(solver$parents), solver$margins), solver$root_weights, more)
  solver$identified[] <- TRUE
  with_variances(solver)
}

# Adds the effects' variances for errors of variance 1, and the weight of each group's own mean in
# its effect.
with_variances <- function(solver) {
  a <- length(solver$root_weights)
  solver$own_weights <- 1 - leverage(coordinates(solver$reference, indicator(seq_len(a))))
  total <- solver$woodbury * solver$own_weights
  columns <- seq_len(ncol(solver$root))
  for (part in split(columns, columns %/% (4e6 %/% a + 1))) {
    block <- cross(solver$overlap, solver$root[, part, drop = FALSE])
    total <- total + rowSums(measured(solver, block)^2)
  }
  solver$variances <- ifelse(solver$identified & solver$own_weights > confounded, total, NA)
  solver
}

# Effects as differences from their reference, and 0 where they are not identified.
measured <- function(solver, effects) residuals_from(solver$reference, effects) * solver$identified

# The effects x from the scores s. One that is not identified is 0.
solve_effects <- function(solver, scores) {
  solved <- solver$root %*% crossprod(solver$root, times(solver$overlap, scores))
  measured(solver, solver$woodbury * scores + cross(solver$overlap, solved))
}

# Each group's difference from its reference, or NA if that is not identified.
differences <- function(solver, scores) {
  replace(c(solve_effects(solver, scores)) / solver$root_weights, is.na(solver$variances), NA)
}

# Draws of the effects' errors, before they are measured from the reference.
draw_errors <- function(solver, count) {
  shared <- cross(solver$overlap, solver$root %*% normals(ncol(solver$root), count))
  if (solver$woodbury) shared + normals(nrow(shared), count) else shared
}

# Turns a normal for each group into the part of the errors that comes from estimating the other
# terms. The root of their covariance is the symmetric one, which no order of columns changes.
shared_errors <- function(solver) {
  if (solver$woodbury) {
    spread <- function(x) measured(solver, cross(solver$overlap, x))
    gather <- function(x) times(solver$overlap, x)
    parts <- lapply(seq_len(ncol(solver$root)), function(at) gather(spread(solver$root[, at])))
    found <- eigen(crossprod(solver$root, do.call(cbind, parts)), TRUE)
    kept <- found$values > confounded
    half <- solver$root %*% t(t(found$vectors[, kept, drop = FALSE]) / found$values[kept]^0.25)
    return(function(z) spread(half %*% crossprod(half, gather(measured(solver, z)))))
  }
  a <- length(solver$root_weights)
  found <- eigen(tcrossprod(measured(solver, solver$root)) - measured(solver, diag(a)), TRUE)
  half <- found$vectors * rep((found$values * (found$values > confounded))^0.25, each = a)
  function(z) measured(solver, half %*% crossprod(half, measured(solver, z)))
}
