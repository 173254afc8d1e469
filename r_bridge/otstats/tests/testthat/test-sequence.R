test_that("the constants are the paper's", {
  expect_equal(
    order_constants(500, 15), list(mean = 96.28598239264971, variance = 92.64516396362708),
    tolerance = 1e-11
  )
  alpha <- pmin(7 / (50:1), 1)
  expect_equal(order_constants(50, 7, "exp"), list(mean = sum(alpha), variance = sum(alpha^2)))
})

test_that("the exact distribution is chi-square at k = n, and that of a maximum at k = 1", {
  for (n in c(2, 7, 100, 1e5)) {
    for (log_p in c(-0.01, -3, -200, -2000)) {
      t <- qchisq(log_p, n, lower.tail = FALSE, log.p = TRUE)
      expected <- pchisq(t, n, lower.tail = FALSE, log.p = TRUE)
      expect_lt(abs(log_top_sum_tail(t, n, n) - expected), 1e-7)
    }
  }
  expect_equal(ot_test(c(3, 1, 0.5), k = 1)$p.value, 1 - pchisq(9, 1)^3)
})

test_that("the exact distribution matches reference values", {
  expect_equal(exp(log_top_sum_tail(14, 20, 2)) / 0.0497102686339, 1, tolerance = 1e-8)
  expect_equal(exp(log_top_sum_tail(1000, 500, 15)) / 9.05536571243e-178, 1, tolerance = 1e-8)
})

test_that("combined p-values agree with their z-scores and with Fisher's method", {
  x <- c(3.1, -0.4, 1.2, -2.5, 0.3)
  p <- 2 * pnorm(-abs(x))
  expect_equal(ot_combine_pvalues(p)$log.p.value, ot_test(x)$log.p.value)
  expect_equal(
    ot_combine_pvalues(p, k = 5, transform = "fisher")$log.p.value,
    pchisq(-2 * sum(log(p)), 10, lower.tail = FALSE, log.p = TRUE)
  )
})

test_that("a simulated null agrees with a closed form", {
  y <- c(9, 2, 4, 7)
  result <- ot_test(y, k = 4, null = list("chisq", df = 3))
  expect_identical(result$p.method, "simulation")
  expect_lt(abs(result$p.value - pchisq(22, 12, lower.tail = FALSE)), 4 * result$mc.error)
})

test_that("bad input is refused by name", {
  expect_error(ot_test(c(1, NA)), "missing or infinite")
  expect_error(ot_test(1:3, k = 4), "from 1 to 3")
  expect_error(ot_test(1:3, method = "best"), "use one of")
  expect_error(ot_test(-1, null = "exp"), "outside the null")
  expect_error(ot_combine_pvalues(c(0, 0.5)), "above 0")
})
