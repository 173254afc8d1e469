# The null model of the robust test: sign flips of rows or clusters, or for summaries, spheres.

robust_null <- function(term, errors, allowance = skew_allowance) {
  set_aside <- without_effects_in_draws(term)
  if (!is.null(term$ignoring_sizes)) term <- term$ignoring_sizes
  drawn <- if (any(set_aside)) recentred(term, set_aside) else term
  summaries <- is.null(term$codes)
  units <- if (summaries) list(squares = group_squares(drawn)) else flip_units(drawn)
  sampler <- if (summaries) sphere_sampler(drawn) else sign_flip_sampler(drawn, units)
  if (term$side) sampler <- with_skewed_signs(sampler, term)
  if (!is.null(term$from_control)) sampler <- with_control_error(sampler, term, units$squares)
  score <- score_from_reference(term, robust_score(term, units$squares, allowance))
  method <- if (summaries) "sphere" else "sign-flip"
  null <- null_model(method, term, sampler, contrast_of(term), score, errors)
  if (is.null(term$from_control)) null$bound <- chernoff_bound(term, units)
  null$widening <- widening_for(term)
  null$needs_every_k <- term$side != 0
  null
}

# The factor on the drawn top-k sums, as a function of k, or NULL where it would hardly matter. Sign
# flips lack a sum's squared skewness, which among thousands of groups makes their far tail short.
widening_for <- function(term) {
  n <- term$effective_n
  a <- length(n)
  if (a <= unwidened_groups) return(NULL)
  # Groups that are skewed in opposite ways show no pooled skewness, and small ones feel it most.
  of_means <- sqrt(mean((cautious_skewness(term$moments)^2 + 1 / n) / n))
  slope <- min(widening_per_skew * of_means, max_widening_slope * (1 - 0.5^median(n)))
  widening <- function(k) 1 + slope * pmax(log(unbiased_share * a / k), 0)
  if (widening(storey_floor(a)) - 1 >= least_widening) widening
}

# The controls, and the groups that plainly lie on the side that is not tested (Hansen, 2005).
# Flipped, their effects would pass for noise on the tested side, and hide everything else.
without_effects_in_draws <- function(term) {
  marked <- seq_along(term$n) %in% term$from_control$controls
  if (!term$side) return(marked)
  effects <- compared_term(term)$effect
  errors <- errors_from_reference(term, own_shape_errors)
  other_side <- term$side * effects < -error_margin(errors, other_side_level / length(effects))
  replace(marked, !marked, other_side %in% TRUE)
}

# The term with the marked groups moved to the mean of the others, or to the target.
recentred <- function(term, marked) {
  others <- !marked & !is.na(term$effect)
  fitted <- any(others) && !term$has_target
  centre <- if (fitted) weighted.mean(term$effect[others], term$weight_sums[others]) else 0
  less_shifts(term, ifelse(marked, term$effect - centre, 0))
}
