# Each term's df and F, from nested lm fits.
#
# `raw` holds the columns as otstats gets them. lm loses rank or digits on some of those, so
# there are two more copies: `centred`, whose covariates are centred and of unit scale, and
# `near`, where they are a little off centre. Ranks come from the last. A model that spans the
# same on both of them is fitted to the centred copy, and any other to the raw columns.
function(formula, typ, raw, centred, near) {
  saved <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(saved))
  formula <- as.formula(formula)
  frames <- lapply(list(raw, centred, near), function(data) model.frame(formula, data))
  y <- model.response(frames[[1]])
  uses <- attr(terms(formula), "factors") > 0
  designs <- lapply(frames, function(frame) {
    if (typ == 3) return(model.matrix(formula, frame))
    blocks <- lapply(colnames(uses), function(label) {
      term <- terms(reformulate(label, intercept = FALSE))
      model.matrix(term, structure(frame, terms = term))
    })
    owners <- rep(seq_along(blocks), vapply(blocks, ncol, 0))
    structure(cbind(1, do.call(cbind, blocks)), assign = c(0, owners))
  })
  fit <- function(chosen) {
    x <- lapply(designs, function(d) d[, attr(d, "assign") %in% c(0, chosen), drop = FALSE])
    rank <- qr(x[[3]], tol = 1e-9)$rank
    invariant <- qr(cbind(x[[3]], x[[2]]), tol = 1e-9)$rank == rank
    # With independent columns picked out, lm has no decision on rank left to make.
    used <- qr(x[[3]], tol = 1e-9)$pivot[seq_len(rank)]
    model <- if (invariant) lm(y ~ 0 + x[[2]]) else lm(y ~ 0 + x[[1]][, used], tol = 1e-14)
    columns <- if (invariant) x[[2]] else x[[1]][, used, drop = FALSE]
    lengths <- sqrt(colSums(columns^2))[model$qr$pivot]
    residual_norms <- min((abs(diag(model$qr$qr)) / head(lengths, length(y)))[seq_len(model$rank)])
    list(rank = rank, residuals = resid(model), residual_norms = if (model$rank == rank) residual_norms else 0)
  }
  every <- seq_len(ncol(uses))
  full <- fit(every)
  rows <- vapply(every, function(i) {
    contains <- colSums(uses[uses[, i], , drop = FALSE]) == sum(uses[, i])
    others <- list(seq_len(i - 1), which(!contains), every[-i])[[typ]]
    small <- fit(others)
    large <- fit(c(others, i))
    df <- large$rank - small$rank
    mse <- sum(full$residuals^2) / (length(y) - full$rank)
    f <- if (df) sum((small$residuals - large$residuals)^2) / df / mse else NA
    c(df, f, min(small$residual_norms, large$residual_norms, full$residual_norms))
  }, numeric(3))
  list(df = c(rows[1, ], length(y) - full$rank), f = rows[2, ], residual_norms = rows[3, ])
}
