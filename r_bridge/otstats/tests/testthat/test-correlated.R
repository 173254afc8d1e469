copies <- kronecker(diag(6), matrix(1, 2, 2))
z <- c(6, 4.5, 0.3, -1, 0.2, 1.1)

test_that("the identity changes nothing", {
  expect_identical(ot_test(z, corr = diag(6))$p.value, ot_test(z)$p.value)
})

test_that("copies of independent scores have their exact distribution", {
  for (size in c(0.4, 1)) {
    fit <- ot_test(rep(size * z, each = 2), k = 4, corr = copies, n_resamples = 4000)
    expect_lt(
      abs(fit$log.p.value - ot_test(size * z, k = 2)$log.p.value), 4 * fit$mc.error / fit$p.value
    )
  }
  fit <- ot_test(rep(20 * z, each = 2), k = 4, corr = copies, n_resamples = 100)
  expect_equal(fit$log.p.value, ot_test(20 * z, k = 2)$log.p.value, tolerance = 0.01)
})

test_that("names are aligned, and a bad matrix is refused", {
  corr <- toeplitz(0.7^(0:5))
  named <- structure(corr, dimnames = list(letters[1:6], letters[1:6]))[c(3, 1, 2, 6, 5, 4), 6:1]
  p <- function(x, corr) ot_test(x / 3, corr = corr, n_resamples = 500)$p.value
  expect_identical(p(setNames(z, letters[1:6]), named), p(z, corr))
  expect_error(p(setNames(z, letters[2:7]), named), "label \"g\"")
  expect_error(p(z, 2 * corr), "cov2cor")
  expect_error(p(z, corr * upper.tri(corr, TRUE)), "not symmetric")
  expect_error(p(z, 1.5 * diag(6) - 0.5), "indefinite")
  expect_warning(p(z, 1.205 * diag(6) - 0.205), class = "otstats_repaired")
})

test_that("rounding does not turn the root of a singular matrix", {
  corr <- kronecker(diag(5), matrix(1, 2, 2))
  noise <- with_seed(1, matrix(rnorm(100), 10)) * 1e-15
  root <- function(x) read_correlation(x, NULL, 10)$root
  expect_equal(root(corr + noise + t(noise)), root(corr), tolerance = 1e-6)
})
