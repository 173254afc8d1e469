# Cluster-robust standard errors of the covariates' coefficients (Liang and Zeger, 1986). As in Bell
# and McCaffrey's (2002) CR2, the residuals are scaled up so that the variance is unbiased for
# independent errors of one variance.

# The covariates' `table` with such standard errors and their df, from the weighted residuals.
sandwich_table <- function(table, model, residuals, clusters) {
  full <- model$full
  used <- full$used
  table$df <- rep(NA_real_, nrow(table))
  for (row in which(row.names(table) %in% full$covariates$name[used])) {
    at <- full$covariates$name[used] == row.names(table)[row]
    weights <- c(full$basis %*% backsolve(full$triangle, as.numeric(at), transpose = TRUE))
    table[row, c("se", "df")] <- sandwich_error(weights, model, residuals, clusters) /
      c(full$covariates$scale[used][at], 1)
  }
  table
}

# That of weights'y, with Satterthwaite's (1946) df from the clusters' parts of its square.
sandwich_error <- function(weights, model, residuals, clusters) {
  scales <- c(max(abs(weights)), max(abs(residuals))) # Their squares stay within range.
  weights <- weights / scales[1]
  stretched <- stretched_weights(weights, model, clusters)
  wanted <- sum_by(weights^2, clusters)
  lengths <- sqrt(sum_by(stretched^2, clusters))
  stretched <- stretched / ifelse(lengths > 0, lengths, 1)[clusters]
  left <- residual_squares(model$full, indicator(clusters, stretched))
  parts <- sum_by(stretched * residuals / scales[2], clusters)^2 * wanted
  parts <- ifelse(left > confounded, parts / left, 0)
  count <- min(3 * sum(parts)^2 / max(sum(parts^2), 1e-300) - 2, length(parts))
  c(prod(scales) * sqrt(sum(parts)), max(count * weighted.mean(left, wanted), 1))
}

# The weights, with each cluster's mean made as much larger as fitting its level shrinks it.
stretched_weights <- function(weights, model, clusters) {
  roots <- model$root_weights
  levels <- model$full$codes
  codes <- cross_codes(clusters, levels)
  sizes <- sum_by(roots^2, codes)
  left <- 1 - sizes / sum_by(roots^2, levels)[parents(codes, levels)]
  gains <- ifelse(left > confounded, left, 1)^-0.5 - 1
  weights + roots * (gains * sum_by(roots * weights, codes) / sizes)[codes]
}
