\name{dn_glm}
\alias{dn_lm}
\alias{dn_glm}
\alias{dn_lmer}
\alias{dn_glmer}
\alias{dn_coxph}
\title{Fit a Regression Across Sites}
\description{
These functions fit the models of \code{lm}, \code{glm}, \code{lmer}, \code{glmer} and \code{coxph}, with one
process for each site. The coefficients have R's names and R's order.
}
\usage{
dn_lm(formula, data, ..., subset = NULL, weights = NULL, offset = NULL,
      cluster = NULL)
dn_glm(formula, family = stats::gaussian, data, ..., subset = NULL,
       weights = NULL, offset = NULL, cluster = NULL)
dn_lmer(formula, data, REML = TRUE, ..., subset = NULL, weights = NULL,
        offset = NULL)
dn_glmer(formula, data, family = stats::gaussian, ..., subset = NULL,
         weights = NULL, offset = NULL)
dn_coxph(formula, data, ..., subset = NULL, weights = NULL, cluster = NULL)
}
\arguments{
  \item{formula}{A model formula. The sites work out its terms, so it cannot call your own functions, or those
    such as \code{poly} and \code{scale} that need all the rows. \code{.(x)} stands for the value of \code{x} in
    your session.}
  \item{data}{The sites from \code{\link{dn_connect}}, or a data frame. A data frame also needs
    \code{node_column}, the name of the column that gives each row's site, or \code{nodes}, a number of sites to
    deal the rows out to.}
  \item{family}{\code{gaussian}, \code{binomial}, \code{quasibinomial}, \code{poisson} or \code{quasipoisson}
    with its default link, in any form that \code{glm} takes. \code{"negative-binomial"} gives the model of
    \code{MASS::glm.nb}.}
  \item{REML}{Whether to maximise the restricted likelihood, as \code{lmer} does by default.}
  \item{...}{Keys of dnewton's scenario reference, such as \code{node_column = "hospital"},
    \code{errors = "robust"}, \code{masked = TRUE} or \code{propensity = arm ~ age}. \code{out} names a folder in
    which to keep the run's files.}
  \item{subset}{An expression that is true of the rows to use.}
  \item{weights}{The column of weights. With a data frame, it may be any expression.}
  \item{offset}{An expression that is added to the linear predictor.}
  \item{cluster}{The column whose values are the clusters of robust standard errors.}
}
\details{
Factors always get treatment contrasts.

\code{dn_coxph} gives each site its own baseline hazard, as \code{strata(site)} would. For a common one, give
\code{baseline_hazard = "common"} and a \code{time_step}.

A mixed model has one bracket of random effects, and each of its groups must lie within one site. \code{dn_glmer}
is \code{glmer} with \code{nAGQ = 25} for one random effect, and Laplace's approximation for several.

\code{derive = list(bmi = ~ weight / height^2)} has each site compute a new column of numbers, which the study can
use like any other.

\code{subgroups = ~ sex + I(age > 65)} adds the effect of the model's first term in each level of those variables.

\code{validate = TRUE} adds a logistic model's AUC, Brier score and calibration, also with each site left out.

\code{firth = TRUE} applies Firth's correction to a logistic model, which gives finite estimates under separation.

\code{impute = 20} imputes the predictors' missing values 20 times at each site, and pools the fits by Rubin's rules.
}
\value{
An object of class \code{\link{dn_fit}}. With the key \code{by}, the value is a data frame with a row of estimates
for each group.
}
\examples{
fit <- dn_glm(case ~ education + spontaneous, binomial, infert, nodes = 3)
summary(fit)
}
