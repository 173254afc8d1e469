# The centre and the spread tau of the ordinary groups' true means, by Huber's (1964) second
# proposal applied to (x - centre) / sqrt(tau^2 + v). Each column is fitted on its own.

# Of a standard normal: the chance of being inside the clip, and moments of its clipped square.
clipped_normal <- function() {
  inside <- pchisq(huber_clip^2, c(1, 3, 5))
  mean <- inside[2] + huber_clip^2 * (1 - inside[1])
  sd <- sqrt(3 * inside[3] + huber_clip^4 * (1 - inside[1]) - mean^2)
  list(inside = inside[1], slope = inside[2], mean = mean, sd = sd)
}

# `squares` are the means of the clipped squared scores. No group is known better than the centre.
spread_model <- function(variances, n_fitted, squares = clipped_normal()$mean) {
  a <- length(variances)
  typical <- median(variances)
  list(
    variances = pmax(variances, typical / a), typical = typical,
    squares = squares * (1 - n_fitted / a)
  )
}

# Precise groups tell most, but no few of them may decide.
spread_weights <- function(model, tau2) {
  total <- outer(model$variances, tau2, "+")
  weights <- 1 / (total + model$typical)
  of_tau <- proportions(weights, 2)
  list(
    total = total, of_centre = proportions(sqrt(weights), 2), of_tau = of_tau,
    rate = colSums(of_tau / total)
  )
}

# Fisher scoring from a centre of 0. `own` are variances that vary with x: they score the groups,
# but do not weigh them. Where tau is 0, `excess` says by how much the scores are too narrow.
refit_spread <- function(model, x, tau2, tolerance, own = NULL) {
  normal <- clipped_normal()
  x <- as.matrix(x)
  down <- function(values) rep(values, each = nrow(x))
  centre <- numeric(ncol(x))
  tau2 <- rep(tau2, ncol(x))
  damping <- 1
  for (step in 1:500) {
    now <- spread_weights(model, tau2)
    z <- (x - down(centre)) / sqrt(if (is.null(own)) now$total else own + down(tau2))
    z <- pmin(pmax(z, -huber_clip), huber_clip)
    offset <- colSums(z * now$of_centre) / normal$inside
    excess <- colSums((z^2 - model$squares) * now$of_tau) / normal$slope
    growth <- pmax(pmax(excess, -0.5) / now$rate, -tau2)
    # A fit that has not converged by now is going round in a cycle.
    moves <- cbind(offset, growth * now$rate)
    if (step > 100) damping <- damping / (1 + (rowSums(last * moves) < 0))
    last <- moves
    centre <- centre + damping * offset / colSums(now$of_centre / sqrt(now$total))
    tau2 <- tau2 + damping * growth
    if (max(abs(growth * now$rate), abs(offset)) < tolerance) break
  }
  excess <- pmin(excess - growth * now$rate, 0)
  list(
    centre = centre, tau2 = tau2, excess = excess,
    boost = exp(pmin(-excess, max_log_multiplier / sqrt(nrow(x))))
  )
}

fit_spread <- function(model, x, own = NULL) {
  centre <- median(x)
  tau2 <- max(median((x - centre)^2 / qchisq(0.5, 1) - model$variances), 0)
  spread <- refit_spread(model, x - centre, tau2, 1e-12, own)
  spread$centre <- spread$centre + centre
  spread
}

# One standard error above the estimate that tau^2 would have if it could be negative.
upper_tau2 <- function(model, spread) {
  now <- spread_weights(model, spread$tau2)
  error <- clipped_normal()$sd / clipped_normal()$slope * sqrt(sum(now$of_tau^2))
  max(spread$tau2 + (spread$excess + error) / now$rate, 0)
}

# The skewness of the scores that do not stand out, or 0 unless it is plain to see.
skewness_of_ordinary <- function(z) {
  ordinary <- z[abs(z) < -qnorm(0.025 / max(length(z), 1))]
  if (length(unique(ordinary)) < 2) return(0)
  ordinary <- ordinary - mean(ordinary)
  skewness <- mean(ordinary^3) / mean(ordinary^2)^1.5
  octiles <- quantile(z, c(1, 4, 7) / 8, names = FALSE)
  evident <- abs(skewness) > max(plain_skew, plain_skew_evidence * sqrt(6 / length(z)))
  in_the_body <- sign(skewness) * sum(octiles * c(1, -2, 1)) > plain_octile_skew *
    sum(diff(octiles))
  skewness * (evident && in_the_body)
}
