\name{sids}
\alias{sids}
\docType{data}
\title{Sudden Infant Deaths in North Carolina}
\description{The state's 100 counties, from 1974 to 1978.}
\usage{sids}
\format{A data frame with the \code{county}, its sudden infant \code{deaths}, its \code{births} and its
\code{nonwhite_births}.}
\source{
An extract of \code{nc.sids} in the package \pkg{spData} (CC0), by Roger Bivand, Jakub Nowosad, Robin
Lovelace and others, which takes them from Cressie, N. (1991), \emph{Statistics for Spatial Data}.
}
\examples{
summary(ot_anova(deaths ~ county + offset(log(births)), sids, family = poisson))
}
