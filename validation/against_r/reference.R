# Independent answers from R, sharing no code with either package.
list(
  # The paper's O(n) sums, as printed in Lemma 2.2.
  constants = function(n, k, family, df) {
    parameters <- if (family %in% c("chisq", "t")) list(df = df)
    i <- seq_len(n)
    nu <- cumsum(1 / (n - i + 1))
    h <- do.call(paste0("q", family), c(list(-nu, lower.tail = FALSE, log.p = TRUE), parameters))
    slope <- exp(-nu) / do.call(paste0("d", family), c(list(h), parameters))
    chosen <- i > n - k
    alpha <- rev(cumsum(rev(chosen * slope))) / (n - i + 1)
    c(sum(chosen * h), sum(alpha^2))
  },
  one_way = function(y, g) {
    table <- anova(lm(y ~ factor(g)))
    c(table$Df, table$`Sum Sq`, table$`F value`[1], table$`Pr(>F)`[1])
  },
  oneway_test = function(y, g, equal) {
    test <- oneway.test(y ~ factor(g), var.equal = equal)
    unname(c(test$statistic, test$p.value))
  },
  # Df, then sums of squares, F and p-values, in the order of the formula's terms.
  table = function(formula, data, typ) {
    saved <- options(contrasts = c("contr.sum", "contr.poly"))
    on.exit(options(saved))
    fit <- lm(as.formula(formula), as.data.frame(data))
    table <- if (typ == 1) anova(fit) else suppressMessages(car::Anova(fit, type = typ))
    values <- c(table$Df, table$`Sum Sq`, table$`F value`, table$`Pr(>F)`)
    values[!is.na(values)]
  },
  # Each level of a against the weighted mean of all: effects, standard errors and intervals.
  # Then the adjusted means.
  effects = function(formula, data, weighted) {
    data <- as.data.frame(data)
    for (name in intersect(c("a", "b", "block"), names(data))) data[[name]] <- factor(data[[name]])
    if (!weighted) data$w <- 1
    fit <- lm(as.formula(formula), data, weights = w)
    means <- suppressMessages(emmeans::emmeans(fit, "a", data = data, nesting = NULL))
    shares <- tapply(data$w, data$a, sum) / sum(data$w)
    found <- emmeans::contrast(means, as.data.frame(diag(length(shares)) - as.vector(shares)))
    each <- confint(found, adjust = "none")
    together <- confint(found, adjust = "bonferroni")
    fit$model <- NULL # Older releases of emmeans lose the weights if they read this frame.
    adjusted <- suppressMessages(emmeans::emmeans(fit, "a", nesting = NULL, weights = "prop"))
    c(
      each$estimate, each$SE, each$lower.CL, each$upper.CL, together$lower.CL, together$upper.CL,
      if (!grepl(":x", formula)) summary(adjusted)$emmean
    )
  },
  # Each term's df and deviance, the residual deviance, and the coefficients of x and z.
  deviances = function(terms, data, family, typ) {
    saved <- options(contrasts = c("contr.sum", "contr.poly"))
    on.exit(options(saved))
    left <- if (family == "binomial") "cbind(y, n - y) ~" else "y ~ offset(log(n)) +"
    control <- glm.control(epsilon = 1e-12, maxit = 100)
    call <- list(as.formula(paste(left, terms)), family, as.data.frame(data), control = control)
    fit <- suppressWarnings(do.call(glm, call))
    table <- suppressWarnings(if (typ == 1) anova(fit)[-1, ] else car::Anova(fit, type = typ))
    drops <- if (typ == 1) table$Deviance else table$`LR Chisq`
    unname(c(table$Df, drops, deviance(fit), coef(fit)[names(coef(fit)) %in% c("x", "z")]))
  },
  simes = function(p) min(p.adjust(p, "BH")),
  higher_criticism = function(p) fdrtool::hc.score(sort(p)),
  # TFisher's distribution is for a threshold on p; at a threshold of 1 it is Fisher's method.
  fisher = function(p) 1 - TFisher::p.tfisher(-2 * sum(log(p)), length(p), 1, 1)
)
