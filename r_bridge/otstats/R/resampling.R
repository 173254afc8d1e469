# The Monte Carlo loop, and p-values from its draws.

# `error` is the Monte Carlo standard error over the p-value.
p_value <- function(log, error = 0, resamples = 0, at_floor = FALSE, value = exp(log)) {
  list(log = log, value = value, error = error, resamples = resamples, at_floor = at_floor)
}

# Runs `code` on its own stream, and leaves the caller's as it was.
with_seed <- function(seed, code) {
  if (!is.null(seed)) check_count(seed, "rng", least = 0)
  global <- globalenv()
  saved <- global[[".Random.seed"]]
  kinds <- RNGkind()
  on.exit({
    suppressWarnings(RNGkind(kinds[1], kinds[2], kinds[3]))
    rm(".Random.seed", envir = global)
    if (!is.null(saved)) global[[".Random.seed"]] <- saved
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  code
}

# Values this close are ties: the same arrangement, summed in another order.
tie_floor <- function(observed) observed - tie * pmax(abs(observed), 1)

count_reaching <- function(observed, null) {
  length(null) - findInterval(tie_floor(observed), sort(null), left.open = TRUE)
}

# Tests the squares `observed` against those from `draw()`. With `may_stop`, a run of open
# length ends at its 100th hit (Besag and Clifford, 1991).
resampled_test <- function(observed, draw, k, moments, null, n_resamples, cost, may_stop) {
  may_stop <- may_stop && is.null(n_resamples)
  limit <- c(n_resamples, if (cost <= costly_draw) resamples else costly_resamples)[1]
  adaptive <- identical(k, "adaptive")
  columns <- cbind(measure(observed, k, null))
  bar <- if (interactive() && limit * cost > 1e8) txtProgressBar(max = limit, style = 3)
  on.exit(if (!is.null(bar)) close(bar))
  repeat {
    done <- ncol(columns) - 1
    fresh <- vapply(seq_len(min(max(stop_hits, done %/% 2), limit - done)), function(i) {
      if (!is.null(bar)) setTxtProgressBar(bar, done + i)
      measure(draw(), k, null)
    }, columns[, 1])
    columns <- cbind(columns, matrix(fresh, nrow(columns)))
    # Each draw chose its own k, so draws are compared as z-scores.
    score <- if (adaptive) {
      rank_combination(columns)
    } else {
      standardise(columns[1, ], moments(columns[2, ]))
    }
    hits <- which(score[-1] >= tie_floor(score[1]))
    stopped <- may_stop && length(hits) >= stop_hits
    if (stopped || ncol(columns) > limit) break
  }
  used <- if (stopped) hits[stop_hits] - 1 else limit
  p <- (1 + sum(hits <= used)) / (1 + used)
  list(
    k = if (adaptive) k_grid(length(observed))[strongest_row(columns)] else columns[2, 1],
    p = p_value(log(p), sqrt((1 - p) / (p * used)), used, !length(hits), p)
  )
}

# The row in which the first column is reached least often, and then lies furthest out.
strongest_row <- function(columns) {
  hits <- apply(columns, 1, function(row) count_reaching(row[1], row[-1]))
  distance <- apply(columns, 1, function(row) (row[1] - mean(row[-1])) / sd(row[-1]))
  order(hits, -distance)[1]
}
