set.seed(27)
rows <- data.frame(g = gl(16, 18), child = gl(96, 3), day = gl(6, 1, 288), x = rnorm(288))
rows <- transform(rows, y = rnorm(96)[child] + rnorm(288), count = rnbinom(288, 1, 0.2))
quick <- function(...) ot_anova(..., n_resamples = 19)

test_that("cluster is a column, its name, a formula or labels, and a missing one is counted", {
  fit <- quick(y ~ g, rows, cluster = child)
  name <- "child"
  for (given in alist("child", name, ~child, paste("c", rows$child))) {
    expect_equal(eval(bquote(quick(y ~ g, rows, cluster = .(given))))$groups, fit$groups)
  }
  expect_equal(coef(fit), coef(quick(y ~ g, rows)))
  expect_output(print(fit), "allow for 96 clusters. The classical test\\s+ignores")
  fit <- quick(y ~ g, rows, cluster = replace(child, 1:3, NA))
  expect_equal(c(fit$n.dropped, fit$n.clusters), c(3, 95))
  expect_equal(nrow(broom::augment(fit, rows)), 285)
})

test_that("one row a cluster is the robust test, and copies of the rows change nothing", {
  rows$row <- seq_len(nrow(rows))
  robust <- quick(y ~ g + x, rows, use_var = "unequal")
  copied <- quick(y ~ g + x, rbind(rows, rows), cluster = row)
  expect_equal(copied$groups[-1], robust$groups[-1])
  fit <- lm(y ~ g + x, rows)
  weights <- solve(crossprod(model.matrix(fit)), t(model.matrix(fit)))["x", ]
  expect_equal(copied$covariates$se, sqrt(sum((weights * resid(fit))^2 / (1 - hatvalues(fit)))))
})

test_that("overdispersed counts take the robust test, and covariates follow it", {
  fit <- expect_silent(quick(count ~ g + x, rows, family = poisson))
  expect_warning(equal <- quick(count ~ g + x, rows, family = poisson, use_var = "equal"), "overd")
  expect_equal(c(fit$p.method, equal$p.method), c("robust", "simulation"))
  model <- glm(count ~ g + x, poisson, rows, control = list(epsilon = 1e-12))
  expect_equal(equal$covariates$se, sqrt(vcov(model)["x", "x"]), tolerance = 1e-5)
  weights <- (model.matrix(model) %*% vcov(model))[, "x"]
  sandwich <- sqrt(sum((weights * resid(model, "response"))^2 / (1 - hatvalues(model))))
  expect_equal(fit$covariates$se, sandwich, tolerance = 1e-5)
  margin <- diff(c(confint(fit, which = "covariates"))) / 2
  expect_equal(margin, qt(0.975, fit$covariates$df) * fit$covariates$se)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  outliers <- ot_outliers(count ~ g, rows, family = poisson, cluster = child, n_resamples = 19)
  for (result in list(fit, outliers)) expect_identical(plot_funnel(result), result)
})

test_that("clusters that can tell nothing are refused, and nesting is noted", {
  expect_error(quick(y ~ g, rows, cluster = g), "use ot_outliers without cluster")
  expect_error(quick(y ~ g, rows, day != 1, cluster = day), "There are 5 clusters")
  expect_error(quick(y ~ g / child, rows, cluster = child), "Take g:child out")
  expect_error(quick(y ~ g, rows, cluster = child, method = "exact"), "leave them at")
  expect_error(quick(y ~ g, rows, cluster = ~ child + day), "must be one column")
  expect_output(print(quick(y ~ g + day, rows, cluster = day)), "day is not tested")
  expect_output(print(quick(y ~ g + child, rows, typ = 1, terms = "g")), "child is nested in g")
  expect_null(quick(y ~ g * day, rows, terms = "g")$nested)
})
