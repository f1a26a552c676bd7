\name{dnewton-package}
\alias{dnewton-package}
\alias{dnewton}
\title{Regression and Survival Analysis Across Sites That Keep Their Rows}
\description{
The package gives the results that pooling the rows of several sites would have given, while each site keeps its
own rows. It runs the \command{dnewton} command on the \env{PATH}, or the one that the environment variable
\env{DNEWTON_BINARY} names.

Begin with \code{\link{dn_glm}} for models, \code{\link{dn_connect}} for sites and \code{\link{dn_plan}} for plans.
\code{vignette("rotterdam")} is a whole study, and \code{demo("rotterdam", "dnewton")} runs it.
}
\section{Errors}{
Every error has the class \code{dnewton_error}, and one of these:
\describe{
  \item{\code{dnewton_input_error}}{An argument, the model or a table is wrong, or a site has refused the study.}
  \item{\code{dnewton_convergence_error}}{There is no solution, or none was found.}
  \item{\code{dnewton_node_error}}{A site did not come, or was lost.}
  \item{\code{dnewton_interrupted_error}}{A signal from outside R stopped the command.}
  \item{\code{dnewton_setup_error}}{The command was not found.}
}
After a convergence error or a node error, the condition's \code{result} holds the run's \file{result.json}.
An interrupt stops every process of the study, and then reaches your code as R's usual interrupt.
}
