# A term's effects in the model that has the term, from the model that does not.
#
# With L the groups' unit columns and C their coordinates in the space of the other terms, the
# scores are s = L'(I - H) y, and the effects solve (I - C'C) x = s. An effect here is the
# group's difference times the root of its size. For many groups, Woodbury's identity gives
# x = s + C' K^-1 C s with K = I - C C'. For few, C is taken as I and K is the matrix itself.

effect_solver <- function(term, hypothesis, roots) {
  codes <- as.integer(term$cells)
  a <- max(codes)
  reduced <- hypothesis$reduced
  levels <- unit_columns(codes, roots)
  at <- coordinates(reduced, levels)
  member <- match(seq_len(a), codes)
  # The groups span an absorbed factor that holds them whole, so it needs no rows in C.
  nested <- nests(codes, reduced$codes)
  overlap <- rbind(at$further, at$dense)
  if (!nested) overlap <- Matrix::rbind2(at$absorbed, overlap)
  solver <- list(
    levels = levels, at = at, roots = sqrt(sum_by(roots^2, codes)), base = nrow(overlap) < a,
    parents = if (nested) reduced$codes[member] else rep(1L, a), identified = rep(TRUE, a),
    margins = term_margins(term, hypothesis$others, member)
  )
  rank <- if (solver$base) hypothesis$with_term$rank - a else hypothesis$df
  gram <- if (solver$base) {
    diag(1, nrow(overlap)) - as.matrix(Matrix::tcrossprod(overlap))
  } else {
    unexplained_part(solver, diag(a))
  }
  solver$overlap <- if (solver$base) overlap else Matrix::Diagonal(a)
  solver[c("root", "null")] <- inverse_root(gram, rank)
  solver$reference <- cell_space(solver$margins, solver$roots)
  solver$n_confounded <- a - hypothesis$df - solver$reference$rank + rank - ncol(solver$root)
  with_variances(if (solver$n_confounded > 0) set_aside_confounded(solver) else solver)
}

# (I - C'C) x.
unexplained_part <- function(solver, x) {
  for_part <- function(part) if (nrow(part)) cross(part, part %*% x) else 0
  x - Reduce(`+`, lapply(solver$at, for_part))
}

# For each cell, its level of each part of the term that the term is adjusted for.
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
cell_space <- function(factors, roots, more = NULL) {
  if (!length(factors)) factors <- list(rep(1L, length(roots)))
  largest <- factors[[which.max(vapply(factors, max, 0))]]
  others <- Filter(function(codes) !nests(largest, codes), factors)
  factor_space(largest, roots, c(lapply(others, indicator, roots), more))
}

# One random direction of confounding tells which groups any of them moves apart.
set_aside_confounded <- function(solver) {
  masses <- solver$roots^2
  direction <- with_seed(0, {
    cross(solver$overlap, solver$null %*% rnorm(ncol(solver$null))) +
      rnorm(max(solver$parents))[solver$parents] * solver$roots / sqrt(sum(masses))
  })
  moved <- c(leave(solver$reference, direction, 2)) / solver$roots
  whole <- !length(solver$margins)
  if (whole) moved <- moved - sort(moved)[cumsum(masses[order(moved)]) >= sum(masses) / 2][1]
  alike <- abs(moved) <= moved_alike * max(abs(moved))
  solver$identified <- alike & (!whole || sum(masses[alike]) > comparable_share * sum(masses))
  if (whole && any(solver$identified)) {
    solver$reference <- cell_space(list(match(alike, unique(alike))), solver$roots)
  }
  solver
}

# A solver whose reference takes in the directions in which effects are not identified.
from_all_confounders <- function(solver) {
  if (solver$n_confounded <= 0) return(solver)
  directions <- cross(solver$overlap, solver$null)
  more <- if (any(directions != 0)) list(Matrix::Matrix(directions, sparse = TRUE))
  solver$reference <- cell_space(c(list(solver$parents), solver$margins), solver$roots, more)
  solver$identified[] <- TRUE
  with_variances(solver)
}

# For errors of variance 1. `own_share` is what the reference leaves of a group's own mean.
with_variances <- function(solver) {
  a <- length(solver$roots)
  solver$own_share <- 1 - leverage(coordinates(solver$reference, indicator(seq_len(a))))
  total <- solver$base * solver$own_share
  columns <- seq_len(ncol(solver$root))
  for (part in split(columns, columns %/% (4e6 %/% a + 1))) {
    block <- cross(solver$overlap, solver$root[, part, drop = FALSE])
    total <- total + rowSums(measured(solver, block)^2)
  }
  solver$variances <- ifelse(solver$identified & solver$own_share > confounded, total, NA)
  solver
}

measured <- function(solver, effects) leave(solver$reference, effects) * solver$identified

# An effect that is not identified is 0.
solve_effects <- function(solver, scores) {
  solved <- solver$root %*% crossprod(solver$root, times(solver$overlap, scores))
  measured(solver, solver$base * scores + cross(solver$overlap, solved))
}

# On the response's scale, or NA.
differences <- function(solver, scores) {
  c(solve_effects(solver, scores)) / solver$roots + 0 * solver$variances
}

# Draws of the effects' errors, before they are measured from the reference.
draw_errors <- function(solver, count, own = solver$base) {
  shared <- cross(solver$overlap, solver$root %*% normals(ncol(solver$root), count))
  if (own) shared + normals(nrow(shared), count) else shared
}

# Makes draws of the part of the errors that comes from estimating the other terms.
shared_sampler <- function(solver) {
  if (solver$base) return(function(count) measured(solver, draw_errors(solver, count, FALSE)))
  a <- length(solver$roots)
  found <- eigen(tcrossprod(measured(solver, solver$root)) - measured(solver, diag(a)), TRUE)
  root <- found$vectors * rep(sqrt(pmax(found$values, 0)), each = a)
  function(count) root %*% normals(a, count)
}
