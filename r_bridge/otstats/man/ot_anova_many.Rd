\name{ot_anova_many}
\alias{ot_anova_many}
\title{Order-Threshold ANOVA of Many Responses}
\description{
Runs \code{\link{ot_anova}} on each of many measurements, and adjusts the p-values across them. It is
a plain loop.
}
\usage{
ot_anova_many(formula, data, responses, k = NULL, method = "auto",
              use_var = "auto", weights, cluster = NULL, control = NULL,
              target = NULL, alternative = "two.sided", scores = NULL,
              missing = "drop", typ = 2, terms = NULL, n_resamples = NULL,
              rng = 0)
}
\arguments{
\item{formula}{a formula without a left side, such as \code{~ group + age}.}
\item{data}{a data frame.}
\item{responses}{names of its columns, or a matrix or data frame with its rows and a column for each
  response. Each response drops its own missing rows.}
\item{terms}{the term to test, if there are several categorical ones and none holds a
  \code{control}.}
\item{n_resamples}{the draws for each response that needs any. By default they stop early.}
\item{k, method, use_var, weights, cluster, control, target, alternative, scores, missing, typ, rng}{
  as in \code{\link{ot_anova}}.}
}
\value{
A data frame with a row for each response, and the columns of the Python package. \code{nobs} and
\code{n_dropped} count its rows. \code{fvalue} and \code{f_pvalue} are the F test's. \code{k},
\code{statistic}, \code{pvalue}, \code{log_pvalue}, \code{at_floor}, \code{method}, \code{mc_error}
and \code{n_resamples} are the order-threshold test's. \code{top_group} has the largest score, and
\code{effect} is its effect. \code{p_fdr} (Benjamini and Hochberg) and \code{p_fwer} (Holm) are
adjusted across the responses; at the floor they are upper bounds. \code{note} holds any warning, or
says why the method is \code{"not tested"}. Each kind of warning is given once.
}
\examples{
set.seed(1)
lines <- data.frame(line = gl(30, 5))
genes <- matrix(rnorm(150 * 4), 150)
genes[1:10, 3] <- genes[1:10, 3] + 3
ot_anova_many(~ line, lines, genes)[c("pvalue", "p_fdr", "top_group")]
}
