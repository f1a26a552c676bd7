\name{dn_polr}
\alias{dn_polr}
\alias{predict.dn_polr}
\title{Ordinal Regression Across Sites}
\description{
Fits the proportional odds model of \code{MASS::polr}.
}
\usage{
dn_polr(formula, data, ..., subset = NULL, weights = NULL, cluster = NULL)

\method{predict}{dn_polr}(object, newdata, type = "class", ...)
}
\arguments{
  \item{formula}{A model formula. The response is a factor, or a column of numbers. At standing sites, a response
    of words needs its order from the key \code{levels}.}
  \item{data, subset, weights, cluster}{As for \code{\link{dn_glm}}.}
  \item{...}{Scenario keys. For \code{predict} with \code{type = "link"}, the arguments of
    \code{\link{predict.dn_fit}}.}
  \item{object}{The fit.}
  \item{newdata}{A data frame.}
  \item{type}{\code{"class"} for the likeliest category, \code{"probs"} for the chance of each, or \code{"link"}
    for the linear predictor.}
}
\value{
A \code{\link{dn_fit}}, whose part \code{zeta} holds the cutpoints. As for \code{polr}, \code{vcov} includes them
and \code{coef} does not. \code{nobs} counts rows, where \code{polr} adds up their weights.
}
\examples{
dn_polr(Sat ~ Infl + Type, MASS::housing, weights = Freq, node_column = "Cont")
}
