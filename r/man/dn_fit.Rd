\name{dn_fit}
\alias{dn_fit}
\alias{anova.dn_fit}
\alias{confint.dn_fit}
\alias{plot.dn_fit}
\alias{predict.dn_fit}
\alias{tidy.dn_fit}
\alias{tidy}
\title{Work with a Fitted Regression}
\description{
A fit from \code{\link{dn_glm}} and its relatives works with the methods below, and with \code{print},
\code{summary}, \code{coef}, \code{vcov}, \code{logLik}, \code{AIC}, \code{BIC}, \code{deviance}, \code{formula}
and \code{nobs}. None of them asks the sites anything.
}
\usage{
\method{anova}{dn_fit}(object, ..., test = NULL)
\method{confint}{dn_fit}(object, parm, level = 0.95, ...)
\method{plot}{dn_fit}(x, which = "coefficients", level = 0.95, ...)
\method{predict}{dn_fit}(object, newdata, type = NULL, se.fit = FALSE,
        interval = "none", level = 0.95, time = NULL, ...)
\method{tidy}{dn_fit}(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...)
}
\arguments{
  \item{object, x}{A fit.}
  \item{...}{For \code{anova}, further fits on the same rows. For \code{plot}, graphical parameters.}
  \item{test}{\code{"F"}, \code{"LRT"}, \code{"Chisq"} or \code{"Wald"}. The default suits the fits.}
  \item{which}{What to draw: \code{"coefficients"}, \code{"subgroups"} or \code{"calibration"}.}
  \item{parm}{The names or positions of the coefficients. The default is all of them.}
  \item{level, conf.level}{The level of confidence. The intervals of subgroups are always at 95\%.}
  \item{newdata}{A data frame. It is required, since a fit keeps no rows.}
  \item{type}{\code{"link"} or \code{"response"}, and for a Cox model \code{"lp"} or \code{"risk"}. The first is
    the default.}
  \item{time}{One of the \code{times} of a Cox model with a common baseline hazard. The prediction is then the
    absolute risk of an event by that time.}
  \item{se.fit}{Whether to give standard errors too.}
  \item{interval}{\code{"none"} or \code{"confidence"}.}
  \item{conf.int}{Whether to add the intervals.}
  \item{exponentiate}{Whether to give odds, rate or hazard ratios.}
}
\details{
Intervals are Wald intervals, and \code{plot} draws them as a forest plot.

\code{anova} of one fit gives a Wald test of each term, given all the others. With several nested fits it gives F
tests for linear models, and likelihood ratio tests for others. Where those do not hold, as under robust errors, it
gives Wald tests of the added coefficients.

For a mixed model, \code{coef} gives the fixed effects, and \code{predict} takes the random effects as 0. For a Cox
model, \code{predict} compares with a row of zeros and reference levels, and \code{nobs} counts the events.
}
\value{
The methods return what R's own do. A fit also has these parts, which are \code{NULL} where they do not apply.
\item{variance}{The standard deviations and correlations of a mixed model, or the negative binomial's \code{alpha}.}
\item{proportional_hazards}{A Cox model's tests of proportional hazards.}
\item{balance}{The standardised differences before and after propensity weighting.}
\item{subgroups}{The first term's coefficient in each subgroup, with the test of interaction.}
\item{validation}{The AUC, the Brier score and the calibration. The row \code{(none)} is for the fitted rows. In
  the row \code{(each)}, each row is predicted by the fit without its site. Further rows give that for each site.}
\item{calibration}{The predicted risk and the observed share in groups of rows.}
\item{fmi}{After imputation, each coefficient's fraction of missing information.}
\item{exclusions}{The rows that each clause of \code{subset} left out.}
\item{notices}{Remarks on the fit, which \code{summary} prints.}
\item{raw}{The whole of the run's \file{result.json}.}
}
\examples{
smaller <- dn_lm(mpg ~ wt, mtcars, node_column = "gear")
larger <- dn_lm(mpg ~ wt + factor(cyl), mtcars, node_column = "gear")
anova(smaller, larger)
predict(larger, data.frame(wt = 3, cyl = 6), interval = "confidence")
}
