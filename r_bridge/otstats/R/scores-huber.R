# The mean and the between-group sd, tau, of the groups' true means, robustly to outliers. This is
# Huber's (1964) second proposal, applied to (x - centre) / sqrt(tau^2 + v).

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
    variances = pmax(variances, typical / a), typical = typical, squares = squares,
    kept = 1 - n_fitted / a
  )
}

# The weights at tau^2, of which no group's far outweighs most. `rate` is how fast the squared
# scores fall with tau^2.
huber_weights <- function(model, tau2) {
  total <- model$variances + tau2
  weights <- proportions(1 / (total + model$typical))
  list(
    total = total, of_centre = proportions(sqrt(weights)), of_tau = weights,
    rate = sum(weights / total)
  )
}

# By Fisher scoring. `own` variances may vary with x; they scale the scores, not the weights.
huber_fit <- function(model, x, own = model$variances, start = NULL) {
  normal <- clipped_normal()
  centre <- c(start$centre, median(x))[1]
  tau2 <- c(start$tau2, max(median((x - centre)^2 / qchisq(0.5, 1) - model$variances), 0))[1]
  damping <- 1
  for (step in 1:500) {
    now <- huber_weights(model, tau2)
    z <- pmin(pmax((x - centre) / sqrt(tau2 + own), -huber_clip), huber_clip)
    excess <- sum((z^2 - model$squares * model$kept) * now$of_tau) / normal$slope
    # A longer step down could overshoot.
    moves <- c(sum(z * now$of_centre) / normal$inside, max(excess, -0.5, -tau2 * now$rate))
    # A fit that has not converged by now is going round in a cycle.
    if (step > 100 && sum(last * moves) < 0) damping <- damping / 2
    last <- moves
    centre <- centre + damping * moves[1] / sum(now$of_centre / sqrt(now$total))
    tau2 <- max(tau2 + damping * moves[2] / now$rate, 0)
    if (max(abs(moves)) < 1e-12) break
  }
  list(centre = centre, tau2 = tau2)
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
