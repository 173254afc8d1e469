# The far tail of a top-k sum of correlated scores, by sequential Monte Carlo (Del Moral, Doucet
# and Jasra, 2006).
#
# Let s be the root of the sum. Particles, one to a column, follow the null distribution times
# exp(tilt * s) while the tilt rises. They live on islands, whose spread gives the error.

tilted_tail <- function(t, k, corr, df, particles) {
  islands <- 16
  each <- particles %/% islands
  measure <- function(z) particles_at(z, k, corr, df)
  modes <- widest_modes(corr, k)
  now <- measure(draw_correlated(corr, each * islands))
  log_means <- tilt <- 0
  angle <- 0.4
  bar <- progress_bar(sqrt(t), 100 * particles * nrow(now$z))
  on.exit(bar(NULL))
  repeat {
    rise <- 0.5 / sd(now$size)
    log_weights <- matrix(rise * now$size, each)
    log_means <- log_means + apply(log_weights, 2, log_sum_exp) - log(each)
    tilt <- tilt + rise
    now <- lapply(now, function(part, kept) part[, kept, drop = FALSE], resampled(log_weights))
    if (length(modes$variances) > 1) now <- accepted(now, jumped(now, modes, tilt, measure), tilt)
    moved <- accepted(now, trajectory(now, angle, tilt, corr, measure), tilt)
    angle <- min(angle * exp(0.15 - mean(moved$size == now$size)), 0.4)
    now <- moved
    here <- mean(now$size)
    bar(here)
    reached <- sqrt(t) <= here + sd(now$size) / 4
    p <- island_tail(matrix(now$size, each), if (reached) sqrt(t) else here, tilt, log_means)
    if (reached || p$log < -750) break
  }
  widest <- modes$variances[1]
  # Past underflow, the log goes on as a gamma tail that starts with the particles' slope.
  if (!reached) {
    p$log <- p$log + max(here^2 / widest - tilt * here, -1) / 2 * log(t / here^2) -
      (t - here^2) / (2 * widest)
  }
  # One direction alone gives this much, even if no particle found it.
  least <- log(2) + pnorm(-sqrt(t / widest), log.p = TRUE)
  p_value(min(max(p$log, least), 0), p$error, particles)
}

# Particles at z, with their s as `size`, its gradient as `slope`, and that times the correlations.
particles_at <- function(z, k, corr, df) {
  positions <- top_positions(abs(z), k)
  top <- matrix(z[positions], k)
  size <- sqrt(colSums(as_chi_square(top, df)))
  slope <- if (df == 1) top else sign(top) * (abs(top) + sqrt(top^2 + 2.5)) / 2
  found <- with_products(corr, z, positions, slope / rep(size, each = k))
  list(z = z, size = rbind(size), slope = found[[1]], drift = found[[2]])
}

# Systematic resampling within each column.
resampled <- function(log_weights) {
  copies <- apply(log_weights, 2, function(own) {
    ends <- cumsum(exp(own - max(own)))
    diff(c(0, floor(length(own) * ends / ends[length(own)] + runif(1))))
  })
  rep(seq_along(copies), copies)
}

# Metropolis's rule, for a proposal with its log cost.
accepted <- function(old, proposal, tilt) {
  taken <- log(runif(length(old$size))) < tilt * c(proposal$new$size - old$size) - proposal$cost
  Map(
    function(own, new) replace(own, rep(taken, each = nrow(own)), new[, taken]), old, proposal$new
  )
}

# A Hamiltonian trajectory, of which the null distribution's own part is an exact rotation.
trajectory <- function(now, angle, tilt, corr, measure) {
  steps <- min(ceiling(pi / 2 / angle), 6)
  angle <- min(angle, pi / 2 / steps)
  speed <- draw_correlated(corr, ncol(now$z))
  cost <- 0
  for (step in 0:steps) {
    push <- tilt * tan(angle / 2) * (2 - step %in% c(0, steps))
    cost <- cost + push * colSums(now$slope * (speed + push / 2 * now$drift))
    if (step == steps) break
    speed <- speed + push * now$drift
    z <- cos(angle) * now$z + sin(angle) * speed
    speed <- cos(angle) * speed - sin(angle) * now$z
    now <- measure(z)
  }
  list(new = now, cost = cost)
}

# Moves a particle's excess to another mode. It keeps a mixture of shifted normal distributions.
jumped <- function(now, modes, tilt, measure) {
  shifts <- tilt * cbind(modes$products, -modes$products)
  along <- function(z) tilt * crossprod(z, cbind(modes$weights, -modes$weights))
  log_total <- function(x) {
    peak <- x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
    peak + log(rowSums(exp(x - peak)))
  }
  before <- along(now$z)
  from <- max.col(before - log(rexp(length(before))), "first")
  shares <- exp(tilt^2 / 2 * (modes$variances - modes$variances[1]))
  to <- sample.int(ncol(shifts), length(from), TRUE, rep(shares, 2))
  new <- measure(now$z - shifts[, from] + shifts[, to])
  list(new = new, cost = log_total(along(new$z)) - log_total(before))
}

island_tail <- function(sizes, threshold, tilt, log_means) {
  each <- log_means + apply(ifelse(sizes >= threshold, -tilt * sizes, -Inf), 2, log_sum_exp)
  log_mean <- log_sum_exp(each) - log(length(each))
  list(log = log_mean - log(nrow(sizes)), error = sd(exp(each - log_mean)) / sqrt(length(each)))
}
