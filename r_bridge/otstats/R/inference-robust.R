# The global test of the default: p-values along k, from the strongest group to F. They are combined
# by Wilson's (2019) harmonic mean. This is our extension of the paper's test.
#
# A `test` has the tests of `each` group, and their reported `squares`. The scores of `summed` are
# added up, unless they are `dependent`. `log_f` is for the last k, and one side has Simes' test in
# its place. `df_resid` is there if the scores are from the mean, and `draws()` if those would help.
# They are `simulated` if they are of the null model itself, and so hold at any k. Outliers have a
# `largest_k`.

robust_test <- function(test, k, n_resamples) {
  n <- length(test$squares)
  adaptive <- identical(k, "adaptive")
  ks <- if (adaptive) robust_grid(test) else top_sums(test$squares, k, read_null(NULL))[2]
  tests <- if (test$dependent) test$each else test$summed
  scores <- sort(directed(tests$z, tests$side)[tests$distinct]^2, decreasing = TRUE)
  last <- if (!tests$side) test$log_f else if (adaptive) simes_log_p(test$each)
  log_p <- vapply(ks, function(k) {
    if (k == 1) return(least_log_p(test$each))
    if (k == n && !is.null(last)) last else log_p_of_sum(test, scores, k)
  }, 0)
  ends <- ks %in% c(1, n)
  weights <- proportions(ifelse(ends, end_weight, (1 - 2 * end_weight) / max(sum(!ends), 1)))
  combined <- function(log_p) min(-log_sum_exp(log(weights) - log_p), 0)
  p <- p_value(combined(log_p))
  counted <- can_be_counted(test, ks, length(scores), adaptive)
  if (any(counted) && p$log > log(clear_pvalue)) {
    found <- counted_sums(test$draws(), ks[counted], n_resamples)
    # Where no draw reaches a sum, the smaller p-value stands.
    used <- !(found$at_floor & log_p[counted] < log(found$value))
    log_p[counted][used] <- log(found$value[used])
    shares <- (weights * exp(combined(log_p) - log_p))[counted]
    p <- p_value(combined(log_p), sum(shares * found$error * used), max(found$resamples))
  }
  list(k = ks[which(log_p <= min(log_p) + tie)[1]], p = p)
}

can_be_counted <- function(test, ks, n_scores, adaptive) {
  inner <- ks < length(test$squares)
  if (test$simulated) return(ks > 1 & (inner | !(adaptive && test$each$side)))
  # At a larger k, the bias that skew gives each flipped score would add up.
  !is.null(test$draws) & ks > 1 & inner & ks <= sqrt(n_scores)
}

# 1, then 2, 4, ... while the sums are known well, and all the groups.
robust_grid <- function(test) {
  n <- length(test$squares)
  count <- sum(test$summed$distinct) * !test$dependent
  most <- if (count >= closed_form_groups) min(2 * sqrt(count), max(n - 1, 1)) else 1
  most <- min(most, test$largest_k)
  has_last <- test$each$side || test$simulated || !is.null(test$log_f)
  has_last <- has_last && sum(test$each$distinct) > 1 && test$largest_k >= n
  c(2^(0:floor(log2(most))), if (has_last) n)
}

# `scores` are squared, and in falling order.
log_p_of_sum <- function(test, scores, k) {
  n <- length(scores)
  side <- test$each$side
  top <- head(scores, k)
  k <- length(top)
  if (!k) return(0)
  if (test$dependent) {
    # Under any dependence: the mean of the normal squares beyond c is at most c + 2.
    return(min(log(n / k * (2 - abs(side))) + pnorm(-sqrt(max(mean(top) - 2, 0)), log.p = TRUE), 0))
  }
  if (n > 1 && n < closed_form_groups && !is.null(test$df_resid) && !side) {
    # So few scores depend on each other, as the paper's do through the mean and the MSE.
    t <- qt(pmax(pnorm(-sqrt(top)), 1e-300), test$df_resid)
    return(anova_tail(sum(t^2) * (1 - 1 / n), k, rep(1 / n, n), test$df_resid)$log)
  }
  # About half of the scores lie on one side.
  log_top_sum_tail(sum(top), if (side && k <= n %/% 4) (n + 1) %/% 2 else n, k)
}

# With heavy tails the closed form is cautious, and the sums lose most of their power. Flips win
# that back, where they can be trusted.
have_heavy_tails <- function(term, variances) {
  n <- term$moments$n
  length(n) >= flipped_groups && median(n) >= flipped_rows &&
    variances$kurtosis - kurtosis_of_skew * variances$skewness^2 >= flipped_kurtosis
}

# The `observed` squares of the moderated t statistics, and `draw(count)` with the rows' signs
# flipped. The draws keep the prior, and have no correction for skew.
flipped_squares <- function(term, variances, tests) {
  n <- term$moments$n
  codes <- if (is.null(term$clustering)) term$codes else term$clustering$replicates$groups
  values <- term$moments$residuals / sqrt(term$moments$mse) +
    (studentised_sums(term) / sqrt(n))[codes]
  once <- rep(TRUE, length(n))
  if (!is.null(tests$same_contrast)) {
    ranked <- order(fingerprints(values, codes))
    once[ranked] <- !duplicated(tests$same_contrast[ranked])
  }
  flips <- sign_flips(values / sqrt(n)[codes], codes, once & n >= flipped_rows)
  flipped <- flips$order
  # A flip keeps a group's sum of squares, so its variance follows from its sum.
  least <- variances$prior_squares[flipped]
  totals <- sum_by(values^2, codes)[flipped] + least
  # By Wallace's (1959) approximation, in the data and in the draws alike.
  squares <- function(t, df) log1p(directed(t, tests$side)^2 / df) * (df - 0.5)
  observed <- squares(tests$t, tests$df)
  slope <- min(widening_per_skew * abs(variances$skewness) / sqrt(median(n)), max_widening_slope)
  list(
    observed = observed[once], cost = flips$n_values,
    slope = slope * (length(n) > unwidened_groups),
    draw = function(count) {
      sums <- flips$sums(count)
      t <- sums / sqrt(pmax(totals - sums^2, least) / variances$df[flipped])
      fixed <- observed[once & n < flipped_rows]
      rbind(squares(t, tests$df[flipped]), matrix(fixed, length(fixed), count))
    }
  )
}

# The p-values of the top-k sums at `ks`. A count of open length ends just before a set hit (Besag
# and Clifford, 1991). Draws come in blocks of 32.
counted_sums <- function(draws, ks, n_resamples) {
  sums_of <- function(squares) {
    outer(ks, seq_len(max(ks)), ">=") %*% falling(cbind(squares))[seq_len(max(ks)), , drop = FALSE]
  }
  # Flips keep no skew, which lengthens the far tail that thousands of groups reach.
  widening <- 1 + draws$slope * pmax(log(unbiased_share * length(draws$observed) / ks), 0)
  needed <- tie_floor(c(sums_of(draws$observed)))
  limit <- c(n_resamples, default_resamples(draws$cost))[1]
  enough <- if (is.null(n_resamples)) stop_hits else Inf
  reached <- matrix(FALSE, length(ks), 0)
  bar <- progress_bar(limit, draws$cost)
  on.exit(bar(NULL))
  while ((done <- ncol(reached)) < limit && min(rowSums(reached)) < enough) {
    count <- min(max(done %/% 2, stop_hits - done, 1), 2^20 %/% draws$cost + 1, limit - done)
    drawn <- sums_of(draws$draw(ceiling(count / 32) * 32)) * widening >= needed
    reached <- cbind(reached, drawn[, seq_len(min(ncol(drawn), limit - done)), drop = FALSE])
    bar(ncol(reached))
  }
  hits <- pmin(rowSums(reached), enough - 1)
  used <- apply(reached, 1, function(row) min(which(cumsum(row) >= enough) - 1, length(row)))
  p <- (1 + hits) / (1 + used)
  p_value(log(p), sqrt((1 - p) / (p * used)), used, hits == 0, p)
}
