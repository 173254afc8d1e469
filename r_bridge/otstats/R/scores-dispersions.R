# Each group's own dispersion, for counts that are clustered or overdispersed. As in Lund and others
# (2012), one negative binomial or beta-binomial variance is fitted to all the groups, and what each
# has beyond it is moderated. Residuals are taken about a group's own rate, so that its effect does
# not pass for noise.

no_variance <- 1e-9

group_dispersions <- function(term) {
  rows <- count_replicates(term)
  counts <- term$counts
  poisson <- counts$family == "poisson"
  weights <- rows$expected / pmax(rows$total(rows$expected), 1e-300)[rows$groups]
  # By how much the variance of a group's total grows with the overdispersion.
  growth <- rows$total(weights * if (poisson) weights else rows$trials - 1)
  df <- pmax(rows$total(rows$fitted > no_variance) - 1, 0)
  fit <- fit_overdispersion(term, rows, df, growth * poisson)
  curvature <- fit$overdispersion * growth * poisson
  factor <- 1 + fit$overdispersion * growth * !poisson
  found <- list(posterior = 1, df = df + most_count_prior_df)
  if ((mse <- sum(fit$own * df)) > no_variance) {
    moments <- list(n = df + 1, sum2 = fit$own * df, mse = mse / sum(df))
    found <- moderated_variances(moments, most_count_prior_df)
    found$posterior <- found$posterior * moments$mse
  }
  clusters <- if (is.null(term$rows$clusters)) Inf else max(term$rows$clusters)
  most_df <- max(min(sum(df), term$rows$df_resid, clusters - 1), 1)
  seen <- family_of(counts)$variance(counts$observed)
  due <- family_of(counts)$variance(counts$expected)
  pooled <- factor * (1 + curvature * counts$expected)
  # Fewer events than expected show less of a group's dispersion. That is in doubt only as far as it
  # exceeds the family's.
  shown <- pmin(seen / due * pooled / factor / (1 + curvature * counts$observed), 1)
  in_doubt <- pmin(pmax(pmax(found$posterior, 1) * pooled - 1, 0), 1)
  sandwich <- fit$sandwich * factor * seen * (1 + curvature / (1 + curvature) * counts$observed)
  sds <- sqrt(pooled * due * counts$variance_ratio)
  crossed <- if (!is.null(rows$crossed)) {
    Matrix::sparseMatrix(rows$crossed, rows$groups, x = rows$residuals / sds[rows$groups])
  }
  sums <- (counts$observed - term$reduced_counts) / sds
  log_f <- brown_forsythe(
    term, sums, sums, term$z_variances, term$weight_sums / sds, sandwich / (pooled * due),
    (rows$total(1) - 1) * !is.na(term$effect),
    c(huynh_feldt_df(crossed), max(term$rows$df_resid, 1), most_df)
  )
  list(
    dispersion = found$posterior * factor, curvature = curvature, most_df = most_df, log_f = log_f,
    df = 1 / pmax(in_doubt / (found$df - (1 - shown) * df), 1 / most_df), crossed = crossed
  )
}

# The overdispersion, by pseudo-likelihood, and each group's squares over their fit. Those are
# weighted first for precision, and then as they are in the group's total.
fit_overdispersion <- function(term, rows, df, growth) {
  groups <- rows$groups
  poisson <- term$counts$family == "poisson"
  clustered <- !is.null(term$rows$clusters)
  totals <- pmax(rows$total(rows$fitted), no_variance)[groups]
  leverages <- rows$fitted / totals
  used <- rows$fitted > no_variance & df[groups] > 0
  # The square of a total overstates that of its mean, by the total's variance.
  extra <- rows$fitted * if (poisson) leverages * pmax(totals - 1, 0) else rows$trials - 1
  extra <- used * ((1 - 2 * leverages) * extra + leverages^2 * rows$total(extra)[groups])
  plain <- ifelse(used, rows$fitted * (1 - leverages), 1)
  squares <- rows$residuals^2
  if (clustered && sum(squares * used) < no_variance * max(sum(rows$fitted), 1)) {
    refuse_no_variation(term$label)
  }
  if (is.null(rows$crossed)) { # The other terms take some of the residuals' df.
    others <- (term$rows$rank - length(df)) / max(sum(rows$copies) - length(df), 1)
    squares <- squares / (1 - min(others, if (clustered) 0.5 else 1 - no_variance))
  }
  fitted <- function(x) plain + extra * (x / (1 + x * growth))[groups]
  rising <- function(x, at) {
    weights <- rows$copies * extra / fitted(x)
    sum(weights * (1 - squares / fitted(x))) / max(sum(weights), 1e-300)
  }
  most <- if (poisson) most_overdispersion else 1
  found <- min(zero_of(rising, 0.1, most), most)
  variances <- fitted(found)
  ratio <- function(weights) {
    ifelse(df > 0, rows$total(weights * squares) / rows$total(weights * variances), 1)
  }
  list(overdispersion = found, own = ratio(used / (variances + few_events)), sandwich = ratio(used))
}

# Rows, or the rows that one cluster has in one group. Each stands for so many `copies`. `fitted`
# and `expected` are the family's variances, at a group's own rate and at the common one.
count_replicates <- function(term) {
  rows <- term$rows
  family <- count_family(term$counts$family, rows$totals)
  found <- list(
    residuals = rows$events - rows$fitted, trials = rows$totals,
    fitted = family$variance(rows$fitted), expected = family$variance(rows$expected)
  )
  groups <- term$codes
  copies <- rows$frequencies
  if (is.null(rows$clusters)) {
    found <- lapply(found, `/`, copies)
  } else {
    codes <- cross_codes(rows$clusters, groups)
    found <- lapply(found, sum_by, codes)
    groups <- parents(codes, groups)
    copies <- rep(1, length(groups))
    if (length(groups) > max(rows$clusters)) found$crossed <- parents(codes, rows$clusters)
  }
  if (!is.null(found$crossed) && !term$has_target) {
    # What a cluster adds to all groups alike cancels between them. The others' share of the
    # variance is counted with them.
    totals <- sum_by(found$fitted, groups)
    odds <- (totals / pmax(sum(totals) - totals, no_variance))[groups]
    theirs <- sum_by(found$residuals, found$crossed)[found$crossed] - found$residuals
    found$residuals <- (found$residuals - odds * theirs) *
      sqrt(1 - proportions(term$weight_sums))[groups]
  }
  c(found, list(groups = groups, copies = copies, total = function(x) sum_by(copies * x, groups)))
}
