# The mean and the between-group sd, tau, of the groups' true means, robustly to outliers. This is
# Huber's (1964) second proposal, applied to (x - centre) / sqrt(tau^2 + v), column by column.

# Of a standard normal: the chance of being inside the clip, and moments of its clipped square.
clipped_normal <- function() {
  inside <- pchisq(huber_clip^2, c(1, 3, 5))
  mean <- inside[2] + huber_clip^2 * (1 - inside[1])
  sd <- sqrt(3 * inside[3] + huber_clip^4 * (1 - inside[1]) - mean^2)
  list(inside = inside[1], slope = inside[2], mean = mean, sd = sd)
}

# `squares` are the means of the clipped squared scores. No group is known better than the centre.
huber_model <- function(variances, n_fitted, squares = clipped_normal()$mean) {
  a <- length(variances)
  typical <- median(variances)
  list(
    variances = pmax(variances, typical / a), typical = typical,
    squares = squares * (1 - n_fitted / a)
  )
}

# The weights at tau^2. They grow with precision, but are bounded by the typical one.
huber_weights <- function(model, tau2) {
  total <- outer(model$variances, tau2, "+")
  weights <- 1 / (total + model$typical)
  of_tau <- proportions(weights, 2)
  list(
    total = total, of_centre = proportions(sqrt(weights), 2), of_tau = of_tau,
    rate = colSums(of_tau / total)
  )
}

# Fisher scoring from a centre of 0. `score_variances` may vary with x; they scale the scores, not
# the weights. Where tau is 0, `excess` is the share by which the scores' variance falls short of 1.
huber_refit <- function(model, x, tau2, tolerance, score_variances = NULL) {
  normal <- clipped_normal()
  x <- as.matrix(x)
  down <- function(values) rep(values, each = nrow(x))
  centre <- numeric(ncol(x))
  tau2 <- rep(tau2, ncol(x))
  damping <- 1
  for (step in 1:500) {
    now <- huber_weights(model, tau2)
    variances <- if (is.null(score_variances)) now$total else score_variances + down(tau2)
    z <- (x - down(centre)) / sqrt(variances)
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
    multiplier = exp(pmin(-excess, max_log_multiplier / sqrt(nrow(x))))
  )
}

huber_fit <- function(model, x, score_variances = NULL) {
  centre <- median(x)
  tau2 <- max(median((x - centre)^2 / qchisq(0.5, 1) - model$variances), 0)
  fit <- huber_refit(model, x - centre, tau2, 1e-12, score_variances)
  fit$centre <- fit$centre + centre
  fit
}

# One standard error above the estimate that tau^2 would have if it could be negative.
upper_tau2 <- function(model, fit) {
  now <- huber_weights(model, fit$tau2)
  error <- clipped_normal()$sd / clipped_normal()$slope * sqrt(sum(now$of_tau^2))
  max(fit$tau2 + (fit$excess + error) / now$rate, 0)
}

# The skewness of the scores that do not stand out, or 0 unless it is plain to see.
skewness_without_outliers <- function(z) {
  inliers <- z[abs(z) < -qnorm(0.025 / max(length(z), 1))]
  if (length(unique(inliers)) < 2) return(0)
  inliers <- inliers - mean(inliers)
  skewness <- mean(inliers^3) / mean(inliers^2)^1.5
  octiles <- quantile(z, c(1, 4, 7) / 8, names = FALSE)
  evident <- abs(skewness) > max(plain_skew, plain_skew_evidence * sqrt(6 / length(z)))
  in_the_body <- sign(skewness) * sum(octiles * c(1, -2, 1)) > plain_octile_skew *
    sum(diff(octiles))
  if (evident && in_the_body) skewness else 0
}
