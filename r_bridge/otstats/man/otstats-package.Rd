\name{otstats-package}
\alias{otstats-package}
\alias{otstats}
\docType{package}
\title{Order Thresholding: A Guided Tour}
\description{
The F test adds up every group's effect, so among many groups the noise of most drowns the few that
differ. Order thresholding (Kim and Akritas, 2010) adds up only the largest. The examples below take
one data set from the first call to a figure.
\tabular{ll}{
Do any groups differ? \tab \code{\link{ot_anova}} \cr
Which ones, and by how much? \tab \code{\link{ot_groups}} \cr
Do a few stand out from the rest? \tab \code{\link{ot_outliers}} \cr
Which of many responses differ? \tab \code{\link{ot_anova_many}} \cr
Are these z-scores or p-values all null? \tab \code{\link{ot_test}}
}
}
\section{The Python package}{
The same data and options give the same digits in both languages, whatever the order of the rows.
Permutations, and simulations under a named method or with \code{corr}, agree within \code{mc.error}.
}
\section{Progress}{
Long runs show a progress bar in an interactive session. \code{options(otstats.progress = FALSE)}
turns it off.
}
\section{A result in a paper}{
Report the statistic, \code{k}, the p-value and \code{p.method}. Name only groups whose \code{p_fwer} or
\code{p_fdr} is small, and give them simultaneous intervals, as they were picked for being extreme.
If \code{at.floor} is true, the p-value is an upper bound.
}
\examples{
# 50 chicks were weighed up to 12 times. Do any differ, given their age?
fit <- ot_anova(log(weight) ~ Chick + poly(Time, 2), ChickWeight)
summary(fit)

# Which ones, and by how much?
found <- row.names(subset(fit$groups, p_fwer <= 0.05))
confint(fit, found, simultaneous = TRUE)
plot_caterpillar(fit)

# Many do, as animals always differ. Does any lie beyond that variation?
fit <- ot_outliers(log(weight) ~ Chick + poly(Time, 2), ChickWeight)
fit
plot_funnel(fit)
}
