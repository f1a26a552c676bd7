# usage: Rscript glmer.R FILE NODES. Prints the seconds of the fit alone, then the estimates and the effects' deviation.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
seconds <- system.time(fit <- glmer(y ~ a + b + c + (1 | cluster), rows, binomial, nAGQ = as.integer(arguments[2])))
cat(seconds[["elapsed"]], fixef(fit), getME(fit, "theta"))
