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

# `total` draws in batches that hold about a million numbers. Random bytes come in fours.
batches <- function(total, run) {
  size <- max(2^20 %/% max(length(run$observed), run$rows), 1)
  if (size > 4) size <- size - size %% 4
  diff(unique(c(seq(0, total, by = size), total)))
}

# Tests the squares `run$observed` against those from `run$draw(count)`. With `run$may_stop`, a run
# of open length ends at its 100th hit (Besag and Clifford, 1991). `run$watch` takes more from
# each draw.
resampled_test <- function(run, k, moments, null, n_resamples) {
  may_stop <- isTRUE(run$may_stop) && is.null(n_resamples)
  limit <- c(n_resamples, if (run$cost <= costly_draw) resamples else costly_resamples)[1]
  adaptive <- identical(k, "adaptive")
  columns <- cbind(measure(run$observed, k, null, run$largest))
  watched <- NULL
  bar <- progress_bar(limit, run$cost)
  on.exit(bar(NULL))
  repeat {
    done <- ncol(columns) - 1
    for (count in batches(min(max(stop_hits, done %/% 2), limit - done), run)) {
      drawn <- run$draw(count)
      fresh <- apply(drawn$squares, 2, measure, k, null, run$largest)
      columns <- cbind(columns, matrix(fresh, nrow(columns)))
      if (!is.null(run$watch)) watched <- cbind(watched, run$watch(drawn))
      bar(ncol(columns) - 1)
    }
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
    k = if (adaptive) k_grid(run$largest)[strongest_row(columns)] else columns[2, 1],
    p = p_value(log(p), sqrt((1 - p) / (p * used)), used, !length(hits), p), watched = watched
  )
}

# The row in which the first column is reached least often, and then lies furthest out.
strongest_row <- function(columns) {
  hits <- apply(columns, 1, function(row) count_reaching(row[1], row[-1]))
  distance <- apply(columns, 1, function(row) (row[1] - mean(row[-1])) / sd(row[-1]))
  order(hits, -distance)[1]
}

# Gives a function that takes the steps done, or NULL at the end. It shows only for long runs.
progress_bar <- function(total, cost) {
  if (!getOption("otstats.progress", interactive()) || total * cost < 1e8) return(identity)
  bar <- txtProgressBar(max = total, style = 3)
  function(done) if (is.null(done)) close(bar) else setTxtProgressBar(bar, min(done, total))
}
