trial <- with_seed(4, data.frame(entry = rep(1:8, 4), block = gl(4, 8), y = rnorm(32)))
control_of <- function(labels, control, formula = y ~ g, ...) {
  trial$g <- labels[trial$entry]
  ot_anova(formula, trial, control = control, method = "exact", n_resamples = 19, ...)
}

test_that("a control is found by its value, whatever the labels' type", {
  midnight <- as.POSIXct("2024-03-01", tz = "UTC")
  cases <- list(
    list(1:8 * 100000L, 100000), list(1:8 * 1e5, 100000L), list(1:8 / 10, "0.10"),
    list(sprintf("%d.0", 1:8), 1), list(midnight + 0:7 * 3600, midnight),
    list(as.Date(midnight) + 0:7, "2024-03-01"), list(1e15 + 1:8, 1e15 + 1)
  )
  expected <- coef(lm(y ~ factor(entry), trial))[-1]
  for (case in cases) {
    fit <- control_of(case[[1]], case[[2]], y ~ factor(g))
    expect_equal(fit$groups$effect, unname(expected))
  }
  expect_error(control_of(c("01", "1.0", letters[1:6]), 1), "could be")
})

test_that("a number never tells which term is the control's", {
  for (labels in list(paste(1:8), paste0("E", 1:8))) {
    expect_error(control_of(labels, 1, y ~ g + block), "as in terms = \"g\"")
  }
  expect_equal(control_of(paste(1:8), 1, y ~ g + block, terms = "g")$control$labels, "1")
  expect_equal(control_of(letters, "a", y ~ block + g)$terms$g$control$labels, "a")
})

test_that("a control without rows, and a highlighted control, are named as such", {
  expect_error(plot_funnel(control_of(letters, "a"), highlight = "a"), "is the control")
  trial$y[trial$entry == 1] <- NA
  expect_error(ot_anova(y ~ factor(entry), trial, control = 1), "no complete row")
  expect_error(ot_anova_from_stats(c(0, 4, 4), 1:3, 1, control = 1), "no complete row")
})

test_that("labels that differ only in case or spacing are named", {
  expect_warning(control_of(c("DMSO", "dmso ", letters), "DMSO"), "\"dmso \"")
})

test_that("two inputs with row labels are compared", {
  row.names(trial) <- paste0("s", 1:32)
  shuffled <- setNames(abs(trial$y), row.names(trial))[32:1]
  responses <- cbind(a = shuffled, b = -shuffled)
  expect_error(ot_anova_many(~block, trial, responses), "named differently")
  in_a_column <- data.frame(id = row.names(trial), block = trial$block)
  expect_error(ot_anova_many(~block, in_a_column, responses), "the column id")
  expect_equal(nrow(ot_anova_many(~block, trial, responses[32:1, ], method = "exact")), 2)
  expect_error(ot_anova(shuffled ~ block, trial), "named differently")
  expect_error(ot_anova(y ~ block, trial, weights = shuffled), "named differently")
  expect_error(ot_anova(y ~ block, trial, cluster = shuffled), "named differently")
  expect_error(ot_anova_from_stats(c(a = 3, b = 9), 1:2, c(b = 1, a = 2)), "named differently")
})

test_that("clusters are never added up", {
  trial$day <- 1:32 %% 3
  for (code in expression(entry + day, entry * day, entry / day, (entry + day)^2, ~ entry + day)) {
    expect_error(eval(bquote(ot_anova(y ~ block, trial, cluster = .(code)))), "two-way clusters")
  }
  expect_error(ot_anova(y ~ block, trial, cluster = ~ 1 | entry), "cluster = entry")
})
