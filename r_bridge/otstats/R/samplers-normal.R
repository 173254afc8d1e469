# Samplers give signed draws under a null hypothesis, one draw to a column, from `draw(count)`.
# `cost` is the numbers that one draw touches, and `rows` the most that it holds at once.

new_sampler <- function(draw, cost, rows = 0) list(draw = draw, cost = cost, rows = rows)

# Normal errors with one variance: the `effects` of an adjusted term before they are measured from
# their reference, and an independent chi-square for the residual variance.
normal_sampler <- function(term) {
  new_sampler(cost = length(term$y), draw = function(count) {
    list(effects = draw_errors(term$solver, count), variance = rchisq(count, term$df) / term$df)
  })
}

# The same in a one-way model, as the groups' sums.
normal_sums_sampler <- function(term) {
  a <- length(term$n)
  passes <- if (is.null(term$from_control)) 1 else control_passes
  new_sampler(cost = passes * a, draw = function(count) {
    list(sums = normals(a, count), variance = rchisq(count, term$df) / term$df)
  })
}
