# A fitted term, with its variances estimated between clusters. This is our extension.
#
# A replicate is the rows that one cluster has in one group. The effects stay those of least
# squares. A replicate's variance per unit of weight is taken to grow in a straight line with its
# size. That working model only puts the groups on one scale, and each then has its own variance.
# Where the replicates' means depend on their sizes, groups that chance gave small ones all lean one
# way. Each group's variance then gains the square of the bias that its sizes predict.

# The ratios that are tried of the shared variance to the rest, in a replicate of average size.
variance_ratios <- c(0, 2^(-5:8))

replicates_of <- function(term, clusters) {
  codes <- cross_codes(clusters, term$codes)
  nested <- max(codes) == max(clusters)
  owners <- parents(codes, clusters)
  blocked <- any(vapply(term$other_terms, function(other) {
    other$categorical && nests(as.integer(other$cells), clusters)
  }, TRUE))
  entries <- dummy_entries(term)
  list(
    clusters = clusters, codes = codes, owners = owners, groups = parents(codes, term$codes),
    entries = entries, shares = sum_by(entries^2, codes), nested = nested,
    # Whether the residuals hold effects of the clusters that several groups have in common.
    # Those cancel between the groups, but not against a target.
    share_effects = !nested && !blocked && !term$has_target, weight_sums = term$weight_sums,
    odds = term$weight_sums / (sum(term$weight_sums) - term$weight_sums)
  )
}

# Each replicate's part of its group's sum of these weighted values. What a cluster adds to all
# groups alike cancels between them, and is taken out.
replicate_sums <- function(replicates, values) {
  own <- sum_by(replicates$entries * values, replicates$codes)
  if (!replicates$share_effects) return(own)
  roots <- sqrt(replicates$weight_sums)[replicates$groups]
  own - replicates$odds[replicates$groups] * (cluster_totals(replicates, values) / roots - own)
}

# For each replicate, its whole cluster's total.
cluster_totals <- function(replicates, values) {
  own <- sum_by(replicates$entries * values, replicates$codes)
  ave(own * sqrt(replicates$weight_sums)[replicates$groups], replicates$owners, FUN = sum)
}

# What the clusters without rows in a group add to its variance, through the other groups.
squares_from_absent_clusters <- function(replicates, values) {
  squares <- cluster_totals(replicates, values)^2
  absent <- sum(squares[!duplicated(replicates$owners)]) - sum_by(squares, replicates$groups)
  replicates$odds^2 * pmax(absent, 0) / replicates$weight_sums
}

has_crossed_clusters <- function(term) isFALSE(term$clustering$replicates$nested)

# What each cluster's residuals add to each group's score, with a row for each cluster.
contributions <- function(term) {
  replicates <- term$clustering$replicates
  sums <- replicate_sums(replicates, term$clustering$residuals) /
    sqrt(term$design_effects)[replicates$groups]
  Matrix::sparseMatrix(replicates$owners, replicates$groups, x = sums)
}

refuse_no_variation <- function(label) {
  refuse(
    "The model leaves no variation between the clusters within the groups of ", label,
    " to test against. Drop a term that describes the clusters, or leave cluster out."
  )
}

# A replicate's size is its effective number of rows.
by_cluster <- function(term, clusters) {
  replicates <- replicates_of(term, clusters)
  sizes <- sum_by(replicates$entries, replicates$codes)^2 / replicates$shares
  values <- term$residuals / sqrt(sum(term$moments$sum2) / term$df)
  sums <- replicate_sums(replicates, values)
  df <- replicate_df(term, replicates)
  if (df < 1 || sum(sums^2) < 1e-16 * sum(replicates$shares)) refuse_no_variation(term$label)
  sizes <- sizes / mean(sizes)
  variances <- working_variances(replicates, sums, sizes)
  groups <- replicates$groups
  fit <- weighted_residuals(replicates, sums, variances)
  term$clustering <- list(replicates = replicates, residuals = values)
  fitted <- with_replicate_variances(
    term, as_if_unweighted(fit$residuals, groups, fit$roots), variances, df
  )
  # The groups' effects stay in, or a trend would be missed just where it sets the groups apart.
  null_sums <- sums + replicates$shares * term$z[groups]
  residuals <- null_sums / sqrt(variances)
  classes <- classes_of_size(sizes)
  if (!means_differ(residuals, classes)) return(fitted)
  biases <- sum_by(sqrt(variances) * means_in_other_groups(residuals, classes, groups), groups)
  fitted$design_effects <- fitted$design_effects + biases^2
  fitted
}

# Given the replicates' relative `variances` and their `values` on that scale, the term's `moments`
# and `df` become theirs. It gains Kish's (1965) `design_effects`, by which the clusters raise the
# variance of each group's mean.
with_replicate_variances <- function(term, values, variances, df) {
  replicates <- term$clustering$replicates
  residuals <- term$clustering$residuals
  groups <- replicates$groups
  moments <- group_moments(values, groups)
  variances <- variances * sum(moments$sum2) / df
  design_effects <- sum_by(variances, groups)
  effective_n <- design_effects^2 / sum_by(variances^2, groups)
  if (replicates$share_effects) {
    # How far a cluster's effect cancels is not in the working model, so the sums set the scale.
    design_effects <- proportions(design_effects) * sum(replicate_sums(replicates, residuals)^2) +
      squares_from_absent_clusters(replicates, residuals)
    design_effects <- design_effects * (1 - proportions(term$weight_sums)) * length(groups) / df
  }
  term[c("df", "moments", "design_effects", "effective_n")] <-
    list(df, moments, design_effects, effective_n)
  term
}

# The number of replicates, less their leverages in the model of all terms.
replicate_df <- function(term, replicates) {
  codes <- replicates$codes
  if (max(codes) == length(codes)) return(term$df)
  if (is.null(term$solver)) return(max(codes) - length(term$n))
  dummies <- indicator(codes, replicates$entries / sqrt(replicates$shares)[codes])
  # Balanced designs give simple fractions, which must not be rounded by chance.
  floor(sum(residual_squares(term$full, dummies)) + 0.51)
}

# The replicates' relative variances, by restricted maximum likelihood on a grid.
working_variances <- function(replicates, sums, sizes) {
  if (diff(range(sizes)) < tie) return(replicates$shares)
  deviances <- vapply(variance_ratios, function(ratio) {
    variances <- replicates$shares * (1 + ratio * sizes)
    fit <- weighted_residuals(replicates, sums, variances)
    information <- sum_by(fit$roots^2, replicates$groups)
    (length(sums) - length(information)) * log(sum(fit$residuals^2)) + sum(log(variances)) +
      sum(log(information))
  }, 0)
  best <- which(deviances <= min(deviances) + tie * length(sums))[1]
  replicates$shares * (1 + variance_ratios[best] * sizes)
}

# Classes of size that are about equally full. Rounding keeps equal sizes in one class.
classes_of_size <- function(sizes) {
  ((rank(round(log(sizes), 6), ties.method = "min") - 1) * size_classes) %/% length(sizes)
}

# For each replicate, its class's mean without its own group, whose effect must not hide it.
means_in_other_groups <- function(residuals, classes, groups) {
  cells <- cross_codes(groups, classes + 1)
  others <- function(x) ave(x, classes, FUN = sum) - sum_by(x, cells)[cells]
  others(residuals) / pmax(others(rep(1, length(cells))), 1)
}

# A chi-square test of the classes' mean residuals.
means_differ <- function(residuals, classes) {
  residuals <- residuals - mean(residuals)
  squares <- sum_by(residuals, classes)^2 / c(table(classes))
  statistic <- sum(squares) / mean(residuals^2)
  length(squares) > 1 &&
    pchisq(statistic, length(squares) - 1, lower.tail = FALSE) < size_trend_level
}

# The residuals of the replicates' means from their groups', and the roots of their weights.
weighted_residuals <- function(replicates, sums, variances) {
  groups <- replicates$groups
  values <- sums / sqrt(variances)
  roots <- replicates$shares / sqrt(variances)
  means <- sum_by(roots * values, groups) / sum_by(roots^2, groups)
  list(residuals = values - roots * means[groups], roots = roots)
}
