# The Monte Carlo loop, and p-values from its draws.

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

# `total` draws in batches that hold about a million numbers. Random bytes come in fours.
batches <- function(total, null) {
  size <- max(2^20 %/% max(length(null$observed), null$sampler$rows), 1)
  if (size > 4) size <- size - size %% 4
  diff(unique(c(seq(0, total, by = size), total)))
}

default_resamples <- function(cost) if (cost <= costly_draw) resamples else costly_resamples

# Counts the draws that reach the observed statistic. If the null model `stops_early`, a run of open
# length ends at its 100th hit (Besag and Clifford, 1991).
resampled_test <- function(null, k, n_resamples) {
  enough <- if (null$stops_early && is.null(n_resamples)) stop_hits else Inf
  cost <- null$sampler$cost
  limit <- c(n_resamples, default_resamples(cost))[1]
  statistic <- drawn_statistic(null, k)
  columns <- cbind(statistic$columns(null$observed))
  bar <- progress_bar(limit, cost)
  on.exit(bar(NULL))
  repeat {
    done <- ncol(columns) - 1
    for (count in batches(min(max(stop_hits, done %/% 2), limit - done), null)) {
      input <- require_defined(null$to_input(null$draw(count)))
      drawn <- matrix(apply(input, 2, statistic$columns), nrow(columns))
      columns <- cbind(columns, drawn)
      bar(ncol(columns) - 1)
    }
    score <- statistic$score(columns)
    hits <- which(score[-1] >= tie_floor(score[1]))
    stopped <- length(hits) >= enough
    if (stopped || ncol(columns) > limit) break
  }
  used <- if (stopped) hits[enough] - 1 else limit
  p <- (1 + sum(hits <= used)) / (1 + used)
  list(
    k = statistic$k(columns),
    p = p_value(log(p), sqrt((1 - p) / (p * used)), used, !length(hits), p)
  )
}

# Gives a function that takes the steps done, or NULL at the end. It shows only for long runs.
progress_bar <- function(total, cost) {
  if (!getOption("otstats.progress", interactive()) || total * cost < 1e8) return(identity)
  bar <- txtProgressBar(max = total, style = 3)
  function(done) if (is.null(done)) close(bar) else setTxtProgressBar(bar, min(done, total))
}
