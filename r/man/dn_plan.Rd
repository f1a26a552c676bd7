\name{dn_plan}
\alias{dn_plan}
\alias{dn_submit}
\alias{dn_run}
\title{Collect Studies into a Plan, Submit It and Run It}
\description{
A plan is a set of studies that each steward approves at once. \code{dn_plan} collects the studies without running
them, \code{dn_submit} hands them to the sites, and \code{dn_run} runs them.
}
\usage{
dn_plan(...)
dn_submit(plan, name)
dn_run(plan)
}
\arguments{
  \item{...}{Named calls of \code{\link{dn_glm}} and the other study functions. An argument may also be an earlier
    plan, or code that returns a named list of such calls, such as a call of \code{Map}.}
  \item{plan}{A plan. \code{dn_run} also takes one study of a plan, such as \code{plan$main}.}
  \item{name}{The name by which the stewards will know the plan. A plan cannot change under its name.}
}
\value{
\code{dn_plan} returns a named list of studies, of class \code{dn_plan}.

\code{dn_submit} returns a data frame with each \code{site} and its \code{status}, which is \code{"waiting"} or
\code{"approved"}. Submit the plan again to learn who has approved it. A refusal is an error, whose \code{receipts}
holds that data frame.

\code{dn_run} returns a named list of results. If a study fails, the error's \code{results} holds the earlier ones.
}
\examples{
sites <- dn_rehearse(airquality, "Month", masked = TRUE)
plan <- dn_plan(crude = dn_lm(Wind ~ Temp, sites), adjusted = dn_lm(Wind ~ Temp + Day, sites))
dn_submit(plan, "wind")
for (folder in sites$folders) dn_approve(folder, "wind")
dn_run(plan)
dn_stop(sites)
}
