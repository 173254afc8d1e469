# Brown and Forsythe's (1974) F test, with Box's (1954) degrees of freedom. Skew does not bias it.

# For measurements, given each group's `own` variance over the pooled one.
log_f_pvalue <- function(term, own) {
  roots <- sqrt(term$weight_sums / term$design_effects)
  sums <- effects <- term$z / sqrt(term$design_effects)
  left <- term$z_variances
  if (isTRUE(term$solver$n_confounded <= 0)) {
    effects <- zero_if_absent(term$effect) * roots / term$sigma
    left <- term$own_weights
  }
  crossed <- huynh_feldt_df(if (has_crossed_clusters(term)) contributions(term))
  limits <- c(crossed, term$df, most_df(term))
  brown_forsythe(term, sums, effects, left, roots, own, term$moments$n - 1, limits)
}

# The log p-value. Groups whose `own` variance has no `df` are left out, and NULL is for none being
# left. The products of the `sums` and the `effects` add up to the sum of squares, and `left` are
# their shares of its df. A shift of all groups would move the sums by their `roots`. `limits` are
# the most df of the numerator, of the denominator, and of one contrast.
brown_forsythe <- function(term, sums, effects, left, roots, own, df, limits) {
  kept <- df > 0
  if (!any(kept)) return(NULL)
  sums <- sums * kept
  squares <- sum(sums * effects)
  if (length(term$margins) == 1 && max(term$margins[[1]]) == 1) { # The mean of those kept.
    squares <- squares - sum(sums * roots) * sum(effects * roots * kept) / sum(roots^2 * kept)
    left <- left + proportions(term$weight_sums) - proportions(roots^2 * kept)
  }
  left <- pmax(left, 0) * kept
  df <- pmax(df, 1)
  mean <- sum(own * left)
  if (sum(left) < 1e-6 || mean <= 1e-12) return(NULL)
  squared <- own^2 * df / (df + 2)
  # A sample understates how much variances differ, and never shows less than none.
  spread <- sum(squared * left^2) / (sum(left^2) * (mean / sum(left))^2)
  squared <- squared * (1 + spread_margin * max(spread - 1, 0)) / spread
  weights <- term$weight_sums * kept
  theirs <- among_the_others(term, weights * own) / pmax(among_the_others(term, weights), 1e-300)
  variance <- sum(squared * left^2) + sum(own * theirs * left * (1 - left))
  df_num <- min(mean^2 / variance, sum(left), limits[1])
  df_den <- min(mean^2 / sum(squared * left^2 / df), limits[2], max(df_num, 1) * limits[3])
  log_f_tail(max(squares, 0) / mean, df_num, df_den)
}

# Their (1976) df, as clusters that cross the groups can make the effects vary together.
huynh_feldt_df <- function(contributions) {
  if (is.null(contributions)) return(Inf)
  plain <- sum(contributions^2)^2 / squared_products(contributions)
  max((nrow(contributions) * plain - 2) / max(nrow(contributions) - 1 - plain, 1e-9), 1)
}
