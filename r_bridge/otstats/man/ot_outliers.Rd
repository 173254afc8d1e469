\name{ot_outliers}
\alias{ot_outliers}
\alias{ot_outliers_from_estimates}
\title{Do a Few Groups Stand Out from the Others?}
\description{
Under the null hypothesis the groups' true means are normal, with a standard deviation tau that is
fitted so that outliers hardly move it. This is an extension of Kim and Akritas (2010). It needs at
least 6 groups, and about 15 for full power. Counts need 11 events in all.
}
\usage{
ot_outliers(formula, data, subset, na.action, alternative = "two.sided",
            k = "adaptive", use_var = "auto", weights, family = "gaussian",
            missing = "drop", typ = 2, terms = NULL, n_resamples = NULL,
            rng = 0, cluster = NULL, \dots)

ot_outliers_from_estimates(estimate, se, labels = names(estimate),
                           alternative = "two.sided", k = "adaptive",
                           n_resamples = NULL, rng = 0)
}
\arguments{
\item{formula, data, subset, na.action, weights, family, missing, typ, n_resamples, rng, cluster, \dots}{as in
  \code{\link{ot_anova}}.}
\item{alternative}{\code{"two.sided"}, or \code{"greater"} or \code{"less"} for one side only.}
\item{k}{as in \code{\link{ot_test}}, but \code{"adaptive"} stops at a tenth of the groups.}
\item{use_var}{whether the standard errors rest on the pooled variance (\code{"equal"}) or on each
  group's own (the others). For counts, \code{"auto"} takes the family's variance if overdispersion is
  ruled out.}
\item{terms}{the terms to test. The default is every categorical term with 15 groups or more.}
\item{estimate, se}{each group's estimate, and its standard error, which is taken as known.}
\item{labels}{the groups' names.}
}
\value{
As from \code{\link{ot_anova}}, without the F test, and with \code{mu} and \code{tau}, the centre and
between-group standard deviation. For counts, tau is on the log or the logit scale. The groups' p-values
and intervals allow for tau, and nothing is drawn. A warning says when
the true means are plainly skewed, so that their tail may pass for outliers.
}
\seealso{\code{\link{ot_groups}}}
\examples{
fit <- ot_outliers(weight ~ Chick + Time, ChickWeight)
fit$tau
plot_funnel(fit)

summary(ot_outliers_from_estimates(c(qnorm(ppoints(39)), 6), 0.3))
}
