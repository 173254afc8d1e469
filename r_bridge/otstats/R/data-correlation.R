# Checking a correlation matrix, and putting it in the order of its scores.

# The matrix and a root of it, or NULL if the scores are independent.
read_correlation <- function(corr, labels, n) {
  if (is.null(corr)) return(NULL)
  if (n > max_scores) {
    refuse(
      "There are ", n, " scores, and with corr the limit is ", max_scores,
      ". Test blocks that are ",
      "independent of each other, and pass their p-values to ot_combine_pvalues."
    )
  }
  corr <- as.matrix(corr)
  if (!is.numeric(corr) || any(dim(corr) != n)) {
    refuse("corr must be a numeric matrix with a row and a column for each of the ", n, " scores.")
  }
  corr <- aligned(corr, labels)
  check_correlations(corr)
  if (sum(corr != 0) == n) return(NULL)
  corr <- cov2cor(corr + t(corr))
  root <- tryCatch(t(chol(corr)), error = function(e) NULL)
  # Near the boundary, rounding would decide whether there is a Cholesky factor.
  if (is.null(root) || min(diag(root)) < 1e-3) repaired(corr) else list(matrix = corr, root = root)
}

aligned <- function(corr, labels) {
  if (is.null(rownames(corr))) rownames(corr) <- colnames(corr)
  if (is.null(colnames(corr))) colnames(corr) <- rownames(corr)
  if (is.null(labels)) labels <- rownames(corr)
  if (is.null(colnames(corr)) || all(labels == rownames(corr), labels == colnames(corr))) {
    return(corr)
  }
  lacking <- c(
    labels[duplicated(labels)], setdiff(labels, intersect(rownames(corr), colnames(corr)))
  )
  if (length(lacking)) {
    refuse(
      "The label ", shown(lacking[1]), " is repeated, or is not in both margins of corr. Mend the ",
      "labels, or if the order is known to be the same, pass unname(corr)."
    )
  }
  corr[match(labels, rownames(corr)), match(labels, colnames(corr))]
}

check_correlations <- function(corr) {
  require_none <- function(bad, problem) {
    if (any(bad)) {
      at <- which(bad, arr.ind = TRUE)[1, ]
      where <- if (is.null(rownames(corr))) at else rownames(corr)[at]
      refuse("corr is ", corr[rbind(at)], " at (", toString(where), "), ", problem, ".")
    }
  }
  if (any(absent <- !is.finite(corr))) {
    worst <- which.max(rowSums(absent) + colSums(absent))
    refuse(
      "corr has missing or infinite entries, and the score ", c(names(worst), worst)[1],
      " has the most. That happens where a variable is constant in the reference data; drop that ",
      "score."
    )
  }
  require_none(
    diag(abs(diag(corr) - 1) > corr_tolerance, nrow(corr)),
    "but a correlation matrix has 1 there. If it is a covariance matrix, use cov2cor()"
  )
  require_none(abs(corr) > 1 + corr_tolerance, "but a correlation lies between -1 and 1; mend it")
  require_none(
    abs(corr - t(corr)) > corr_tolerance,
    "but not at its mirror image, so it is not symmetric. Fill in both triangles"
  )
}

# Negative eigenvalues are set to zero, and the variances brought back to 1.
repaired <- function(corr) {
  found <- eigen(corr, symmetric = TRUE)
  kept <- found$values > 1e-12 * found$values[1]
  root <- found$vectors[, kept, drop = FALSE] * rep(sqrt(found$values[kept]), each = nrow(corr))
  # The symmetric root is unique, whereas rounding can turn the eigenvectors.
  root <- tcrossprod(root / sqrt(rowSums(root^2)), found$vectors[, kept, drop = FALSE])
  matrix <- tcrossprod(root)
  change <- max(abs(matrix - corr))
  text <- paste0("corr is indefinite: its least eigenvalue is ", signif(min(found$values), 2), ". ")
  if (change > max_repair) {
    refuse(
      text, "Repairing it would change a correlation by ", signif(change, 2), ", and the limit is ",
      max_repair, ". Compute all of it from the same rows, without rounding it."
    )
  }
  if (change > silent_repair) {
    caution(
      "otstats_repaired", text, "It was repaired, which changed no correlation by more than ",
      signif(change, 2), "."
    )
  }
  list(matrix = matrix, root = root)
}

# The names of the scores, or else those of their correlation matrix. A repeated one is numbered.
score_labels <- function(x, corr) {
  for (labels in list(names(drop(x)), rownames(corr), colnames(corr))) {
    if (length(labels) == length(x)) return(make.unique(paste(labels)))
  }
}
